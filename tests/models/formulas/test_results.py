"""What a fit's statsmodels results and fitted values say."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmreserve as gr
from tests.support import close, doubts_allowed, load, wide

TA = load("taylor_ashe")
TWO_WAY = "paid ~ C(origin) + C(dev)"
POISSON = sm.families.Poisson()


@pytest.mark.parametrize("formula", [TWO_WAY, "paid ~ origin + np.log(dev)"])
def test_fitted_values_cover_excluded_cells(formula):
    res, cells = gr.GLM(formula, TA, exclude=[(3, 4)]).fit(), TA.table()
    kept = cells.query("not (origin == 3 and dev == 4)")
    plain = smf.glm(formula, kept, family=POISSON).fit(tol=1e-13)
    square = res.predict(cumulative=False, fitted=True)
    close(square.to_numpy()[cells.origin - 1, cells.dev - 1], plain.predict(cells))
    close(res.predict(fitted=True).loc[1], square.loc[1].cumsum())
    for table in (cells, TA.table(future=True)):
        close(res.regressions["paid"].predict(table), plain.predict(table))
    assert res.predict(cumulative=False).loc[3, 4] == TA.to_wide(cumulative=False).loc[3, 4]


def test_macks_fitted_values_start_from_what_was_observed():
    res = gr.Mack(TA, exclude=[(3, 4)]).fit()
    square, seen = res.predict(fitted=True), TA.to_wide()
    close(square.loc[3, [1, 4]], [seen.loc[3, 1], seen.loc[3, 3] * res.params["factor[3-4]"]])


def test_predict_keeps_the_offset_and_refuses_other_exposure():
    tri = gr.Triangle.from_wide(TA.to_wide(), cumulative=True, exposure=np.arange(10.0, 20))
    res = gr.GLM("C(dev) + offset(log(exposure))", tri).fit()
    results, future = res.regressions["value"], tri.table(future=True)
    close(results.predict(future).sum(), res.total["reserve"])
    close(results.predict(), results.fittedvalues)
    with pytest.raises(gr.ModelError, match="exposure is not the triangle's own"):
        results.predict(future.assign(exposure=1.0))


def test_negative_means_have_one_sign_everywhere():
    with doubts_allowed():
        res = gr.ODP(wide("100 150 140 145 / 110 170 165 / 120 175 / 130")).fit()
    results = res.regressions["paid"]
    close(results.resid_pearson.sort_index(), res.resid("pearson"), atol=1e-9)
    close(results.fittedvalues.sort_index(), res.influence()["fitted"])


def test_a_weighted_gees_pearson_statistic_gives_its_scale():
    res = gr.GEE(TWO_WAY, TA, correlation=gr.OriginAR1(0.2), weights="1 / dev").fit()
    results = res.regressions["paid"]
    close([results.pearson_chi2 / results.df_resid, results.scale], [res.scale] * 2)


def test_a_regression_on_one_row_has_a_summary():
    res = gr.Mack(TA).fit()
    results = res.regressions["9-10"]
    assert "no residual degree of freedom" in str(results.summary())
    close(results.bse, res.factors["se"].iloc[-1:])


def test_an_effect_is_the_contrast_with_the_mean_cell():
    res = gr.GLM("paid ~ C(origin) + dev + log(dev)", TA).fit()
    dev = TA.table()["dev"]
    contrast = np.r_[np.zeros(10), 7 - dev.mean(), np.log(7) - np.log(dev).mean()]
    test = res.regressions["paid"].t_test(contrast)
    close(res.effect("dev").loc[7], [test.effect.item(), test.sd.item()])
    close(res.effect("log(dev)")["estimate"].diff()[2], res.params["log(dev)"] * np.log(2))
    with pytest.raises(gr.ModelError, match="the fit has origin, dev"):
        res.effect("calendar")


def test_the_bias_reduced_sandwich_is_mancl_and_derouens():
    options = {"correlation": gr.OriginExchangeable(0.2), "weights": "1 / dev"}
    res = gr.GEE("paid ~ dev + log(dev)", TA, covariance="bias_reduced", **options).fit()
    results = res.regressions["paid"]
    index, mean = results.fittedvalues.index, results.fittedvalues.to_numpy()
    origin, dev = (index.get_level_values(key).to_numpy() for key in ("origin", "dev"))
    slopes, errors = results.model.exog * mean[:, None], results.model.endog - mean
    same, sd = origin[:, None] == origin, np.sqrt(mean * dev)
    precision = np.linalg.inv((0.2 * same + 0.8 * np.eye(55)) * np.outer(sd, sd))
    bread = np.linalg.inv(slopes.T @ precision @ slopes)
    restored = np.linalg.solve(np.eye(55) - same * (slopes @ bread @ slopes.T @ precision), errors)
    meat = slopes.T @ precision @ (same * np.outer(restored, restored)) @ precision @ slopes
    close(results.cov_params(), bread @ meat @ bread, rtol=1e-6)
    robust = gr.GEE("paid ~ dev + log(dev)", TA, covariance="robust", **options).fit()
    assert res.total["parameter_se"] > robust.total["parameter_se"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (TWO_WAY, "cannot support 19 coefficients"),
        ("paid ~ dev + I(dev == 10)", "cannot support|dev 1. alone"),
        ("paid ~ smooth(dev)", "priors' own error"),
    ],
)
def test_a_sandwich_that_the_clusters_do_not_allow_is_refused(formula, message):
    with pytest.raises(gr.ModelError, match=message):
        gr.GEE(formula, TA, correlation=gr.Independence(), covariance="bias_reduced").fit()


@pytest.mark.parametrize(
    "options",
    [{"family": "lognormal"}, {"dispersion": "~ dev"}, {"family": sm.families.Gaussian()}],
    ids=["lognormal", "dispersion", "identity"],
)
@pytest.mark.parametrize("formula", ["origin + C(dev)", "origin + smooth(dev)"])
def test_an_independent_gee_is_the_glm(formula, options):
    gee = gr.GEE(formula, TA, correlation=gr.Independence(), **options).fit()
    close(gee.reserves, gr.GLM(formula, TA, **options).fit().reserves, rtol=1e-6)
