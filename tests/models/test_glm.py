import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import glmreserve as gr
from tests.support import close, doubts_allowed, load, outside, reference, wide

BUNDLED = ["taylor_ashe", "raa", "uk_motor", "mw2008"]
TWO_WAY = "C(origin) + C(dev)"
VARIANTS = {
    "": (TWO_WAY, None),
    "_exposure": (TWO_WAY, "log(exposure)"),
    "_exposure_dev_only": ("C(dev) + offset(log(exposure))", None),
    "_hoerl": ("C(origin) + log(dev) + dev", None),
    "_calendar_trend": ("C(dev) + calendar", None),
    "_trapezoid": (TWO_WAY, None),
}
NEGATIVE_COLUMN = "100 150 140 145 / 110 170 165 / 120 175 / 130"


@pytest.mark.parametrize("name", [*BUNDLED, "mortgage", "abc"])
def test_every_family_and_formula_equals_r(name):
    table = (load(name) if name in BUNDLED else outside(name, cumulative=True)).to_wide()
    for key, block in reference(name)["glm"].items():
        formula, offset = VARIANTS[
            key.removeprefix("tweedie_1_5").removeprefix("gamma").removeprefix("odp")
        ]
        cut = table.iloc[:, :-3] if "trapezoid" in key else table
        tri = gr.Triangle.from_wide(cut, cumulative=True, exposure=block.get("exposure"))
        res = gr.GLM(formula, tri, family=gr.Tweedie(block["var_power"]), offset=offset).fit()
        for column, expected in block["by_origin"].items():
            ours = "se" if column == "prediction_error" else column
            close(res.reserves[ours], expected)
            close(res.total[ours], block["total"][column])
        results = res.regressions["value"]
        close(res.params, block["coefficients"]["estimate"])
        close(results.bse, block["coefficients"]["se"])
        close([res.scale, results.df_resid], [block["pearson_dispersion"], block["df_residual"]])
        close(results.deviance, np.inf if block["deviance"] is None else block["deviance"], atol=0)


def test_coefficients_carry_the_users_labels_into_statsmodels():
    res = gr.ODP(load("uk_motor")).fit()
    test = res.regressions["paid"].t_test("C(origin)[T.2008] = 0")
    close(test.effect, res.params["C(origin)[T.2008]"])
    assert "C(origin)[T.2013]" in str(res.regressions["paid"].summary())


def test_weights_and_covariates_equal_a_plain_fit():
    tri = load("uk_motor")
    index = pd.Series(np.sqrt(np.arange(1.0, 14)), pd.Index(range(2007, 2020), name="calendar"))
    res = gr.GLM("paid ~ C(dev) + index", tri, weights="1 / dev", covariates={"index": index}).fit()
    frame = tri.to_frame(cumulative=False)
    frame["price"] = index[frame.origin + frame.dev - 1].to_numpy()
    plain = smf.glm(
        "paid ~ C(dev) + price", frame, family=sm.families.Poisson(), var_weights=1 / frame.dev
    )
    plain = plain.fit(scale="X2", tol=1e-13)
    close(res.params, plain.params)
    mean = plain.predict(pd.DataFrame({"dev": [7], "price": [index[2014]]}))[0]
    close(
        res.reserves.loc[2008, ["reserve", "process_se"]], [mean, (7 * plain.scale * mean) ** 0.5]
    )
    with pytest.raises(gr.DataError, match="'index' has no value for calendar 2019"):
        gr.GLM("paid ~ C(dev) + index", tri, covariates={"index": index.iloc[:-1]}).fit()


def test_poisson_has_dispersion_one():
    with pytest.warns(gr.ReserveWarning, match="22 times its degrees of freedom"):
        odp, poisson = (
            gr.GLM(TWO_WAY, load("uk_motor"), family=f).fit() for f in ("odp", "poisson")
        )
    close(poisson.total["se"] * odp.scale**0.5, odp.total["se"])


def test_negative_binomial_alpha_makes_pearson_equal_its_degrees_of_freedom():
    res = gr.GLM(TWO_WAY, load("uk_motor"), family="negative_binomial").fit()
    family = sm.families.NegativeBinomial(alpha=res.family.alpha)
    frame = load("uk_motor").to_frame(cumulative=False)
    plain = smf.glm(f"paid ~ {TWO_WAY}", frame, family=family).fit(tol=1e-13)
    close(plain.pearson_chi2, plain.df_resid, rtol=1e-6)
    close(res.regressions["paid"].bse, plain.bse, rtol=1e-6)


