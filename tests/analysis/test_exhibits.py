"""The link-ratio exhibit, the diagnostic ratios and the Berquist-Sherman adjustments."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import glmreserve as gr
from glmreserve.errors import quietly
from tests.support import close, doubts_allowed, load, wide

NAN = np.nan
CLAIMS = pd.DataFrame(
    [
        [2021, 1, 100, 300, 40, 20],
        [2021, 2, 400, 550, 50, 40],
        [2021, 3, 600, 620, 50, 48],
        [2022, 1, 150, 450, 48, 24],
        [2022, 2, 600, 732, 60, 54],
        [2023, 1, 330, 693, 60, 45],
    ],
    columns=["origin", "dev", "paid", "incurred", "reported", "closed"],
)


def claims(**columns):
    with doubts_allowed():
        return gr.Triangle(CLAIMS.assign(**columns), cumulative=True)


def cells(tri, name):
    return tri.to_frame()[name]


@pytest.mark.parametrize(("average", "alpha"), [("volume", 1), ("simple", 0)])
@pytest.mark.parametrize(
    ("choice", "rule"),
    [
        ("", {}),
        (", latest 3", {"keep_latest": 3}),
        (", latest 5", {"keep_latest": 5}),
        (", no high or low", {"highest": 1, "lowest": 1}),
    ],
)
def test_each_average_is_the_factor_of_the_matching_regression(average, alpha, choice, rule):
    tri = load("raa")
    with doubts_allowed():
        res = gr.Mack(tri, alpha=alpha, exclude=gr.Exclude(**rule)).fit()
    close(gr.link_ratio_exhibit(tri).loc[average + choice], res.factors["factor"])


def test_the_exhibit_by_hand_with_a_step_from_zero():
    table = gr.link_ratio_exhibit(wide("0 5 6 / 2 4 5 / 3 9 / 1"), latest=1)
    assert table.index[2:5].tolist() == [2022, "volume", "volume, latest 1"]
    close(table["1-2"], [NAN, 2, 3, 18 / 5, 3, 18 / 5, 2.5, 3, 2.5])


def test_the_heat_map_ranks_each_step_and_writes_figures_where_they_fit():
    tri = load("raa")
    ax = gr.plot(tri, "link_ratios").axes[0]
    close(ax.images[0].get_array()[:9, 0], np.array([0, 8, 3, 2, 7, 4, 6, 5, 1]) / 8)
    written = {text.get_position(): text.get_text() for text in ax.texts}
    assert (written[0, 1], written[0, 9]) == ("40.42", "2.999")
    small = pyplot.subplots(figsize=(3, 2))[1]
    gr.plot(tri, "link_ratios", ax=small)
    assert not small.texts
    pyplot.close("all")


def test_diagnostic_ratios_by_hand():
    table = gr.diagnostic_ratios(claims())
    close(table.loc["paid_to_incurred", 1], [1 / 3, 1 / 3, 330 / 693])
    close(table.loc["closed_to_reported", 2], [0.8, 0.9, NAN])
    close(table.loc["average_case_reserve", 1], [10, 12.5, 24.2])
    renamed = gr.Triangle(CLAIMS.rename(columns={"closed": "settled"}), cumulative=True)
    assert gr.diagnostic_ratios(renamed).index.unique("ratio").tolist() == ["paid_to_incurred"]
    close(gr.diagnostic_ratios(renamed, closed="settled"), table)


def test_case_reserves_by_hand():
    tri = gr.adjust_case_reserves(claims(), trend=0.1)
    # The latest averages are 24.2 at age 1 and 22 at age 2.
    close(cells(tri, "incurred"), [100 + 20 * 20, 400 + 10 * 20, 620, 150 + 24 * 22, 732, 693])
    close(cells(tri, "paid"), CLAIMS["paid"])
    assert "trend of 10%" in tri.notes[-1]


def test_the_trend_is_yearly_on_quarters():
    quarters = claims(origin=CLAIMS.origin.map({2021: "2023Q1", 2022: "2023Q2", 2023: "2023Q3"}))
    restated = gr.adjust_case_reserves(quarters, trend=0.21)
    close(cells(restated, "incurred")[0], 100 + 20 * 24.2 / 1.1)


def test_settlement_by_hand_from_either_form():
    increments = gr.Triangle(claims().to_frame(cumulative=False), cumulative=False)
    for tri in (claims(), increments):
        # The ultimate counts are 50, 60 and 75, of which 60%, 90% and 96% are closed by age.
        restated = gr.adjust_settlement(tri)
        close(cells(restated, "closed"), [30, 45, 48, 36, 54, 45])
        close(cells(restated, "paid"), [200, 400 * 1.5 ** (5 / 8), 600, 150 * 4**0.4, 600, 330])
        close(cells(restated, "incurred"), CLAIMS["incurred"])
    linear = gr.adjust_settlement(claims(), interpolation="linear")
    close(cells(linear, "paid"), [250, 525, 600, 330, 600, 330])
    close(cells(gr.adjust_settlement(restated), "paid"), cells(restated, "paid"))
    both = gr.adjust_case_reserves(restated, trend=0.1)
    close(cells(both, "incurred")[0], 200 + (40 - 30) * 20)


def test_extrapolation_is_said():
    slower = gr.adjust_settlement(claims(closed=[20, 40, 48, 24, 54, 15]))
    close(cells(slower, "paid")[0], 50)
    assert "fewer closed claims at (origin 2021, dev 1)" in slower.notes[-1]
    with pytest.warns(gr.ReserveWarning, match=r"last closed count.*\(origin 2021, dev 2\)"):
        gr.adjust_settlement(claims(closed=[20, 40, 42, 24, 54, 45]))


def test_an_age_with_no_latest_open_claim_stays_as_it_was():
    with pytest.warns(gr.ReserveWarning, match="no open claim at dev 2"):
        tri = gr.adjust_case_reserves(claims(closed=[20, 40, 48, 24, 60, 45]), trend=0.1)
    close(cells(tri, "incurred")[:2], [500, 550])


def test_a_restated_latest_value_is_said():
    with pytest.warns(gr.ReserveWarning, match=r"Origin 2021 ends before .* \+50 in all"):
        gr.adjust_case_reserves(gr.Triangle(CLAIMS.query("dev < 3"), cumulative=True), trend=0.1)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: gr.link_ratio_exhibit(CLAIMS), "not a DataFrame"),
        (lambda: gr.link_ratio_exhibit(load("raa"), latest=0), "latest must be"),
        (lambda: gr.link_ratio_exhibit(load("raa").as_of(1981)), "no link ratio"),
        (lambda: gr.diagnostic_ratios(load("raa")), "need paid and incurred"),
        (lambda: gr.diagnostic_ratios(claims(), closed="shut"), "no column 'shut'"),
        (lambda: gr.adjust_case_reserves(claims(), trend=5), "trend must be"),
        (lambda: gr.adjust_case_reserves(claims(closed=55), trend=0), "closed than reported"),
        (lambda: gr.adjust_settlement(load("lloyds")), "no column 'reported'"),
        (lambda: gr.adjust_settlement(claims(paid=CLAIMS.paid - 100)), "interpolation='linear'"),
        (lambda: gr.adjust_settlement(claims(closed=20)), "2021, 2022 never changes"),
        (lambda: gr.adjust_settlement(claims(reported=[40, 50, 50, 48, 60, 0])), "2023 has no"),
    ],
)
def test_what_cannot_be_done_is_refused(work, message):
    with pytest.raises((gr.DataError, gr.ModelError), match=message):
        work()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("line", "trend"), [("MedMal", 0.15), ("Auto", 0.0)])
def test_the_adjustments_equal_chainladders(line, trend):
    with quietly():
        cl = pytest.importorskip("chainladder")
    theirs = cl.load_sample("berqsherm").loc[line]
    peer = cl.BerquistSherman("Paid", "Incurred", "Reported", "Closed", trend=trend).fit(theirs)
    tri = gr.Triangle.from_chainladder(theirs)
    # Its incurred claims rest on the paid claims and open counts as they were, not as restated.
    ours = dict.fromkeys(["Paid", "Closed"], gr.adjust_settlement(tri))
    ours["Incurred"] = gr.adjust_case_reserves(tri, trend=trend)
    for name, restated in ours.items():
        close(restated.to_array(name), peer.adjusted_triangle_[name].values[0, 0], atol=0)
