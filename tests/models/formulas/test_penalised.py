"""Random, walk and smooth terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import glmreserve as gr
from glmreserve.regression.quasi.doubt import SizeDoubt
from glmreserve.results.refitting import method_of
from tests.support import close, doubts_allowed, load, reference, wide, within_noise

TA = load("taylor_ashe")
THREE = "paid ~ random(origin, sd={origin}) + smooth(dev, sd={dev}) + walk(calendar, sd={calendar})"
FIXED = {"smooth_fixed": "paid ~ C(origin) + smooth(dev, sd={dev})", "three_terms_fixed": THREE}
OPEN = {
    "smooth_estimated": "paid ~ C(origin) + smooth(dev)",
    "walk_smooth_estimated": "paid ~ walk(origin) + smooth(dev)",
}


@pytest.mark.parametrize("data", ["taylor_ashe", "uk_motor"])
@pytest.mark.parametrize("name", FIXED)
def test_fixed_sizes_equal_mgcv(data, name):
    block = reference("formulas")[data][name]
    res = gr.GLM(FIXED[name].format(**block["sd"]), load(data)).fit()
    close(res.reserves["reserve"], block["by_origin"], rtol=1e-6)
    expected = [block[key] for key in ("dispersion", "edf", "se")]
    close([res.scale, res.edf, res.total["se"]], expected, rtol=1e-6)
    results = res.regressions["paid"]
    close(results.pearson_chi2 / results.df_resid, block["dispersion"], rtol=1e-6)
    assert f"{block['edf']:.2f}" in str(res.summary())
    assert "smooth(dev)[2]" in str(results.summary())


@pytest.mark.parametrize("data", ["taylor_ashe", "uk_motor"])
@pytest.mark.parametrize("name", OPEN)
def test_estimated_sizes_equal_the_working_models_and_are_near_mgcvs(data, name):
    block = reference("formulas")[data][name]
    res = gr.GLM(OPEN[name], load(data)).fit()
    for source, rtol in ((block["working_model"], [1e-6] * 3), (block, [1e-3, 3e-3, 0.025])):
        close(res.total["reserve"], source["reserve"], rtol=rtol[0])
        close(res.total["se"], source["se"], rtol=rtol[1])
        close(res.terms["sd"].dropna(), list(source["sd"].values()), rtol=rtol[2])


@pytest.mark.parametrize(
    ("penalised", "plain"),
    [
        ("C(origin) + smooth(dev, sd=1e-5)", "C(origin) + dev"),
        ("random(origin, sd=1e3) + walk(dev, sd=1e3)", "C(origin) + C(dev)"),
        ("C(dev) + calendar + walk(calendar, sd=1e-6)", "C(dev) + calendar"),
        ("C(dev) + log(dev):random(origin, sd=1e-6)", "C(dev)"),
    ],
)
def test_extreme_sizes_give_the_plain_models(penalised, plain):
    one, other = (gr.GLM(formula, TA).fit() for formula in (penalised, plain))
    close(one.total[["reserve", "se"]], other.total[["reserve", "se"]], rtol=1e-4)


def test_each_kind_goes_into_the_future_in_its_own_way():
    future = {
        kind: gr.GLM(f"C(dev) + {kind}(calendar, sd=0.05)", TA).fit().effect("calendar").loc[10:]
        for kind in ("random", "walk", "smooth")
    }
    close(future["random"]["estimate"].iloc[1:].diff().dropna(), [0] * 8, atol=1e-10)
    close(future["walk"]["estimate"].diff().dropna(), [0] * 9, atol=1e-10)
    close((future["walk"]["se"] ** 2).diff().dropna(), [0.05**2] * 9)
    close(np.diff(future["smooth"]["estimate"], 2), [0] * 8, atol=1e-10)


@pytest.mark.parametrize("method", ["residual", "parametric", "wild", "pairs"])
def test_every_scheme_draws_the_future_levels(method):
    res = gr.GLM("C(origin) + C(dev) + walk(calendar, sd=0.02)", load("uk_motor")).fit()
    drawn = gr.bootstrap(res, 3000, method=method, rng=1).param_draws
    step = drawn["walk(calendar)[2016]"] - drawn["walk(calendar)[2015]"]
    close(step.std(), 0.02, rtol=4 / np.sqrt(2 * 3000))


def test_the_bootstrap_of_a_linear_model_has_the_formulas_error():
    formula = "random(origin, sd=500) + walk(dev, sd=800) + walk(calendar, sd=100)"
    res = gr.GLM(formula, load("uk_motor"), family=sm.families.Gaussian()).fit()
    within_noise(gr.bootstrap(res, 10_000, rng=1), "se", res.total["se"])
    gee = gr.GEE(formula, res.triangle, family=res.family, correlation=gr.OriginAR1(0.4)).fit()
    for method in ("residual", "parametric"):
        within_noise(gr.bootstrap(gee, 10_000, method=method, rng=1), "se", gee.total["se"])


def test_a_smooth_gives_a_tail_that_every_replicate_can_bear():
    res = gr.GLM("C(origin) + smooth(dev)", TA, tail=gr.Tail("formula", periods=30)).fit()
    means = np.log(res.predict(cumulative=False).loc[10, 9:])
    close(np.diff(means, 2), np.zeros(len(means) - 2), atol=1e-7)
    sim = gr.bootstrap(res, 1000, rng=1)
    assert 0.8 < sim.total["se"] / res.total["se"] < 1.3
    assert any("half the fit's rate of decay" in note for note in sim.notes)


def test_an_sd_that_reaches_zero_is_said():
    rng = np.random.default_rng(0)
    cells = 100 * 0.7 ** np.arange(8) * (1 + 0.1 * (-1.0) ** np.add.outer(range(8), range(8)))
    cells[np.add.outer(range(8), range(8)) > 7] = np.nan
    tri = gr.Triangle.from_wide(cells * rng.uniform(0.999, 1.001, cells.shape), cumulative=False)
    with pytest.warns(gr.ReserveWarning, match=r"sd of random\(origin\) is estimated as zero"):
        res = gr.GLM("dev + random(origin)", tri).fit()
    assert res.terms.loc["random(origin)", "sd"] == 0
    close(res.total["reserve"], gr.GLM("dev", tri).fit().total["reserve"], rtol=1e-5)


def test_the_doubt_about_an_sd_is_its_restricted_likelihood():
    """In a balanced one-way model the levels' means are normal, with variance sd^2 + phi / n."""
    rng = np.random.default_rng(1)
    square = 10 + 0.5 * rng.standard_normal((12, 1)) + rng.standard_normal((12, 5))
    with doubts_allowed():
        tri = gr.Triangle.from_wide(np.exp(square), cumulative=False)
        res = gr.GLM("random(origin)", tri, family="lognormal").fit()
    method, fitted = method_of(res), res.terms["sd"].iloc[1]
    doubt = SizeDoubt(method.regression.sizes, method.coefficients, method.covariance)
    drawn = (doubt.errors(rng, 50_000) ** 2).mean(axis=0) * fitted**2
    sd = np.linspace(0, 4, 4001)
    variance = sd**2 + res.scale / 5
    likelihood = variance**-5.5 * np.exp(-12 * square.mean(axis=1).var() / (2 * variance))
    expected = np.average(sd**2, weights=likelihood * np.exp(-sd / max(fitted, 0.2)))
    close(drawn.mean(), expected, atol=4 * drawn.std() / np.sqrt(len(drawn)))


