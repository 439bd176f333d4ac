import io
import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import glmreserve as gr
from glmreserve.cli import main
from tests.support import close, load

TWO_WAY = "C(origin) + C(dev)"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    motor = load("uk_motor").to_frame()
    motor.assign(premium=20_000).to_csv("claims.csv", index=False)
    pd.concat(
        [motor.assign(line=name, paid=motor["paid"] * k) for name, k in (("a", 1), ("b", 2))]
    ).to_csv("book.csv", index=False)
    pd.concat(
        [motor.assign(line=name, paid=motor["paid"] * k) for name, k in (("a", 1), ("b", 0))]
    ).to_csv("bad.csv", index=False)


def run(line, **options):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False, **options)


def table(line, **options):
    result = run(f"{line} --format csv", **options)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), index_col=0)


def claims():
    return gr.read("claims.csv", cumulative=True)


def test_the_main_job_prints_reserves_and_quantiles():
    result = run("fit claims.csv --cumulative --model odp --bootstrap 10000 --seed 1")
    sim = gr.bootstrap(gr.ODP(load("uk_motor")).fit(), 10_000, rng=1)
    assert (result.exit_code, result.stderr) == (0, "")
    assert f"{sim.total['reserve']:,.0f}" in result.stdout
    assert f"{sim.quantile(0.995):,.0f}" in result.stdout


def test_csv_has_origins_and_a_total_and_standard_input_works():
    printed = table("fit - --cumulative", input=run("datasets taylor_ashe").stdout)
    assert (printed.index.name, printed.index[-1]) == ("origin", "total")
    close(printed.loc["total", ["reserve", "se"]], [18_680_856, 2_447_095], atol=1)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "raa --alpha 0 --last-sigma 2 --exclude 1982:2 --factor 2=1.7",
            lambda: gr.Mack(
                load("raa"), alpha=0, last_sigma=2, exclude=[(1982, 2)], factors={2: 1.7}
            ).fit(),
        ),
        (
            "raa --tail 1.05 --tail-se 0.02 --discount 0.02,0.03",
            lambda: gr.Mack(load("raa"), tail=gr.Tail(1.05, se=0.02)).fit().discount([0.02, 0.03]),
        ),
        ("raa --one-year --as-of 1988", lambda: gr.Mack(load("raa").as_of(1988)).fit().one_year()),
        (
            "lloyds --model glm --formula 'paid ~ C(origin) + log(dev)' --power 1.5",
            lambda: gr.GLM(
                "paid ~ C(origin) + log(dev)", load("lloyds"), family=gr.Tweedie(1.5)
            ).fit(),
        ),
        (
            "uk_motor --model gee --correlation origin-ar1 --rho 0.3",
            lambda: gr.GEE(TWO_WAY, load("uk_motor"), correlation=gr.OriginAR1(0.3)).fit(),
        ),
        (
            "uk_motor --bootstrap 50 --seed 3 --rho 0.3 --law normal --one-year",
            lambda: gr.bootstrap(
                gr.Mack(load("uk_motor")).fit(),
                50,
                law="normal",
                correlation=gr.CalendarAR1(0.3),
                horizon=1,
                rng=3,
            ),
        ),
        (
            "quarg_mack --model munich --last-sigma 0.1",
            lambda: gr.Munich(load("quarg_mack"), last_sigma=0.1).fit(),
        ),
        ("schnieper --model schnieper", lambda: gr.Schnieper(load("schnieper")).fit()),
        (
            "three_triangles --model three-triangle --max-delay 11",
            lambda: gr.ThreeTriangle(load("three_triangles"), max_delay=11).fit(),
        ),
        (
            "three_triangles --model dcl --tail none --delay raw",
            lambda: gr.DoubleChainLadder(load("three_triangles"), delay="raw", tail=False).fit(),
        ),
        (
            "lloyds --model trend --value paid --incurred incurred",
            lambda: gr.Trend(load("lloyds"), "paid", incurred="incurred").fit(),
        ),
        (
            "claims.csv --cumulative --model bf --loss-ratio 0.8",
            lambda: gr.BornhuetterFerguson(claims(), loss_ratio=0.8).fit(),
        ),
        (
            "claims.csv --cumulative --model cape-cod --value paid",
            lambda: gr.CapeCod(claims()).fit(),
        ),
    ],
)
def test_options_reach_the_library(line, expected):
    close(table(f"fit {line}").loc["total"], expected().total)