def test_the_tweedie_power_is_recovered():
    rng, size = np.random.default_rng(1), 30
    mean = 1e5 * np.exp(-0.2 * np.arange(size)) * np.ones((size, 1))
    powers = []
    for _ in range(8):
        shape = mean**0.5 / 2
        paid = np.where(
            np.add.outer(range(size), range(size)) < size, rng.gamma(shape, mean / shape), np.nan
        )
        tri = gr.Triangle.from_wide(paid, cumulative=False)
        powers.append(gr.GLM("dev", tri, family="tweedie").fit().family.power)
    assert abs(np.mean(powers) - 1.5) < 4 * pd.Series(powers).sem() < 0.1


def test_structural_zeros_leave_the_design_and_the_degrees_of_freedom():
    res = gr.ODP(wide("100 150 150 160 / 110 170 170 / 120 175 / 130")).fit()
    assert "C(dev)[T.3]" not in res.params
    assert res.regressions["paid"].df_resid == 8 - 6
    assert (res.predict(cumulative=False)[3] == 0).all()
    assert "dev 3" in res.notes[0]


@pytest.mark.parametrize("family", ["odp", gr.Tweedie(1.5), "gamma"])
def test_a_negative_increment_fits_without_a_likelihood(family):
    res = gr.GLM(TWO_WAY, load("raa"), family=family).fit()
    results = res.regressions["incurred"]
    score = results.model.exog.T @ (results.resid_response * results.mu ** (1 - res.family.power))
    assert np.abs(score).max() < 1e-7
    assert np.isnan(results.aic)
    assert "(origin 1982, dev 7)" in res.notes[0]
    assert "C(dev)[T.7]" in str(results.summary())


def test_a_negative_margin_is_the_chain_ladder_or_a_refusal():
    tri = wide(NEGATIVE_COLUMN)
    with pytest.warns(gr.ReserveWarning, match="negative margin in dev 3"):
        res = gr.ODP(tri).fit()
    close(res.reserves.loc[2022, "ultimate"], 175 * 305 / 320 * 145 / 140)
    assert "C(dev)[T.3]" in str(res.regressions["paid"].summary())
    with pytest.raises(gr.ModelError, match=r"less than zero in dev 3.*gr.ODP"):
        gr.GLM("C(dev) + origin", tri).fit()


def test_a_negative_margins_error_is_the_delta_method_of_the_chain_ladder():
    with doubts_allowed():
        res = gr.ODP(wide(NEGATIVE_COLUMN)).fit()
    sample, increments = res.samples["paid"], res.triangle.to_array(cumulative=False)
    slopes = []
    for i, j in zip(sample.cells.origin, sample.cells.dev):
        moved = increments.copy()
        moved[i, j] += 1e-5
        reserve = gr.Mack(gr.Triangle.from_wide(moved, cumulative=False)).fit().total["reserve"]
        slopes.append((reserve - res.total["reserve"]) / 1e-5)
    close(res.total["parameter_se"], np.linalg.norm(slopes * sample.sd), rtol=1e-5)


@given(st.integers(3, 7), st.integers(0, 2), st.data())
def test_odp_equals_the_chain_ladder(size, extra_origins, data):
    later = st.one_of(st.just(0), st.integers(-20, 60))
    rows = [
        [data.draw(st.integers(200, 900))] + [data.draw(later) for _ in range(min(size, k) - 1)]
        for k in range(size + extra_origins, 0, -1)
    ]
    table = pd.DataFrame(map(pd.Series, rows)).cumsum(axis=1).to_numpy(copy=True)
    for j in range(1, size):
        seen = ~np.isnan(table[:, j])
        table[~seen, j] = table[~seen, j - 1] * table[seen, j].sum() / table[seen, j - 1].sum()
    with doubts_allowed():
        try:
            res = gr.ODP(gr.Triangle.from_wide(rows, cumulative=False)).fit()
        except gr.ModelError as error:
            refusal = str(error)
        else:
            return close(res.reserves["ultimate"], table[:, -1])
    assert "no degree of freedom" in refusal
    return None


def test_an_exact_fit_has_no_error():
    res = gr.ODP(wide("100 150 160 / 200 300 / 300")).fit()
    close(res.total[["reserve", "se"]], [200, 0])
    close(gr.bootstrap(res, 10, rng=1).draws.sum(axis=1), np.full(10, 200))