def test_a_smooth_passes_over_an_age_that_adds_up_to_less_than_zero():
    tri = wide("100 150 148 160 163 / 110 170 169 180 / 120 175 176 / 130 200 / 135")
    assert (gr.GLM("C(origin) + smooth(dev, sd=0.5)", tri).fit().cashflow() > 0).all()


def test_a_smooth_of_a_continuous_covariate_has_even_knots():
    time = pd.DataFrame(np.add.outer(0.013 * np.arange(10), np.log1p(np.arange(10.0))))
    time.index, time.columns = TA.origins, TA.devs
    stiff, straight = (
        gr.GLM(f"C(origin) + {term}", TA, covariates={"time": time}).fit()
        for term in ("smooth(time, sd=1e-5)", "time")
    )
    close(stiff.total["reserve"], straight.total["reserve"], rtol=1e-4)
    assert len(stiff.params.filter(like="smooth")) == 20


def test_a_smooth_dispersion_lies_between_a_line_and_the_data():
    stiff, line = (
        gr.GLM("C(origin) + C(dev)", TA, dispersion=term).fit()
        for term in ("smooth(dev, sd=1e-5)", "dev")
    )
    close(stiff.total[["reserve", "se"]], line.total[["reserve", "se"]], rtol=1e-4)


def test_a_repeated_slope_is_left_out_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="determined by earlier terms: dev"):
        res = gr.GLM("C(origin) + dev + smooth(dev, sd=0.2)", TA).fit()
    close(res.reserves, gr.GLM("C(origin) + smooth(dev, sd=0.2)", TA).fit().reserves)