def test_margins_and_files():
    content = json.loads(
        run("fit uk_motor --confidence 0.75 --booked 30000 --format json --output out.xlsx").stdout
    )
    res, (adjustment, booked) = (
        gr.Mack(load("uk_motor")).fit(),
        content["tables"]["Margin over the mean"],
    )
    close(
        [adjustment["margin"], booked["confidence level"]],
        [res.risk_adjustment(0.75), res.confidence_level(30_000)],
        atol=0,
    )
    close(pd.read_excel("out.xlsx")["reserve"].iloc[-1], res.total["reserve"])


def test_segments_run_apart_or_together():
    totals = table("fit book.csv --cumulative --by line").query("origin == 'total'")["reserve"]
    close(totals, [28_655.77, 57_311.55], atol=0.01)
    together = table(
        "fit book.csv --cumulative --by line --aggregate synchronous --bootstrap 200 "
        "--process none --seed 1"
    )
    close(together["se"] / together.loc["a", "se"], [1, 2, 3])
    result = run("fit bad.csv --cumulative --by line")
    assert "1 of 2 segments failed" in result.stderr
    assert "b: Every value" in result.stdout


def test_segments_that_are_valued_at_different_dates_are_remarked_on():
    book = pd.read_csv("book.csv").query("line == 'a' or origin + dev < 2014")
    book.to_csv("stale.csv", index=False)
    assert "different dates: 2013, 2012" in run("fit stale.csv --cumulative --by line").stderr


def test_compare_and_backtest():
    close(table("compare taylor_ashe")["se"], [2_447_095, 2_945_646], atol=1)
    assert list(table("compare uk_motor --model mack,trend --alpha 2 --bootstrap 50").index) == [
        "mack",
        "trend",
    ]
    assert "anscombe" in table("compare uk_motor --residuals --bootstrap 50").index
    close(table("compare taylor_ashe --correlations")["reserve"].iloc[2], 18_397_797, atol=1)
    close(
        table("backtest uk_motor --model odp --holdout 2").loc["all"],
        gr.backtest(load("uk_motor"), gr.ODP, holdout=2).scores,
    )
    assert table("backtest book.csv --cumulative --by line --as-of 2011").loc["all", "failed"] == 0


def test_backtest_shows_origins_and_the_next_period():
    line = "backtest uk_motor --as-of 2011 --tolerance 1e6 --next-period --format json"
    tables = json.loads(run(line).stdout)["tables"]
    assert [row["coverage_50"] for row in tables["By origin"]] == [1] * 4
    held_out = gr.backtest(load("uk_motor").as_of(2012), gr.Mack, holdout=1)
    close(tables["Next period alone"][0]["crps"], held_out.scores["crps"])
    assert "Next period" in run("coverage uk_motor --squares 2 --bootstrap 20 --next-period").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit claims.csv", "--cumulative or --incremental. It looks cumulative"),
        ("fit nowhere.csv", "neither a file nor"),
        ("fit lloyds", "--value"),
        ("fit raa --incremental", "raa is cumulative"),
        ("fit raa --model odp --alpha 2", "--alpha does not apply"),
        ("fit raa --method pairs", "goes with --bootstrap"),
        ("fit raa --model odp --one-year", "--one-year with --bootstrap N"),
        ("fit raa --model glm --formula 'incurred ~ C(calendar)'", "C(calendar) has no value"),
        ("fit raa --bootstrap 1", "at least 2"),
        ("fit raa --exclude 1982", "joined by ':'"),
        ("fit raa --model bf", "needs --loss-ratio"),
        ("fit raa --output out.pdf", "ends in"),
        ("fit claims.csv --cumulative --output claims.csv", "overwrite the data"),
        ("fit book.csv --cumulative", "use --by line; to add rows up use --layout claims."),
        ("fit bad.csv --cumulative --by line --aggregate 0.5 --bootstrap 50", "b fails"),
        ("compare raa --model bayes", "not 'bayes'"),
        ("backtest raa", "--as-of PERIOD or --holdout"),
        ("backtest raa --as-of 1990", "Every forecast failed"),
        ("datasets nothing", "no data set"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr.splitlines()[-1]


def test_help_and_import_load_no_numerical_library():
    code = (
        "import sys, glmreserve.cli as c; c.main(['fit', '--help'], standalone_mode=False); "
        "print('numpy' in sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "--bootstrap" in printed
    assert printed.endswith("False\n")
