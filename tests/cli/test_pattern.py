import io

import pandas as pd
import pytest
from click.testing import CliRunner

import glmreserve as gr
from glmreserve.cli import main
from tests.support import close, load

CLAIMS = "origin,12,24,36,exposure\n2021,100,150,170,200\n2022,110,160,,210\n2023,120,,,220\n"
FIT = "fit claims.csv --cumulative --exposure exposure --model"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "claims.csv").write_text(CLAIMS)
    (tmp_path / "empty.csv").write_text("dev,factor\n")
    return tmp_path


def table(command):
    result = CliRunner().invoke(main, [*command.split(), "--format", "csv"])
    assert result.exit_code == 0, result.output
    return pd.read_csv(io.StringIO(result.stdout), index_col=0)


def reserve(command):
    return table(command).loc["total", "reserve"]


def test_a_printed_pattern_can_be_given_back():
    mack = gr.Mack(load("uk_motor"), tail=1.05).fit()
    printed = table("pattern uk_motor --tail 1.05 --output pattern.csv")
    close(printed["factor"], [*mack.factors["factor"], 1.05])
    close(reserve("fit uk_motor --model chain-ladder --pattern pattern.csv"), mack.total["reserve"])


@pytest.mark.parametrize(
    "text",
    [
        None,
        "dev,factor,se\n12,2,0.1\n24,1.2,\ntail,1.25,0.01\n",
        "Benchmark;\n\nDev;Cumulative\n12;3,0\n24;1,5\n36;1,25\n",
        "dev,share\n12,0.333333333333\n24,0.666666666667\n36,0.8\n",
    ],
)
def test_a_pattern_inline_or_from_a_file(text, folder):
    (folder / "given.csv").write_text(text or "")
    pattern = "given.csv" if text else "12=2,24=1.2,tail=1.25"
    close(reserve(f"{FIT} chain-ladder --pattern {pattern}"), 170 * 0.25 + 160 * 0.5 + 120 * 2)


def test_a_printed_pattern_keeps_its_ages_with_no_payments(folder):
    (folder / "late.csv").write_text("origin,1,2,3\n2021,0,50,90\n2022,0,60,\n2023,0,,\n")
    table("pattern late.csv --cumulative --model chain-ladder --output pattern.csv")
    again = table("pattern late.csv --cumulative --model chain-ladder --pattern pattern.csv")
    close(again["share"], [0, 5 / 9, 1])


def test_the_other_options_reach_the_models():
    close(reserve(f"{FIT} expected-loss --loss-ratio 0.9"), 0.9 * 630 - 450)
    close(reserve(f"{FIT} chain-ladder --factor 12=2"), 160 * 20 / 150 + 120 * (340 / 150 - 1))
    close(
        reserve("fit uk_motor --model chain-ladder --pattern mack --keep-latest 3"),
        reserve("fit uk_motor --keep-latest 3"),
    )
    res = gr.CapeCod(
        gr.read("claims.csv", cumulative=True, exposure="exposure"), trend=0.1, decay=0.5
    )
    close(reserve(f"{FIT} cape-cod --trend 0.1 --decay 0.5"), res.fit().total["reserve"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("chain-ladder --pattern missing.csv", "--pattern takes a file"),
        ("chain-ladder --pattern claims.csv", "starts with the headings dev"),
        ("chain-ladder --pattern empty.csv", "starts with the headings dev"),
        ("chain-ladder --pattern 12=2,12=3", "two factors for one age"),
        ("mack --pattern 12=2", "--pattern does not apply"),
        ("chain-ladder --trend 0.1", "--trend does not apply"),
    ],
)
def test_mistakes(options, message):
    result = CliRunner().invoke(main, f"{FIT} {options}".split())
    assert result.exit_code == 2
    assert message in result.stderr