def test_one_year_on_the_refit_is_a_real_fit_at_todays_sizes():
    res = gr.GLM("walk(origin) + smooth(dev)", TA).fit()
    with doubts_allowed():
        table = gr.check_model(res.model, n=400)
    assert table.loc[table.index.str.contains("year"), "passed"].all()
    short, full = (gr.bootstrap(res, 2000, horizon=years, rng=1) for years in (1, None))
    assert 0.5 < short.total["se"] / full.total["se"] < 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("smooth(dev, sd=0)", "sd of smooth.dev. must be a number above 0"),
        ("smooth(dev, k=3)", "at most an sd"),
        ("I(2 * walk(dev))", "must stand by itself"),
        ("walk(dev):walk(origin)", "only one penalised factor"),
        ("smooth(previous(paid))", "yet to be forecast"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(gr.ModelError, match=message):
        gr.GLM(formula, TA).fit()


def test_a_tail_does_not_move_the_knots():
    plain, tailed = (
        gr.GLM("C(origin) + smooth(dev / 2)", load("uk_motor"), tail=tail).fit()
        for tail in (None, gr.Tail("formula", periods=10))
    )
    close(tailed.predict().iloc[:, :7], plain.predict(), rtol=1e-6)


def test_an_sd_with_a_df_lies_between_the_default_and_the_estimate():
    def fitted(options):
        return gr.GLM(f"random(origin{options}) + C(dev)", TA).fit()

    free, faint, shrunk, firm = (
        fitted(options).terms["sd"]["random(origin)"]
        for options in ("", ", sd=1, df=1e-9", ", sd=1, df=3", ", sd=1, df=1e9")
    )
    close([faint, firm], [free, 1], rtol=1e-5)
    # The fixed point: sd^2 = (|b|^2 + df default^2) / (edf + df).
    res = fitted(", sd=1, df=3")
    effects = res.params.filter(like="random")
    close(shrunk**2, (effects @ effects + 3) / (res.terms["edf"]["random(origin)"] + 3), rtol=1e-6)


def test_a_slope_gives_a_smooths_first_step_a_prior():
    stiff = gr.GLM("C(origin) + smooth(dev, sd=1e-6, slope=0.01)", TA).fit()
    line = gr.GLM("C(origin) + dev:random(1, sd=0.01)", TA).fit()
    close(stiff.reserves, line.reserves, rtol=1e-4)


@pytest.mark.parametrize("term", ["walk(dev, df=2)", "walk(dev, slope=1)", "walk(dev, sd=1, df=0)"])
def test_a_df_needs_an_sd_and_a_slope_a_smooth(term):
    with pytest.raises(gr.ModelError, match=r"at most an sd|The df of"):
        gr.GLM(f"C(origin) + {term}", TA).fit()
