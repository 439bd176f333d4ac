import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import glmreserve as gr
from tests.support import close, doubts_allowed, load, shared, wide, within_noise


def quarterly(paid):
    """Return the upper triangle of a square of increments, and the sum of the rest."""
    known = np.add.outer(*[np.arange(len(paid))] * 2) < len(paid)
    origins = pd.period_range("2015Q1", periods=len(paid), freq="Q")
    table = pd.DataFrame(np.where(known, paid, np.nan), origins, 3 * np.arange(1, len(paid) + 1))
    return gr.Triangle.from_wide(table, cumulative=False), paid[~known].sum()


def test_a_passed_prior_gives_the_maximum_of_its_penalised_quasi_likelihood():
    res = gr.Trend(load("uk_motor"), prior=gr.TrendPrior()).fit()
    sample = res.samples["paid"]
    origin, dev = sample.cells.origin, sample.cells.dev
    phi = sample.variance / sample.mean

    # The model, written afresh from its description: each coefficient is standard normal.
    def steps(position, count):
        return position[:, None] > np.arange(count)

    design = np.column_stack(
        [
            1e4 + 0 * dev,
            0.4 * steps(origin, 6),
            0.2 * np.eye(7)[origin],
            5 * dev,
            0.3 * np.maximum(dev[:, None] - np.arange(1, 6), 0),
            2 * (dev > 0),
            0.12 * steps(origin + dev, 6),
            0.01 * (3 - origin) * np.minimum(dev, 4),
        ]
    )

    def gradient(z):
        return design.T @ ((np.exp(design @ z) - sample.response) / phi) + z

    def hessian(z):
        return design.T * (np.exp(design @ z) / phi) @ design + np.eye(len(z))

    start = np.linalg.lstsq(design, np.log(sample.response))[0]
    best = optimize.root(gradient, start, jac=hessian, method="lm", tol=1e-14).x
    close(sample.mean, np.exp(design @ best), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "released"), [("taylor_ashe", 20_377_116), ("raa", 50_842), ("uk_motor", 28_837)]
)
def test_a_passed_prior_stays_fixed_and_near_the_first_releases_reserve(name, released):
    res = gr.Trend(load(name), prior=gr.TrendPrior()).fit()
    close(res.terms["sd"].dropna(), [0.4, 0.2, 0.3, 2, 0.12, 0.01])
    close(res.total["reserve"], released, rtol=0.015)


@pytest.mark.parametrize("name", ["paid", 'paid "net" ~ 2'])
def test_the_printed_formula_is_the_model(name):
    paid = np.random.default_rng(1).gamma(2, 100 * 0.8 ** np.arange(12), (12, 12))
    frame = quarterly(paid)[0].to_frame().rename(columns={"value": name}).assign(exposure=5.0)
    tri = gr.Triangle(frame, values=name, cumulative=True, exposure="exposure")
    res = gr.Trend(tri).fit()
    assert " ".join(res.formula.split()) in " ".join(str(res.summary()).split())
    copy = gr.GLM(res.formula, tri, dispersion=res.dispersion).fit()
    close(copy.reserves["reserve"], res.reserves["reserve"])
    close(copy.regressions[name].params, res.regressions["paid"].params)


def test_the_constants_follow_the_triangle():
    rng = np.random.default_rng(1)
    mean = 1e6 * 0.8 ** np.arange(24) * np.ones((24, 1))
    calm, restless = (
        gr.Trend(quarterly(rng.poisson(mean * np.exp(shocks)).astype(float))[0]).fit().terms["sd"]
        for shocks in (0, rng.normal(0, 0.6, (24, 1)))
    )
    # The sd of 24 normal values is known to a seventh.
    close(restless["random(origin)"], 0.6, rtol=3 / 7)
    assert calm["random(origin)"] < 0.05


def test_steady_inflation_goes_on():
    i, j = np.indices((10, 10))
    mean = 1e6 * 0.7**j * 1.1 ** (i + j)
    tri = gr.Triangle.from_wide(np.where(i + j < 10, mean, np.nan), cumulative=False)
    close(gr.Trend(tri).fit().total["reserve"], mean[i + j >= 10].sum(), rtol=0.02)


def test_seasons_of_origin_and_of_payment_go_on():
    i, j = np.indices((20, 20))
    mean = 1e5 * 0.75**j * np.where(i % 4 == 3, 1.5, 1) * np.where((i + j) % 4 == 0, 0.7, 1)
    tri = quarterly(np.random.default_rng(1).poisson(mean).astype(float))[0]
    due = np.bincount((i + j).ravel(), mean.ravel())[20:26]
    close(gr.Trend(tri).fit().cashflow()[:6], due, rtol=0.03)


def test_a_late_narrow_pattern_is_followed():
    mean = 1 + 1e4 * np.exp(-((np.arange(24) - 12) ** 2))
    squares = np.random.default_rng(1).gamma(50, mean / 10, (6, 24, 24))
    ratios = [gr.Trend(tri).fit().total["reserve"] / due for tri, due in map(quarterly, squares)]
    assert abs(np.mean(ratios) - 1) < 3 * stats.sem(ratios) < 0.15


def test_a_recovery_among_ages_of_zeros_does_not_unsettle_the_fit():
    mean = 1e4 * np.exp(-((np.arange(20) - 4) ** 2) / 4) * (np.arange(20) < 9)
    paid = np.random.default_rng(1).poisson(mean / 100, (20, 20)) * 100.0
    plain = gr.Trend(quarterly(paid)[0]).fit().total["reserve"]
    paid[2, 15] = -200
    close(gr.Trend(quarterly(paid)[0]).fit().total["reserve"], plain, rtol=0.02)


