import json

import pytest

import glmreserve as gr
from tests.cli.test_commands import run, table
from tests.support import close, load


def test_actual_against_expected_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tri = load("uk_motor")
    tri.to_frame().to_csv("claims.csv", index=False)
    line = "actual-vs-expected claims.csv --cumulative --as-of 2011 --model odp"
    sim = gr.bootstrap(gr.ODP(tri.as_of(2011)).fit(), 200, rng=1)
    for flags, result in (("", sim.fit), ("--bootstrap 200 --seed 1", sim)):
        expected = gr.actual_vs_expected(result, tri).drop(columns=["restated", "note"])
        close(table(f"{line} {flags}").drop(columns="note"), expected)
    report = json.loads(run(f"{line} --exclude 2008:2 --format json").stdout)
    assert report["settings"] == {"model": "odp", "from": 2011, "to": 2013}
    assert "(origin 2008, dev 2)" in report["notes"][0]


@pytest.mark.parametrize(
    ("flags", "message"), [("", "Give --as-of"), ("--as-of 2013", "nothing new")]
)
def test_a_missing_or_idle_valuation_is_a_mistake(flags, message):
    result = run(f"actual-vs-expected uk_motor {flags}")
    assert result.exit_code == 2
    assert message in result.stderr


def test_link_ratios():
    expected = gr.link_ratio_exhibit(load("lloyds"), "paid")
    close(table("link-ratios lloyds --value paid"), expected)
    assert "--value" in run("link-ratios lloyds").stderr
