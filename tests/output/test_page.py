"""What a manager reads on the page."""

import html
import json
import pickle
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import glmreserve as gr
from glmreserve.cli import main
from glmreserve.errors import Doubt
from glmreserve.output import page as pages
from tests.support import doubts_allowed, load

TITLE = "=1+1 <b>Motor</b> & co"
MOTOR = gr.Triangle(load("uk_motor").to_frame().assign(exposure=25_000), cumulative=True)


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "_pictures", lambda *_: [])
    return lambda obj, **options: gr.report(obj, tmp_path / "r.html", **options).read_text("utf-8")


def words(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def sections(page):
    parts = re.split(r"<h2>(.*?)</h2>", page)
    return {heading: words(body) for heading, body in zip(parts[1::2], parts[2::2])}


def stuck():
    """A triangle whose latest origin is zero, of which Mack warns."""
    table = load("uk_motor").to_wide()
    table.iloc[-1, 0] = 0
    return gr.Triangle.from_wide(table, cumulative=True, name="paid")


def forty():
    values = np.random.default_rng(0).gamma(20, 5e4, (40, 40))
    values[np.add.outer(range(40), range(40)) >= 40] = np.nan
    return gr.Triangle.from_wide(values.round(), cumulative=False)


def test_the_first_screen_comes_before_the_exhibits(write):
    sim = gr.bootstrap(gr.Mack(MOTOR).fit(), 200, rng=1)
    found = sections(write(sim))
    assert list(found)[:9] == [
        "Data and valuation date",
        "Total reserve",
        "Range",
        "Warnings",
        "Ultimates by origin",
        "Development factors",
        "Loss ratios",
        "Actual against expected",
        "Assumptions",
    ]
    totals = sim.draws.sum(axis=1)
    assert "Valued at 2013" in found["Data and valuation date"]
    assert found["Total reserve"].startswith(f"{totals.mean():,.0f} All that is unpaid")
    assert found["Range"].startswith("{:,.0f} to {:,.0f}".format(*totals.quantile([0.05, 0.95])))
    assert found["Warnings"] == "There are none."


def test_the_exhibits_are_those_of_a_chain_ladder_by_hand(write):
    paid = MOTOR.to_wide().to_numpy()
    res = gr.Mack(MOTOR).fit()
    found = sections(write(res))
    assert f"1 {paid[:6, 1].sum() / paid[:6, 0].sum():.4f}" in found["Development factors"]
    assert f"2007 25,000 12,690 {12_690 / 25_000:.1%}" in found["Loss ratios"]
    assert found["Loss ratios"].endswith(f"{res.total['ultimate'] / 175_000:.1%}")
    expected = paid[5, 0] * (paid[:5, 1].sum() / paid[:5, 0].sum() - 1)
    actual = paid[5, 1] - paid[5, 0]
    assert f"2012 {expected:,.0f} {actual:,.0f}" in found["Actual against expected"]


def test_the_total_says_what_it_means(write):
    res = gr.Mack(load("quarg_mack"), "incurred").fit()
    assert re.search("IBNR alone.*Not discounted", sections(write(res))["Total reserve"])
    unpaid = sections(write(res.against("paid").discount(0.03)))
    assert re.search("All that is unpaid.*Discounted: at 0.03", unpaid["Total reserve"])
    assert "Loss ratios" not in unpaid
    assert "next year alone" in sections(write(res.one_year()))["Range"]
    scaled = gr.bootstrap(res, 100, rng=1, process=False).scale_to(3000)
    found = sections(write(scaled))
    assert re.match("3,000 .*Scaled to selected", found["Total reserve"])
    assert "leaves out the randomness" in found["Range"]


def test_a_share_of_the_reserve_is_not_called_the_whole(write):
    with doubts_allowed():
        rbns = gr.DoubleChainLadder(load("three_triangles")).fit().parts["rbns"]
        paid = gr.Munich(load("quarg_mack")).fit().parts["paid"]
    assert "One part of the reserve alone: rbns" in sections(write(rbns))["Total reserve"]
    assert "All that is unpaid" in sections(write(paid))["Total reserve"]


def test_warnings_stay_apart_from_notes_through_every_kind_of_result(write):
    with doubts_allowed():
        res = gr.Mack(stuck(), exclude=[(2008, 2)]).fit()
        book = gr.Mack(gr.Portfolio.from_triangles({"a": stuck()}), exclude=[(2008, 2)]).fit()
        subjects = [
            res,
            pickle.loads(pickle.dumps(res)).discount(0.02),
            gr.bootstrap(res, 50, rng=1),
            gr.blend({"a": res, "b": res}, [0.5, 0.5]),
            {"a": res},
            gr.aggregate({"a": res, "b": res}, 50, rng=1),
        ]
    for subject in subjects:
        found = sections(write(subject))
        assert "cannot develop" in found["Warnings"]
        assert "Excluded" not in found["Warnings"]
        assert "Excluded" in found["Notes"]
        assert "cannot develop" not in found["Notes"]
    assert "Segment a: The latest 'paid'" in sections(write(book))["Warnings"]
    assert isinstance(res.notes, tuple)
    assert [isinstance(note, Doubt) for note in res.notes].count(True) == 1


@pytest.mark.parametrize(
    ("today", "then"),
    [
        ({"exclude": [(2008, 2), (2011, 3)]}, {"exclude": [(2008, 2)]}),
        ({"exclude": gr.Exclude(calendars=[2013])}, {}),
        ({"loss_ratio": [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1]}, {"loss_ratio": np.arange(5, 11) / 10}),
    ],
)
def test_the_earlier_fit_drops_options_for_what_came_later(write, today, then):
    model = gr.BornhuetterFerguson if "loss_ratio" in today else gr.Mack
    with doubts_allowed():
        res, earlier = model(MOTOR, **today).fit(), model(MOTOR.as_of(2012), **then).fit()
    expected = earlier.cashflow()[2013]
    assert f"total {expected:,.0f} 10,395" in sections(write(res))["Actual against expected"]


def test_what_cannot_be_made_is_said_plainly(write):
    with doubts_allowed():
        found = sections(write(gr.ODP(MOTOR.as_of(2009)).fit()))
    assert found["Actual against expected"].startswith("This comparison cannot be made.")
    no_formula = sections(write(gr.BornhuetterFerguson(MOTOR, loss_ratio=0.8).fit()))
    assert no_formula["Range"].startswith("Not estimated")


def test_assumptions_are_written_out_in_full(write):
    prior = pd.Series(np.arange(70, 77) / 100, MOTOR.origins)
    fits = {
        "bf": gr.BornhuetterFerguson(MOTOR, loss_ratio=prior).fit(),
        "cl": gr.Mack(MOTOR, tail=gr.Tail(1.05, se=0.01), exclude=gr.Exclude(keep_latest=5)).fit(),
    }
    for subject in fits, gr.blend(fits, [0.5, 0.5]):
        text = sections(write(subject))["Assumptions"]
        for fact in "2007: 0.7,", "2013: 0.76", "factor 1.05; se 0.01", "keep latest 5":
            assert fact in text
        assert not re.search("=|dtype", text)


def test_a_back_test_opens_with_its_failures(write):
    with doubts_allowed():
        test = gr.backtest(MOTOR, gr.Mack, holdout=5)
    failed = (test.table["error"] != "").sum()
    assert sections(write(test))["Warnings"].startswith(f"{failed} of 5 rows failed.")


def test_a_wide_triangle_is_cut_into_blocks_that_lose_no_cell(write):
    triangle = forty()
    data = write(gr.Mack(triangle).fit()).split("<h2>Data</h2>")[1]
    assert max(row.count("<td") for row in data.split("<tr")) <= 11
    shown = [float(text.replace(",", "")) for text in re.findall(r"<td>([\d,]+)<", data)]
    values = triangle.to_wide(cumulative=False).to_numpy()
    assert sorted(shown) == sorted(values[~np.isnan(values)])


def test_dots_mark_a_small_heat_map_and_leave_a_large_one_clear():
    small, large = (gr.plot(gr.Mack(own).fit(), "heatmap") for own in (MOTOR, forty()))
    assert len(small.axes[0].lines) == 1
    assert not large.axes[0].lines
    pyplot.close("all")


def test_a_title_stays_text_in_every_format(write, tmp_path):
    res = gr.Mack(MOTOR).fit()
    page = write(res, title=TITLE)
    assert f"<h1>{html.escape(TITLE)}</h1>" in page
    assert "<b>" not in page
    cell = openpyxl.load_workbook(gr.report(res, tmp_path / "r.xlsx", title=TITLE))["About"]["B1"]
    assert (cell.value, cell.data_type) == (TITLE, "s")
    content = json.loads(gr.report(res, tmp_path / "r.json", title=TITLE).read_text())
    assert (content["title"], content["result"]) == (TITLE, "Mack")
    with pytest.raises(gr.DataError, match="title is text"):
        write(res, title=2024)


def test_the_command_line_takes_a_title_and_keeps_warnings_apart(tmp_path):
    source, output = tmp_path / "paid.csv", tmp_path / "r.json"
    stuck().to_frame().to_csv(source, index=False)
    options = ["--cumulative", "--title", TITLE, "--output", str(output), "--format", "json"]
    printed = CliRunner().invoke(main, ["fit", str(source), *options]).stdout
    for content in map(json.loads, (printed, output.read_text())):
        assert content["title"] == TITLE
        assert any("cannot develop" in warning for warning in content["warnings"])
        assert set(content["warnings"]) <= set(content["notes"])
