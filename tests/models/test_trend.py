import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import glmreserve as gr
from glmreserve.contract.batch import Batch
from tests.support import close, doubts_allowed, load, shared, wide, within_noise


def test_the_estimate_and_the_batched_refit_maximise_the_penalised_quasi_likelihood():
    res = gr.Trend(load("uk_motor")).fit()
    sample, model = res.samples["paid"], res.regressions["paid"].model
    design, prior, phi = model.exog[:28], model.exog[28:], sample.variance / sample.mean

    def best(y):
        def gradient(beta):
            return design.T @ ((np.exp(design @ beta) - y) / phi) + prior.T @ prior @ beta

        def hessian(beta):
            return design.T * (np.exp(design @ beta) / phi) @ design + prior.T @ prior

        return optimize.root(gradient, res.params + 0.01, jac=hessian, method="lm", tol=1e-14).x

    close(res.params, best(sample.response), atol=1e-7)
    y = sample.response * np.random.default_rng(1).uniform(0.7, 1.3, 28)
    data = Batch(res.samples, 1, {"paid": y[:, None]}, {"paid": np.ones((28, 1))})
    close(res.refit(data)["effects"][:, 0], best(y), atol=1e-7)


def test_the_bootstrap_is_centred_on_the_fit():
    res = gr.Trend(load("taylor_ashe")).fit()
    within_noise(gr.bootstrap(res, 40_000, rng=1), "reserve", res.total["reserve"])


def test_a_planted_speed_and_calendar_shock_are_shown():
    i, j = np.indices((12, 12))
    mean = 1e4 * np.exp(-0.4 * j - 0.02 * (i - 5.5) * np.minimum(j, 4) + 0.3 * (i + j >= 8))
    paid = np.where(i + j < 12, np.random.default_rng(1).poisson(mean), np.nan)
    trends = (
        gr.Trend(gr.Triangle.from_wide(paid, cumulative=False, exposure=np.ones(12))).fit().trends
    )
    speed, se = trends.loc["speed"].iloc[0]
    assert abs(speed - 0.02) < 4 * se < 0.01
    steps = trends.loc["calendar", "estimate"].diff()
    assert steps.idxmax() == 9
    close(steps[9], 0.3, atol=0.05)


def test_the_defaults_scale_with_the_grain():
    i, j = np.indices((8, 32))
    mean = 2e3 * (j + 1) * np.exp(-0.25 * j)
    paid = np.where(4 * i + j < 32, np.random.default_rng(1).gamma(mean / 5, 5), np.nan)
    table = pd.DataFrame(paid, range(2010, 2018), 3 * np.arange(1, 33))
    quarterly = gr.Triangle.from_wide(table, cumulative=False, exposure=np.ones(8))
    fine, coarse = (
        gr.bootstrap(gr.Trend(t).fit(), 4000, rng=1).total
        for t in (quarterly, quarterly.regrain("Y"))
    )
    close(fine["reserve"], coarse["reserve"], rtol=0.05)
    close(fine["se"], coarse["se"], rtol=0.3)


def test_incurred_gets_half_the_weight():
    tri = load("quarg_mack")
    alone, both = (gr.Trend(tri, "paid", incurred=c).fit().reserves for c in (None, "incurred"))
    ultimate = gr.Mack(tri, "incurred").fit().reserves["ultimate"]
    owed = (ultimate * 2131 / 2174 - alone["latest"]).clip(lower=0)
    close(both["reserve"], (alone["reserve"] + owed) / 2)


def test_zero_and_negative_columns_fit():
    res = gr.Trend(wide("100 150 140 140 / 110 170 165 / 120 175 / 130")).fit()
    assert np.isfinite(gr.bootstrap(res, 100, rng=1).total).all()


def test_a_bad_exposure_is_set_aside_with_a_warning():
    text = "100 150 160 165 / 110 170 178 / 120 175 / 130"
    with pytest.warns(gr.ReserveWarning, match="origin 2021.*without the exposure"):
        res = gr.Trend(wide(text, exposure=[200, 0, 200, 200])).fit()
    close(res.total, gr.Trend(wide(text)).fit().total)


@pytest.fixture(scope="module")
def panel():
    with doubts_allowed():
        frame = pd.read_csv(shared("data/schedule_p_panel.csv"))
        book = gr.Portfolio(frame, by=["line", "company"], cumulative=True, exposure="premium")
    return book, gr.backtest(book, lambda t: gr.Mack(t, "paid"), as_of=1997)


def test_mack_scores_as_an_independent_study_found(panel):
    close(panel[1].scores[["ks", "coverage_90", "above_995"]], [0.206, 0.69, 0.034], atol=0.005)


@pytest.mark.parametrize(("incurred", "crps"), [(None, 0.83), ("incurred", 0.75)])
def test_ranges_hold_on_the_schedule_p_panel(panel, incurred, crps):
    book, mack = panel
    test = gr.backtest(
        book,
        lambda t: gr.bootstrap(gr.Trend(t, "paid", incurred=incurred).fit(), 3000, rng=1),
        as_of=1997,
    )
    scores = test.scores
    assert scores["failed"] == 0
    assert 0.87 <= scores["coverage_90"] <= 0.93
    assert scores["ks"] < 0.076
    assert scores["above_995"] <= 0.015
    assert test.relative_crps(mack) <= crps


@pytest.mark.parametrize("scenario", [1, 3])
def test_a_fit_that_misses_quarterly_data_warns_and_the_annual_one_does_not(scenario):
    frame = pd.read_csv(shared("data/splice.csv")).query(f"scenario == {scenario}")
    tri = gr.Triangle(frame, values="paid", cumulative=True).as_of("2019Q4")
    with pytest.warns(gr.ReserveWarning, match="misses the data.*probably too low"):
        quarterly = gr.Trend(tri).fit()
    assert quarterly.total["reserve"] < 0.9 * gr.Trend(tri.regrain("Y")).fit().total["reserve"]


def test_a_pattern_that_the_priors_cannot_follow_warns():
    origin, dev = np.indices((24, 24))
    paid = np.random.default_rng(1).gamma(5, 1 + 1e4 * np.exp(-((dev - 12) ** 2)))
    frame = pd.DataFrame({"dev": 3 * dev.ravel() + 3, "paid": paid.ravel()})
    frame["origin"] = pd.period_range("2015Q1", periods=24, freq="Q")[origin.ravel()]
    tri = gr.Triangle(frame[(origin + dev < 24).ravel()], cumulative=False)
    with pytest.warns(gr.ReserveWarning, match="misses the data.*probably too low"):
        assert gr.Trend(tri).fit().total["reserve"] < 0.5 * paid[origin + dev >= 24].sum()
