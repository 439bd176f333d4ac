import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import glmreserve as gr
from tests.support import close, load, reference, wide

TWO_WAY = "C(origin) + C(dev)"


def test_compare_shows_fits_simulations_and_parts():
    tri = load("quarg_mack")
    mack, munich = gr.Mack(tri, "paid").fit(), gr.Munich(tri).fit()
    sim = gr.bootstrap(munich, 200, rng=1).parts["incurred"]
    results = {"mack": mack, "munich": munich, "sim": sim}
    totals, origins = gr.compare(results), gr.compare(results, by="origin")
    close(totals["95%"], [mack.quantile(0.95), np.nan, sim.quantile(0.95)])
    close(origins["se", "sim"], [*sim.reserves["se"], sim.total["se"]])
    with pytest.raises(gr.ModelError, match="mapping"):
        gr.compare([mack])


def test_compare_residuals_tests_each_kind_and_bootstraps_it():
    res = gr.ODP(load("taylor_ashe")).fit()
    row, values = gr.compare_residuals(res, n=300, rng=1).loc["standardized"], res.resid().dropna()
    period = [origin + dev for origin, dev in values.index]
    expected = [
        stats.skew(values),
        stats.shapiro(values).pvalue,
        stats.linregress(period, values).pvalue,
    ]
    close(row[["skewness", "normal_p", "calendar_p"]], expected)
    close(row["se"], gr.bootstrap(res, 300, residual="standardized", rng=1).total["se"])


@pytest.mark.parametrize(
    ("tri", "power"),
    [
        (load("taylor_ashe"), 1),
        (load("taylor_ashe"), 2),
        (wide("100 150 150 160 / 110 170 170 / 120 175 / 130"), 1),
    ],
)
def test_the_f_test_equals_one_from_plain_fits(tri, power):
    formulas, frame = (
        ["paid ~ C(origin) + dev", f"paid ~ {TWO_WAY}"],
        tri.to_frame(cumulative=False),
    )
    family = sm.families.Poisson() if power == 1 else sm.families.Tweedie(var_power=power)
    small = smf.glm(formulas[0], frame, family=family).fit(tol=1e-13)
    large = smf.glm(formulas[1], frame[frame.paid > 0], family=family).fit(tol=1e-13, scale="X2")
    df = small.df_resid - large.df_resid
    f = (small.deviance - large.deviance) / df / large.scale
    ours = gr.f_test(
        *(gr.GLM(formula, tri, family=gr.Tweedie(power)).fit() for formula in formulas)
    )
    close(ours, [f, df, large.df_resid, stats.f.sf(f, df, large.df_resid)], rtol=1e-6)


def test_the_f_test_refuses_what_it_cannot_compare():
    tri = load("uk_motor")
    odp, curve = gr.ODP(tri).fit(), gr.GLM("C(origin) + dev", tri).fit()
    for pair, message in [
        ((odp, curve), "not nested"),
        ((gr.GLM("dev + I(calendar ** 2)", tri).fit(), odp), "not nested"),
        ((gr.GLM("dev", tri, family="gamma").fit(), odp), "same data"),
        ((gr.Mack(tri).fit(), odp), "two GLMs"),
    ]:
        with pytest.raises(gr.ModelError, match=message):
            gr.f_test(*pair)


@pytest.mark.parametrize("name", ["taylor_ashe", "raa"])
def test_macks_two_tests_equal_r(name):
    calendar, factors = (
        reference(name)["tests"][k] for k in ("calendar_year_effect", "factor_correlation")
    )
    close(
        gr.calendar_year_test(load(name))[:5],
        [calendar["z"], calendar["expected"], calendar["variance"], *calendar["range"]],
    )
    by_diagonal = [
        calendar["by_diagonal"][k] for k in ("small", "large", "z", "expected", "variance")
    ]
    close(gr.calendar_year_test(load(name), by="calendar").iloc[1:].T, by_diagonal)
    close(
        gr.factor_correlation_test(load(name))[:5],
        [factors["t"], 0, factors["variance"], *factors["range"]],
    )


def test_macks_tests_refuse_a_triangle_too_small():
    with pytest.raises(gr.DataError, match="too few"):
        gr.factor_correlation_test(wide("100 150 160 / 110 170 / 120"))
