"""Exclusions of periods that are longer than the triangle's own, or that hold a whole column."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close, load, wide

A = "100 150 170 175 / 110 170 190 / 120 175 / 130"
QUARTERS = pd.period_range("2021Q1", periods=10, freq="Q").astype(str)
QUARTERLY = gr.Triangle.from_wide(load("taylor_ashe").to_wide().set_axis(QUARTERS), cumulative=True)
LINKS = {(i, j) for i in range(10) for j in range(1, 10 - i)}


def left_out(triangle, **rules):
    (sample,) = gr.Mack(triangle, exclude=gr.Exclude(**rules), last_sigma=1).fit().samples.values()
    return LINKS - set(zip(sample.cells.origin, sample.cells.dev))


@pytest.mark.parametrize(
    ("label", "quarters"),
    [(2022, range(4, 8)), ("2022", range(4, 8)), ("2022H2", [6, 7]), ("2022Q4", [7])],
)
def test_a_longer_period_stands_for_all_its_quarters(label, quarters):
    assert left_out(QUARTERLY, calendars=[label]) == {c for c in LINKS if sum(c) in quarters}
    assert left_out(QUARTERLY, origins=[label]) == {c for c in LINKS if c[0] in quarters}


@pytest.mark.parametrize("label", [2022, "2021/22"])
def test_a_year_is_the_fiscal_one_if_the_triangle_has_one(label):
    fiscal = gr.Triangle.from_wide(QUARTERLY.to_wide(), cumulative=True, year_end=6)
    assert left_out(fiscal, calendars=[label]) == {c for c in LINKS if 2 <= sum(c) < 6}


def test_a_date_names_one_diagonal():
    assert left_out(QUARTERLY, calendars=["2022-12-31"]) == {c for c in LINKS if sum(c) == 7}


@pytest.mark.parametrize("rule", ["origins", "calendars"])
def test_a_year_outside_the_triangle_is_refused(rule):
    with pytest.raises(gr.DataError, match="matches no observation"):
        left_out(QUARTERLY, **{rule: [2019]})


def test_the_last_step_keeps_its_only_ratio():
    res = gr.Mack(wide(A), exclude=gr.Exclude(latest=1)).fit()
    to_ultimate = np.cumprod([175 / 170, 170 / 150, 320 / 210])
    close(res.total["reserve"], [190, 175, 130] @ (to_ultimate - 1))
    assert any("Kept" in note and "(origin 2020, dev 4)" in note for note in res.notes)


def test_keeping_a_ratio_of_a_named_period_gets_a_warning():
    with pytest.warns(gr.ReserveWarning, match="despite the exclusion of calendar period 2023"):
        res = gr.Mack(wide(A), exclude=gr.Exclude(calendars=[2023])).fit()
    close(res.factors["factor"], [320 / 210, 170 / 150, 175 / 170])


def test_leaving_out_every_diagonal_is_refused():
    with pytest.raises(gr.DataError, match="leave nothing"):
        gr.Mack(wide(A), exclude=gr.Exclude(latest=3)).fit()


def test_a_kept_ratio_stays_in_the_refit_one_year_on():
    triangle = load("uk_motor")
    sim = gr.bootstrap(gr.Mack(triangle, exclude=gr.Exclude(latest=1)).fit(), 2, horizon=1, rng=1)
    paid, cells = triangle.to_wide(), sim.cell_draws.iloc[0]
    factor = (paid.loc[2007, 7] + paid.loc[2008, 6] + cells[2008, 7]) / paid[6].sum()
    close(cells[2009, 7], (paid.loc[2009, 5] + cells[2009, 6]) * (factor - 1))
