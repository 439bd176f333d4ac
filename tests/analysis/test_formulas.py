"""Choosing a formula."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmreserve as gr
from tests.support import close, doubts_allowed, load, wide

TA = load("taylor_ashe")
TWO_WAY, HOERL = "paid ~ C(origin) + C(dev)", "paid ~ C(origin) + dev + np.log(dev)"
POISSON = sm.families.Poisson()


def plain(formula, cells):
    return smf.glm(formula, cells, family=POISSON).fit(scale="X2", tol=1e-12)


@pytest.fixture(scope="module")
def table():
    return gr.compare_formulas(["paid ~ 1", HOERL, TWO_WAY], TA)


def test_qaic_is_at_the_largest_models_dispersion(table):
    close(table["qaic"].iloc[[0, 2]], [205.4, 74.2], atol=0.05)
    close(table.loc[TWO_WAY, ["reserve", "se"]], [18_680_856, 2_945_646], atol=1)
    assert np.isnan(gr.GLM("paid ~ 1", TA).fit().regressions["paid"].aic)


def test_cross_validation_is_a_loop_of_plain_fits(table):
    cells = TA.table()
    scale = plain(TWO_WAY, cells).scale

    def loss(seen, unseen):
        return POISSON.resid_dev(unseen.paid, plain(HOERL, seen).predict(unseen)) ** 2 / scale

    inner = cells.query("origin < 10 and dev < 10")
    by_cell = [loss(cells.drop(k), cells.loc[[k]]) for k in inner.index]
    close(table.loc[HOERL, "cv"], np.mean(by_cell), rtol=1e-6)
    latest = [
        loss(cells[cells.calendar < t], cells.query(f"calendar == {t} and 1 < dev < {t}"))
        for t in (8, 9, 10)
    ]
    close(table.loc[HOERL, "cv_latest"], np.concatenate(latest).mean(), rtol=1e-6)


def test_differences_in_qaic_exist_with_a_negative_increment():
    tri = load("raa")
    formulas = {"curve": "C(origin) + dev + log(dev)", "ladder": "C(origin) + C(dev)"}
    table = gr.compare_formulas(formulas, tri)
    fits = [gr.GLM(formula, tri).fit() for formula in formulas.values()]
    y = fits[0].influence()["observed"]
    quasi = [(y * np.log(m) - m).sum() for m in (res.influence()["fitted"] for res in fits)]
    close(-table["deviance"].diff().iloc[1], 2 * (quasi[1] - quasi[0]) / fits[1].scale)


def test_negative_means_are_scored_by_pearsons_statistic():
    tri = wide("100 150 140 145 146 / 110 170 165 171 / 120 175 173 / 130 200 / 135")
    table = gr.compare_formulas([TWO_WAY, "paid ~ dev"], tri, holdout=1)
    assert np.isnan(table.loc[TWO_WAY, "qaic"])
    assert np.isfinite(table["cv"]).all()
    assert "cv is Pearson's" in table.loc[TWO_WAY, "note"]


def test_a_failure_is_a_row_and_recursive_formulas_compare_by_prediction():
    recursive = "paid ~ C(dev) + offset(log(previous(paid)))"
    table = gr.compare_formulas([TWO_WAY, recursive, "paid ~ I(dev^2)"], TA)
    assert table["qaic"].isna().all()
    close(table.loc[recursive, "cv_latest"], table.loc[TWO_WAY, "cv_latest"])
    assert "exclusive or" in table["note"].iloc[2]


def test_a_penalised_formula_is_charged_its_effective_parameters():
    smooth = "paid ~ walk(origin) + smooth(dev)"
    table = gr.compare_formulas([smooth, TWO_WAY], TA, exclude=[(3, 8)])
    res, ladder = (gr.GLM(own, TA, exclude=[(3, 8)]).fit() for own in (smooth, TWO_WAY))
    close(table.loc[smooth, "qaic"], res.regressions["paid"].deviance / ladder.scale + 2 * res.edf)
    assert table[["cv", "cv_latest"]].notna().all(axis=None)


def test_qic_prefers_a_development_effect():
    formulas, structure = ["paid ~ 1", "paid ~ C(dev)", TWO_WAY], gr.Independence()
    table = gr.compare_formulas(formulas, TA, correlation=structure)
    own = [gr.GEE(f, TA, correlation=structure).fit().criteria["qic"] for f in formulas]
    close(table["qic"], own)
    cells = TA.table()
    gee = smf.gee("paid ~ C(dev)", "origin", cells, family=POISSON).fit()
    glm, scale = plain("paid ~ C(dev)", cells), plain(TWO_WAY, cells).scale
    trace = np.trace(np.linalg.solve(glm.normalized_cov_params, gee.cov_robust))
    close(own[1], (glm.deviance + 2 * trace) / scale, rtol=1e-6)
    assert own[0] > own[1]


@pytest.mark.parametrize("covariance", ["model", "bias_reduced"])
def test_a_gees_nested_test_is_walds(covariance):
    options = {"correlation": gr.OriginAR1(0.2), "covariance": covariance}
    small, large = (
        gr.GEE(formula, TA, **options).fit()
        for formula in ("paid ~ I(dev + 1)", "paid ~ dev + origin + log(dev)")
    )
    wald = large.regressions["paid"].wald_test(np.eye(4)[2:], use_f=True, scalar=True)
    test = gr.f_test(small, large)
    close(test[["f", "df", "df_resid"]], [wald.statistic, 2, 51 if covariance == "model" else 6])


def test_the_f_test_takes_any_link():
    small, large = (gr.GLM(own, TA, family="lognormal").fit() for own in (HOERL, TWO_WAY))
    fits = [
        smf.ols(own.replace("paid", "np.log(paid)"), TA.table()).fit() for own in (HOERL, TWO_WAY)
    ]
    close(gr.f_test(small, large)[["f", "p_value", "df"]], fits[1].compare_f_test(fits[0]))
    with doubts_allowed(), pytest.raises(gr.ModelError, match="no penalised term"):
        gr.f_test(gr.GLM("smooth(dev)", TA).fit(), gr.ODP(TA).fit())
