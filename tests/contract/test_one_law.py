"""The built-in models draw from one law, whichever feature asks."""

import numpy as np
import pytest

import glmreserve as gr
from tests.contract.own import EXPOSED, EXPOSURE
from tests.support import close, doubts_allowed, load, thin_data, within_noise

pytestmark = thin_data

TA = load("taylor_ashe")


def increments(res, n):
    return np.array([tri.to_array("paid", cumulative=False) for tri in res.simulate(n, rng=1)])


def test_a_tail_curve_runs_through_steps_that_have_no_future_cell():
    tri = gr.Triangle.from_wide(TA.to_wide().iloc[:-3], cumulative=True)
    for model in (gr.ODP, gr.Mack):
        close(model(tri, tail="exponential").fit().tail["factor"], 1.03021, atol=5e-6)


@pytest.mark.parametrize("curve", ["exponential", "inverse_power"])
def test_a_one_year_refit_of_a_tail_curve_is_macks_on_the_longer_triangle(curve):
    with doubts_allowed():
        sim = gr.bootstrap(gr.ODP(TA, tail=curve).fit(), 3, horizon=1, rng=1)
        for k, cells in sim.cell_draws.iterrows():
            table = TA.to_wide(cumulative=False)
            for origin in range(2, 11):
                table.loc[origin, 12 - origin] = cells[origin, 12 - origin]
            longer = gr.Mack(gr.Triangle.from_wide(table, cumulative=False), tail=curve).fit()
            # The oldest origin's tail falls within the year, and is drawn.
            owed = longer.reserves["ultimate"] - TA.latest().to_numpy()
            close(sim.draws.iloc[k, 1:], owed.iloc[1:], rtol=1e-6)


@pytest.fixture(scope="module")
def three():
    return gr.ThreeTriangle(load("three_triangles").as_of(8)).fit()


@pytest.mark.parametrize(
    "options", [{"method": "residual"}, {"correlation": gr.CalendarAR1(0)}], ids=str
)
def test_the_three_triangle_error_does_not_depend_on_the_route(three, options):
    within_noise(gr.bootstrap(three, 4000, rng=1, **options), "se", 3.36e6)


def test_nor_does_it_in_an_aggregate(three):
    within_noise(gr.aggregate({"a": three, "b": three}, 3000, rng=1).parts["a"], "se", 3.36e6)


def test_a_little_correlation_widens_the_three_triangle_range(three):
    plain, correlated = (
        gr.bootstrap(three, 4000, correlation=gr.CalendarAR1(rho), rng=1) for rho in (0, 0.1)
    )
    assert correlated.total["se"] > max(plain.total["se"], 3.36e6)


def test_a_gee_simulates_its_correlation():
    res = gr.GEE("paid ~ C(origin) + C(dev)", TA, correlation=gr.CalendarExchangeable(0.6)).fit()
    drawn = np.array(
        [t.to_array(cumulative=False) for t in res.simulate(1000, law="normal", rng=1)]
    )
    error = 4 / np.sqrt(1000)
    close(np.corrcoef(drawn[:, 1, 3], drawn[:, 3, 1])[0, 1], 0.6, atol=error * (1 - 0.6**2))
    close(np.corrcoef(drawn[:, 1, 3], drawn[:, 3, 2])[0, 1], 0, atol=error)


def test_bornhuetter_ferguson_simulates_the_prior_times_the_pattern():
    drawn = increments(gr.BornhuetterFerguson(EXPOSED, loss_ratio=0.5).fit(), 500)
    developed = 1 / np.cumprod(np.r_[gr.Mack(EXPOSED).fit().factors["factor"], 1][::-1])[::-1]
    means = 0.5 * EXPOSURE[:, None] * np.diff(developed, prepend=0)
    assert np.nanmax(np.abs(drawn.mean(axis=0) - means) / drawn.std(axis=0)) < 4 / np.sqrt(500)
