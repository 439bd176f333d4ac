"""Families, links and the dispersion's formula, against R and plain statsmodels fits."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import glmreserve as gr
from tests.support import close, doubts_allowed, load, reference, wide

links = sm.families.links
TA = load("taylor_ashe")
TWO_WAY = "paid ~ C(origin) + C(dev)"
GAMMA_SQRT = sm.families.Gamma(links.Sqrt(), check_link=False)
ODP_IDENTITY = sm.families.Poisson(links.Identity(), check_link=False)
MODELS = {
    "gaussian": (TWO_WAY, {"family": "gaussian"}),
    "gamma_sqrt": (TWO_WAY, {"family": GAMMA_SQRT}),
    "odp_identity": ("paid ~ origin + C(dev)", {"family": ODP_IDENTITY}),
    "lognormal": (TWO_WAY, {"family": "lognormal"}),
    "lognormal_trends": ("paid ~ dev + log(dev) + calendar", {"family": "lognormal"}),
    "dispersion_log_dev": (TWO_WAY, {"dispersion": "~ log(dev)"}),
}


@pytest.mark.parametrize("data", ["taylor_ashe", "uk_motor"])
@pytest.mark.parametrize("name", MODELS)
def test_the_fit_equals_r(data, name):
    formula, options = MODELS[name]
    res, block = gr.GLM(formula, load(data), **options).fit(), reference("formulas")[data][name]
    close(res.reserves["reserve"], block["by_origin"], rtol=1e-6)
    if "se" in block:
        close(res.total["se"], block["se"], rtol=1e-6)
    if "dispersion" in block:
        close([res.scale, res.regressions["paid"].scale], [block["dispersion"]] * 2, rtol=1e-6)
    else:
        close(res.regressions["dispersion"].params, block["dispersion_coefficients"], rtol=1e-6)


@pytest.mark.parametrize(
    "family",
    [
        sm.families.Gamma(),
        sm.families.InverseGaussian(links.Log()),
        sm.families.InverseGaussian(),
        sm.families.Gaussian(),
        sm.families.Tweedie(links.Power(0.25), var_power=1.5, check_link=False),
        sm.families.Tweedie(var_power=0.5),
        sm.families.NegativeBinomial(alpha=0.01),
    ],
    ids=lambda family: type(family).__name__,
)
@pytest.mark.filterwarnings("ignore:The Inverse.* link function")
def test_any_statsmodels_family_gives_its_own_fit_and_refits(family):
    tri, formula = load("uk_motor"), "paid ~ origin + C(dev)"
    res = gr.GLM(formula, tri, family=family).fit()
    plain = smf.glm(formula, tri.table(), family=family)
    plain = plain.fit(res.params.to_numpy() * 1.001, scale="X2", tol=1e-13, maxiter=500)
    close(res.total["reserve"], plain.predict(tri.table(future=True)).sum(), rtol=1e-6)
    close(res.regressions["paid"].bse, plain.bse, rtol=1e-5)
    sim = gr.bootstrap(res, 5, method="parametric", process=False, rng=1)
    close(sim.apply(lambda fit: fit.total["reserve"]), sim.draws.sum(axis=1), rtol=1e-6)


def test_a_binomial_family_models_shares():
    tri = wide("0.5 0.3 0.1 / 0.6 0.2 0.15 / 0.55 0.25 / 0.4", cumulative=False)
    res = gr.GLM("paid ~ dev", tri, family=sm.families.Binomial()).fit()
    plain = smf.glm("paid ~ dev", tri.table(), family=sm.families.Binomial()).fit(scale="X2")
    close(res.total["reserve"], plain.predict(tri.table(future=True)).sum(), rtol=1e-6)
    close(res.resid("deviance"), plain.resid_deviance, rtol=1e-5)
    with pytest.raises(gr.ModelError, match="distribution is not known"):
        res.resid("quantile")


def test_the_lognormals_process_error_is_the_closed_form():
    res = gr.GLM(TWO_WAY, TA, family="lognormal").fit()
    plain = smf.ols("np.log(paid) ~ C(origin) + C(dev)", TA.table()).fit()
    means = np.exp(plain.predict(TA.table(future=True)) + plain.scale / 2)
    close(res.total["process_se"] ** 2, (means**2).sum() * np.expm1(plain.scale))


def test_the_lognormal_refuses_an_increment_that_is_not_positive():
    with pytest.raises(gr.DataError, match=r"\(origin 1982, dev 7\).*exclude"):
        gr.GLM("C(origin) + C(dev)", load("raa"), family="lognormal").fit()
    res = gr.GLM("C(origin) + C(dev)", load("raa"), family="lognormal", exclude=[(1982, 7)]).fit()
    assert len(res.resid()) == 54


def test_a_link_that_forecasts_below_zero_warns():
    tri = wide("100 70 40 12 / 104 69 42 / 98 72 / 50", cumulative=False)
    with pytest.warns(gr.ReserveWarning, match="identity link.*origin 2023, dev 3"):
        gr.GLM("paid ~ C(origin) + dev", tri, family=ODP_IDENTITY).fit()


def test_a_normal_age_that_adds_up_to_less_than_zero_has_a_mean_of_zero():
    tri = wide("100 150 170 165 / 110 170 185 / 120 175 / 130")
    with pytest.warns(gr.ReserveWarning, match="less than zero in dev 4"):
        assert gr.GLM(TWO_WAY, tri, family="gaussian").fit().reserves.loc[2021, "reserve"] == 0


def test_each_future_cell_has_its_own_dispersion():
    res = gr.GLM(TWO_WAY, TA, dispersion="~ log(dev)").fit()
    intercept, slope = res.regressions["dispersion"].params
    means = res.predict(cumulative=False).loc[10, 2:]
    expected = (np.exp(intercept + slope * np.log(means.index)) * means).to_numpy().sum()
    close(res.reserves.loc[10, "process_se"] ** 2, expected)
    cells = TA.table()
    close(res.regressions["dispersion"].predict(cells), np.exp(intercept) * cells.dev**slope)
    drawn = gr.bootstrap(res, 20_000, parameter=False, rng=1).draws[10]
    close(drawn.var(), expected, rtol=4 * np.sqrt(2 / 20_000))


def test_a_dispersion_formula_takes_negative_margins():
    with doubts_allowed():
        tri = wide("100 150 140 145 146 / 110 170 165 171 / 120 175 173 / 130 200 / 135")
        res = gr.GLM(TWO_WAY, tri, dispersion="~ dev").fit()
    assert res.predict(cumulative=False).loc[2024, 3] < 0 < res.total["se"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersion": "~ C(dev)"}, "leverage 1.*C.dev. has no value for dev 10"),
        ({"dispersion": "paid ~ dev"}, "no response"),
        ({"dispersion": "~ log(previous(paid))"}, "weights can"),
        ({"dispersion": "~ dev", "family": "negative_binomial"}, "no dispersion to model"),
        ({"family": sm.families.Gamma}, "an instance"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gr.ModelError, match=message):
        gr.GLM(TWO_WAY, TA, **options).fit()


def test_poissons_studentised_residuals_are_not_rescaled():
    with doubts_allowed():
        res = gr.GLM(TWO_WAY, load("uk_motor"), family="poisson").fit()
    plain = smf.glm(TWO_WAY, res.triangle.table(), family=sm.families.Poisson()).fit(tol=1e-13)
    hat = plain.get_hat_matrix_diag()
    free = hat < 1 - 1e-8
    deviance, pearson, hat = plain.resid_deviance[free], plain.resid_pearson[free], hat[free]
    expected = np.sign(deviance) * np.sqrt(deviance**2 + hat * pearson**2 / (1 - hat))
    close(res.resid("studentized").dropna(), expected, rtol=1e-6)


def test_quantile_residuals_at_power_three_are_inverse_gaussian():
    res = gr.GLM(TWO_WAY, TA, family=gr.Tweedie(3)).fit()
    table = res.influence()
    shape = 1 / res.scale
    expected = stats.invgauss.cdf(table["observed"], table["fitted"] / shape, scale=shape)
    close(res.resid("quantile"), special.ndtri(expected), rtol=1e-6)


@pytest.mark.parametrize("kind", ["deviance", "quantile", "studentized"])
def test_the_normal_familys_residuals_can_be_resampled(kind):
    res = gr.GLM(TWO_WAY, load("uk_motor"), family="lognormal").fit()
    sim = gr.bootstrap(res, 2000, residual=kind, rng=1)
    close(sim.total["se"], res.total["se"], rtol=0.1)
