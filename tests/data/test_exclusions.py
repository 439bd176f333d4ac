import pytest

import glmreserve as gr
from tests.support import close, load, wide

A = "100 150 170 175 / 110 170 190 / 120 175 / 130"


@pytest.mark.parametrize(
    ("exclude", "first_factor"),
    [
        ([(2021, 2)], 325 / 220),
        (gr.Exclude(origins=2021), 325 / 220),
        (gr.Exclude(calendars=[2022]), 325 / 220),
        (gr.Exclude(keep_latest=2), 345 / 230),
        (gr.Exclude(highest=1), 325 / 220),
        (gr.Exclude(lowest=1), 320 / 210),
        (gr.Exclude(highest=1, lowest=1), 1.5),
        (gr.Exclude(cells=[(2021, 2)], highest=1), 175 / 120),
    ],
)
def test_rules_pick_the_link_ratio_that_ends_in_the_cell(exclude, first_factor):
    res = gr.Mack(wide(A), exclude=exclude, last_sigma=1).fit()
    close(res.params.iloc[0], first_factor)
    assert res.reserves["latest"].tolist() == [175, 190, 175, 130]


def test_the_latest_diagonals_can_be_left_out():
    res = gr.Mack(wide("100 150 / 110 170 / 120 175 / 130"), exclude=gr.Exclude(latest=1)).fit()
    close(res.params.iloc[0], 320 / 210)


def test_exactly_k_go_when_ratios_are_tied():
    tri = wide("100 200 / 50 100 / 20 40 / 10 15 / 10")
    with pytest.warns(gr.ReserveWarning, match="makes 94% of its step's sigma"):
        res = gr.Mack(tri, exclude=gr.Exclude(highest=1)).fit()
    close(res.params.iloc[0], 155 / 80)


def test_an_exclusion_lowers_the_degrees_of_freedom():
    assert gr.ODP(load("taylor_ashe"), exclude=[(3, 4)]).fit().regressions["paid"].df_resid == 35


@pytest.mark.parametrize(
    ("exclude", "message"),
    [
        ([(2021, 1)], "matches no observation"),
        ([(2023, 2)], "matches no observation"),
        ([(1999, 2)], "no origin 1999"),
        ([(2020, 4)], "leave nothing of 'paid' at dev 4"),
        (gr.Exclude(keep_latest=9), "matches no observation"),
        ((2021, 2), "pairs"),
    ],
)
def test_an_exclusion_that_misses_or_empties_is_an_error(exclude, message):
    with pytest.raises((gr.DataError, gr.ModelError), match=message):
        gr.Mack(wide(A), exclude=exclude).fit()