def test_a_small_future_cell_can_be_negative():
    sim = gr.bootstrap(gr.Trend(load("raa")).fit(), 500, rng=1)
    assert 0.05 < (sim.draws[1982] < 0).mean() < 0.7


def test_a_book_that_started_late_keeps_the_fixed_constants():
    text = "0 0 0 0 0 0 / 0 0 0 0 0 / 0 0 0 0 / 6 91 200 / 76 774 / 45"
    res = gr.Trend(wide(text)).fit()
    assert any("too thin to estimate" in note for note in res.notes)
    assert 0 < res.total["reserve"] < 3 * res.total["latest"]


def test_one_year_on_with_incurred_claims_is_a_real_refit():
    tri = load("lloyds")
    res = gr.Trend(tri, "paid", incurred="incurred").fit()
    year, whole = (gr.bootstrap(res, 2000, rng=1, horizon=k) for k in (1, None))
    assert not any("real fit" in note for note in year.notes)
    assert 0.5 * whole.total["se"] < year.total["se"] < whole.total["se"]
    within_noise(year, "reserve", res.total["reserve"])


def test_the_bootstrap_is_centred_on_the_fit():
    res = gr.Trend(load("taylor_ashe")).fit()
    within_noise(gr.bootstrap(res, 40_000, rng=1), "reserve", res.total["reserve"])


def test_a_planted_speed_and_calendar_shock_are_shown():
    i, j = np.indices((12, 12))
    mean = 1e4 * np.exp(-0.4 * j - 0.02 * (i - 5.5) * np.minimum(j, 4) + 0.3 * (i + j >= 8))
    paid = np.where(i + j < 12, np.random.default_rng(1).poisson(mean), np.nan)
    tri = gr.Triangle.from_wide(paid, cumulative=False, exposure=np.ones(12))
    trends = gr.Trend(tri, prior=gr.TrendPrior()).fit().trends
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
        gr.bootstrap(gr.Trend(t, prior=gr.TrendPrior()).fit(), 4000, rng=1).total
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
    with pytest.warns(gr.ReserveWarning, match="at dev 3 it fits .* where -15 was paid"):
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


@pytest.mark.parametrize(("incurred", "crps"), [(None, 0.82), ("incurred", 0.69)])
def test_ranges_hold_on_the_schedule_p_panel(panel, incurred, crps):
    book, mack = panel
    test = gr.backtest(
        book,
        lambda t: gr.bootstrap(gr.Trend(t, "paid", incurred=incurred).fit(), 2000, rng=1),
        as_of=1997,
    )
    scores = test.scores
    assert scores["failed"] == 0
    assert 0.87 <= scores["coverage_90"] <= 0.93
    assert scores["ks"] < 0.076
    assert scores["above_995"] <= 0.015
    assert test.relative_crps(mack) <= crps
    assert test.scores_by("size")["coverage_90"].min() >= 0.84


@pytest.mark.parametrize("scenario", [1, 2, 3])
def test_the_quarterly_reserve_is_near_the_annual_one(scenario):
    frame = pd.read_csv(shared("data/splice.csv")).query(f"scenario == {scenario}")
    tri = gr.Triangle(frame, values="paid", cumulative=True).as_of("2019Q4")
    fine, coarse = (gr.Trend(own).fit().total["reserve"] for own in (tri, tri.regrain("Y")))
    close(fine, coarse, rtol=0.07)


def test_a_pattern_that_fixed_constants_cannot_follow_warns():
    mean = 1 + 1e4 * np.exp(-((np.arange(24) - 12) ** 2))
    tri, outcome = quarterly(np.random.default_rng(1).gamma(5, mean, (24, 24)))
    with pytest.warns(gr.ReserveWarning, match="misses the data.*probably too low"):
        assert gr.Trend(tri, prior=gr.TrendPrior()).fit().total["reserve"] < outcome


def test_a_triangle_without_noise_gives_the_chain_ladder():
    res = gr.Trend(wide("100 150 175 187.5 / 100 150 175 / 100 150 / 100")).fit()
    close(res.total["reserve"], 137.5, rtol=0.01)


def test_an_excluded_incurred_cell_does_not_set_the_paid_share():
    frame = load("lloyds").to_frame().query("dev <= 6")
    odd = (frame["origin"] == 1) & (frame["dev"] == 6)
    reserves = [
        gr.Trend(gr.Triangle(own, cumulative=True), "paid", incurred="incurred", exclude=[(1, 6)])
        .fit()
        .total["reserve"]
        for own in (frame, frame.assign(incurred=frame["incurred"] * (1 + 2 * odd)))
    ]
    close(*reserves)


def test_an_origin_with_nothing_incurred_rests_on_payments_alone():
    frame = load("lloyds").to_frame().assign(exposure=12_000.0)
    frame.loc[frame["origin"] == 10, ["paid", "incurred"]] = 0.0
    tri = gr.Triangle(frame, cumulative=True)
    with pytest.warns(gr.ReserveWarning, match="origin 10 is zero.*payments alone"):
        both = gr.Trend(tri, "paid", incurred="incurred").fit()
    close(both.reserves["reserve"][10], gr.Trend(tri, "paid").fit().reserves["reserve"][10])


def test_erratic_incurred_claims_are_set_aside_with_a_warning():
    frame = load("lloyds").to_frame()
    frame.loc[(frame["origin"] == 1) & (frame["dev"] == 8), "incurred"] *= 0.1
    with doubts_allowed():
        tri = gr.Triangle(frame, cumulative=True)
    with pytest.warns(gr.ReserveWarning, match="so erratic.*without 'incurred'"):
        res = gr.Trend(tri, "paid", incurred="incurred").fit()
    close(res.reserves, gr.Trend(tri, "paid").fit().reserves)
    assert gr.bootstrap(res, 50, horizon=1, rng=1).total["se"] > 0