def test_unknown_increments_are_not_fitted():
    res = gr.ODP(wide("100 . 170 175 / 110 170 190 / 120 175 / 130")).fit()
    assert res.regressions["paid"].nobs == 8
    assert res.reserves.loc[2020, "latest"] == 175


def test_an_aliased_term_that_does_not_move_the_forecast_is_dropped_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="earlier terms: calendar"):
        res = gr.GLM(f"{TWO_WAY} + calendar", load("taylor_ashe")).fit()
    close(res.total["se"], 2945646.23104)


def test_a_formula_tail_continues_the_curve():
    tail = gr.Tail("formula", periods=5)
    res = gr.GLM("paid ~ C(origin) + dev + log(dev)", load("taylor_ashe"), tail=tail).fit()
    dev, b = np.arange(11, 16), res.params
    close(
        res.reserves["reserve"].iloc[0],
        np.exp(b["Intercept"] + b["dev"] * dev + b["log(dev)"] * np.log(dev)).sum(),
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("paid ~ C(dev) + C(calendar)", {}, r"C\(calendar\) has no value for calendar 2014"),
        ("paid ~ C(dev) + bs(calendar, df=4)", {}, r"bs\(calendar, df=4\) has no value"),
        ("paid ~ C(dev) + I(calendar > 7)", {}, r"I\(calendar > 7\)"),
        ("paid ~ C(origin) * dev", {}, r"C\(origin\):dev cannot be estimated"),
        ("paid ~ C(origin) + log(dev - 1)", {}, r"log\(dev - 1\) has no value for dev 1"),
        ("paid ~ C(origin) + lag", {}, "The variables are origin, dev, calendar"),
        ("C(dev) + I(calendar - calendar.mean())", {}, r"calendar.mean\(\)\) in one cell depends"),
        ("C(dev) + I(origin > origin.median())", {}, "depends on the other cells"),
        ("C(dev)", {"offset": "dev - dev.min()"}, "depends on the other cells"),
        ("paid ~ C(origin) +", {}, "Cannot evaluate"),
        ("log(paid) ~ dev", {}, "There is no column"),
        ("paid ~ dev", {"offset": "log(exposure)"}, "exposure"),
        ("paid ~ dev", {"weights": "dev - 1"}, "use exclude"),
        ("paid ~ dev", {"family": "normal"}, "family must be"),
        (TWO_WAY, {"exclude": [(2013, 1)]}, r"C\(origin\) has no value for origin 2013"),
        (TWO_WAY, {"tail": "formula"}, r"C\(dev\) has no value for dev 8"),
        ("paid ~ C(origin)", {"tail": "formula"}, "do not decay"),
    ],
)
def test_refusals_name_the_term(formula, options, message):
    with pytest.raises((gr.ModelError, gr.DataError), match=message):
        gr.GLM(formula, load("uk_motor"), **options).fit()


@pytest.mark.parametrize("name", ["C", "a ~ b", "1/0", "it's"])
def test_a_columns_name_is_never_evaluated(name):
    tri = gr.Triangle.from_wide(load("uk_motor").to_wide(), cumulative=True, name=name)
    close(
        gr.ODP(tri).fit().total["se"],
        reference("uk_motor")["glm"]["odp"]["total"]["prediction_error"],
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("C(origin) + log(dev)", {"tail": "formula"}, "depends on where it is cut"),
        (TWO_WAY, {"weights": "0.8 ** (10 - calendar)"}, "shrinks the process error"),
    ],
)
def test_an_extrapolation_that_decides_the_result_gets_a_warning(formula, options, message):
    with pytest.warns(gr.ReserveWarning, match=message):
        gr.GLM(formula, load("taylor_ashe"), **options).fit()


@given(st.integers(0, 3), st.integers(0, 2), st.sampled_from(["odp", "gamma"]))
def test_an_exclusion_equals_a_deletion(row, column, family):
    increments = load("uk_motor").to_array(cumulative=False).copy()
    increments[row, column] = np.nan
    with pytest.warns(gr.ReserveWarning, match="is unknown"):
        deleted = gr.GLM(
            TWO_WAY, gr.Triangle.from_wide(increments, cumulative=False), family=family
        ).fit()
    excluded = gr.GLM(
        TWO_WAY, load("uk_motor"), family=family, exclude=[(2007 + row, column + 1)]
    ).fit()
    close(deleted.reserves[["reserve", "se"]], excluded.reserves[["reserve", "se"]])
    close(*(gr.bootstrap(res, 20, rng=1).draws for res in (deleted, excluded)))
