import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmreserve as gr
from tests.support import close, doubts_allowed, load, wide, within_noise


@pytest.fixture(scope="module")
def res():
    return gr.Mack(load("uk_motor")).fit()


def test_a_fits_quantiles_are_lognormal_with_its_two_moments(res):
    mean, se = res.total[["reserve", "se"]]
    law = stats.lognorm(
        np.sqrt(np.log1p((se / mean) ** 2)), scale=mean / np.sqrt(1 + (se / mean) ** 2)
    )
    close(res.quantile([0.1, 0.995]), law.ppf([0.1, 0.995]))
    close(
        [res.risk_adjustment(0.75), res.confidence_level(30_000)],
        [law.ppf(0.75) - mean, law.cdf(30_000)],
        atol=0,
    )
    assert type(res.quantile(0.5)) is float
    assert res.distribution == "lognormal"
    assert "lognormal" in str(res.summary())


def test_a_negative_reserve_gets_a_normal():
    res = gr.Mack(wide("100 90 85 84 / 110 101 97 / 120 105 / 130")).fit()
    assert res.distribution == "normal"
    close(res.quantile(0.9), stats.norm.ppf(0.9, *res.total[["reserve", "se"]]))


def test_a_fit_with_no_error_formula_points_to_the_bootstrap():
    with pytest.raises(gr.ModelError, match=r"gr\.bootstrap"):
        gr.Munich(load("lloyds")).fit().quantile(0.5)
    with pytest.raises(gr.ModelError, match="horizon=1"):
        gr.ODP(load("uk_motor")).fit().one_year()


def test_a_simulations_confidence_level_inverts_its_quantile(res):
    sim = gr.bootstrap(res, 1000, rng=1)
    close(sim.confidence_level(sim.total["reserve"] + sim.risk_adjustment(0.8)), 0.8)


def test_a_curve_discounts_each_replicates_cash_flows(res):
    sim, years = gr.bootstrap(res, 100, rng=1), np.arange(6) + 0.5
    factors = (1 + np.array([0.02, 0.025, 0.035, 0.04, 0.04, 0.04])) ** -years
    for curve in ([0.02, 0.03, 0.04], {1: 0.02, 3: 0.04}):
        close(sim.discount(curve).draws.sum(axis=1), sim.cashflow_draws @ factors)
        close(res.discount(curve).cashflow(), res.cashflow() * factors)
    assert sim.discount(0).draws.equals(sim.draws)


def test_quarters_are_discounted_as_quarters():
    table = pd.DataFrame(
        [[100, 150, 160], [110, 170, None], [120, None, None]],
        ["2023Q1", "2023Q2", "2023Q3"],
        [3, 6, 9],
    )
    res = gr.Mack(gr.Triangle.from_wide(table, cumulative=True)).fit()
    close(res.discount(0.1, timing="end").cashflow(), res.cashflow() / 1.1 ** np.array([0.25, 0.5]))


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.discount(3),
        lambda r: r.discount(0.1).discount(0.1),
        lambda r: r.quantile(95),
        lambda r: gr.bootstrap(r.discount(0.1)),
    ],
)
def test_slips_are_refused(res, call):
    with pytest.raises(gr.ModelError):
        call(res)


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_a_given_tails_simulated_error_agrees_with_the_formula(model):
    res = model(load("uk_motor"), tail=gr.Tail(1.05, se=0.02, sigma=3)).fit()
    close(res.reserves["ultimate"], 1.05 * model(load("uk_motor")).fit().reserves["ultimate"])
    within_noise(gr.bootstrap(res, 10_000, rng=1), "se", res.total["se"])


@pytest.mark.parametrize(
    ("curve", "scale"), [("exponential", lambda j: j), ("inverse_power", np.log)]
)
def test_a_curve_is_refitted_in_each_replicate(curve, scale):
    def tail(factors):
        line = np.polyfit(scale(np.arange(1, 7)), np.log(factors - 1), 1)
        return np.prod(1 + np.exp(np.polyval(line, scale(np.arange(7, 107)))))

    res = gr.Mack(load("uk_motor"), tail=curve).fit()
    close(res.tail["factor"], tail(res.factors["factor"]))
    close(gr.ODP(load("uk_motor"), tail=curve).fit().tail["factor"], res.tail["factor"])
    drawn = gr.bootstrap(res, 5, rng=1).param_draws
    close(drawn["tail"], [tail(row[:6]) for row in drawn.to_numpy()])


def test_an_old_origins_tail_is_paid_in_the_future():
    res = gr.Mack(
        gr.Triangle.from_wide(load("raa").to_wide().iloc[:, :6], cumulative=True), tail=1.1
    ).fit()
    assert res.cashflow().index[0] == 1991


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP, gr.Trend])
@pytest.mark.parametrize(
    "text",
    [
        "100 150 160 / 110 170 185 / 120 175 190",
        "100 150 160 165 166 / 110 170 185 188 / 120 175 190",
    ],
)
def test_squares_and_books_in_runoff_work(model, text):
    with doubts_allowed():
        res = model(wide(text)).fit()
    for result in (
        res,
        gr.bootstrap(res, 50, rng=1),
        gr.bootstrap(res, 50, correlation=gr.CalendarAR1(0.2), horizon=1, rng=1),
    ):
        close(result.cashflow().sum(), result.total["reserve"])
        assert (result.total["reserve"] == 0) == (res.triangle.shape == (3, 3))
        assert "Reserves" in str(result.summary())


def test_labels_stay_text_in_html_and_latex():
    table = load("uk_motor").to_wide().rename(index=lambda year: f"<script>&_{year}")
    res = gr.ODP(gr.Triangle.from_wide(table, cumulative=True, name="<b>50%")).fit()
    for page in (
        res.summary().as_html(),
        res._repr_html_(),
        gr.bootstrap(res, 10, rng=1)._repr_html_(),
    ):
        assert "<script>" not in page
        assert "<b>" not in page
        assert "&lt;script&gt;" in page
    assert r"\textless{}script\textgreater{}\&\_2007" in res.summary().as_latex()
    assert r"50\%" in res.summary().as_latex()


def test_a_curve_after_flat_development_gets_a_warning():
    with pytest.warns(gr.ReserveWarning, match="where the data show none"):
        gr.Mack(wide("100 150 160 160 / 110 170 185 / 120 175 / 130"), tail="exponential").fit()
