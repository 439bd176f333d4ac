"""A formula for each development column."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import glmreserve as gr
from tests.support import close, doubts_allowed, load, reference, shared, wide, within_noise

TA, MOTOR, LLOYDS = load("taylor_ashe"), load("uk_motor"), load("lloyds")
VOLUME = "1 / previous(paid)"
CASES = "I(previous(incurred) - previous(paid))"
EXPOSED = gr.Triangle.from_wide(
    MOTOR.to_wide(), cumulative=True, name="paid", exposure=15_000 + 1500 * np.arange(7)
)


def ladders(*columns):
    formulas = [f"{name} ~ 0 + previous({name})" for name in columns]
    return formulas, [f"1 / previous({name})" for name in columns]


def two_lines():
    frame = MOTOR.to_frame(cumulative=False).rename(columns={"paid": "a"})
    noise = np.random.default_rng(1).lognormal(0, 0.1, len(frame))
    return gr.Triangle(frame.assign(b=frame["a"] * noise / frame["dev"]), cumulative=False)


@pytest.mark.parametrize("response", ["paid", "cumulative(paid)"])
@pytest.mark.parametrize("options", [{}, {"exclude": [(3, 4)], "last_sigma": "log-linear"}])
def test_macks_formula_is_mack(response, options):
    res = gr.WLS(f"{response} ~ 0 + previous(paid)", TA, weights=VOLUME, **options).fit()
    mack = gr.Mack(TA, **options).fit()
    close(res.reserves, mack.reserves)
    close(res.total, mack.total)
    for run in ({"horizon": 1}, {"method": "pairs", "process": False}, {"conditional": False}):
        ours, theirs = (gr.bootstrap(own, 200, rng=1, **run).draws for own in (res, mack))
        close(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("data", ["taylor_ashe", "uk_motor"])
def test_an_intercept_and_log_ratios_equal_r(data):
    blocks = reference("formulas")[data]
    res = gr.WLS("paid ~ previous(paid)", load(data), weights=VOLUME).fit()
    close(res.reserves["reserve"], blocks["intercept"]["by_origin"], rtol=1e-6)
    estimates = res.coefficients["estimate"].unstack(fill_value=0)
    close(estimates.T, [blocks["intercept"][key] for key in ("intercept", "slope")], rtol=1e-6)
    assert sum("too few rows to estimate Intercept" in note for note in res.notes) == 2
    own = res.regressions["1-2"]
    close(res.coefficients.loc["1-2"][["se", "p_value"]].T, [own.bse, own.pvalues])
    res = gr.WLS("log_ratio(paid) ~ 1", load(data)).fit()
    close(res.reserves["reserve"], blocks["log_ratio"]["by_origin"], rtol=1e-6)
    close(res.params.filter(like="sigma") ** 2, blocks["log_ratio"]["variance"], rtol=1e-6)


def test_the_additive_model_has_its_closed_form():
    res = gr.WLS("paid ~ 0 + exposure", EXPOSED, weights="1 / exposure").fit()
    table, exposure = EXPOSED.to_array(cumulative=False), EXPOSED.exposure.to_numpy()
    seen, ahead = exposure @ ~np.isnan(table), exposure @ np.isnan(table)
    close(res.total["reserve"], np.nansum(table, axis=0) / seen @ ahead)
    sigma2 = res.params.filter(like="sigma") ** 2
    close(res.total["se"] ** 2, sigma2 @ (ahead + ahead**2 / seen))


def test_payments_on_case_reserves_are_each_a_ratio_of_sums():
    tri = load("quarg_mack")
    res = gr.WLS(
        [f"paid ~ 0 + {CASES}", f"incurred ~ 0 + {CASES}"], tri, weights=f"1 / {CASES}"
    ).fit()
    paid, incurred = tri.to_array("paid"), tri.to_array("incurred")
    cases = (incurred - paid)[:, :-1] + 0 * paid[:, 1:]
    rates = [np.nansum(np.diff(own), axis=0) / np.nansum(cases, axis=0) for own in (paid, incurred)]
    open_cases = (incurred - paid)[-1, 0] * np.cumprod(np.r_[1, 1 - rates[0] + rates[1]])[:-1]
    close(res.reserves["reserve"].iloc[-1], open_cases @ rates[0])
    close(res.parts["incurred"].reserves["reserve"].iloc[-1], open_cases @ rates[1])
    assert "reserve of 'paid' alone" in res.notes[0]


def test_seemingly_unrelated_lines_equal_r():
    frame = pd.read_csv(shared("data/liab.csv")).pivot(index=["origin", "dev"], columns="line")
    tri = gr.Triangle(frame["incurred"].reset_index(), cumulative=True)
    formulas, weights = ladders("GeneralLiab", "AutoLiab")
    res = gr.WLS(formulas, tri, weights=weights, sur=True).fit()
    close([own.total["reserve"] for own in res.parts.values()], [6_153_980.455, 2_061_226.079])
    errors = [own.total["se"] for own in (*res.parts.values(), res)]
    close(errors, [427_018.32, 162_782.50, 505_321.70], rtol=0.01)


def test_the_joint_step_is_statsmodels_gls():
    tri, (formulas, weights) = two_lines(), ladders("a", "b")
    res = gr.WLS(formulas, tri, weights=weights, sur=True).fit()
    x = [np.sqrt(tri.to_array(name)[:6, 0]) for name in "ab"]
    y = [tri.to_array(name, cumulative=False)[:6, 1] / own for name, own in zip("ab", x)]
    residuals = np.array([sm.OLS(*pair).fit().resid for pair in zip(y, x)])
    sigma = np.kron(residuals @ residuals.T / 5, np.eye(6))
    design = np.kron(np.eye(2), np.ones((6, 1))) * np.concatenate(x)[:, None]
    plain = sm.GLS(np.concatenate(y), design, sigma).fit(cov_type="fixed scale")
    close(res.coefficients.loc["1-2"][["estimate", "se"]].T, [plain.params, plain.bse])
    close(res.regressions["joint 1-2"].params, plain.params)


def test_a_line_beside_itself_has_twice_its_error():
    frame = MOTOR.to_frame()
    tri = gr.Triangle(frame.assign(twin=frame["paid"]), cumulative=True)
    formulas, weights = ladders("paid", "twin")
    res, mack = gr.WLS(formulas, tri, weights=weights).fit(), gr.Mack(MOTOR).fit()
    close(res.total[["reserve", "se"]], 2 * mack.total[["reserve", "se"]])
    sim = gr.bootstrap(res, 4000, rng=1)
    close(sim.parts["paid"].draws, sim.parts["twin"].draws, rtol=1e-4)
    within_noise(sim, "se", res.total["se"])


@pytest.mark.parametrize(
    "model",
    [
        lambda: gr.WLS("log_ratio(paid) ~ 1", MOTOR),
        lambda: gr.WLS("log(paid) ~ offset(log(exposure))", EXPOSED),
        lambda: gr.WLS("paid ~ 0 + exposure", EXPOSED, weights="1 / exposure"),
        lambda: gr.WLS(ladders("a", "b")[0], two_lines(), weights=ladders("a", "b")[1], sur=True),
        lambda: gr.WLS(["a ~ 1", "b ~ 0 + a"], two_lines(), total="b"),
        lambda: gr.Mack(MOTOR, weights={(2007, 2): 0.2, (2008, 3): 3, (2009, 2): 0}),
    ],
    ids=["log ratio", "log", "additive", "sur", "same cell", "weighted Mack"],
)
def test_the_public_checks_pass(model):
    with doubts_allowed():
        table = gr.check_model(model(), n=2000)
    assert table["passed"].all(), table[~table["passed"]]["note"].tolist()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("paid ~ 0 + previous(incurred)", {}, "Nothing forecasts that column"),
        (["paid ~ incurred", "incurred ~ 1"], {}, "'incurred' is a response"),
        ("paid ~ 0 + C(origin % 2)", {}, "too few for the 2 coefficients"),
        ("paid ~ I(origin > 8)", {}, "cannot be estimated from the observed rows"),
        ("paid ~ walk(origin)", {}, "is for gr.GLM"),
        ("paid ~ 1", {"sur": True}, "two or more formulas"),
        (["paid ~ 1", "paid ~ origin"], {}, "different columns"),
        (["paid ~ 1", "incurred ~ 1"], {"weights": ["dev"]}, "one for each formula"),
        ("paid ~ 1", {"weights": "origin - 2"}, r"not positive at \(origin 1, dev 1\)"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises((gr.DataError, gr.ModelError), match=message):
        gr.WLS(formula, LLOYDS, **options).fit()


def test_a_step_from_zero_is_left_out_with_a_warning():
    tri = wide("0 150 170 175 / 110 170 190 / 120 175 / 130")
    with pytest.warns(gr.ReserveWarning, match=r"infinite at \(origin 2020, dev 2\)"):
        res = gr.WLS("paid ~ 0 + previous(paid)", tri, weights=VOLUME).fit()
    close(res.params.iloc[0], 345 / 230 - 1)


@pytest.mark.parametrize("name", ["weights_latest_5_link_diagonals", "weights_one_excluded"])
def test_macks_weights_equal_r(name):
    block = reference("taylor_ashe")["mack"][name]
    res = gr.Mack(TA, weights=np.array(block["link_ratio_weights"], dtype=float)).fit()
    close(res.total[["reserve", "se"]], [block["total"][key] for key in ("reserve", "se")])


def test_a_link_ratios_weight_divides_its_variance():
    weights = TA.link_ratios() * 0 + np.arange(1.0, 11)[:, None] / 5
    res, values = gr.Mack(TA, weights=weights).fit(), TA.to_array()
    plain = sm.WLS(values[:9, 1], values[:9, 0], np.arange(1, 10) / 5 / values[:9, 0]).fit()
    close(res.factors.loc["1-2"].iloc[:3], [plain.params[0], plain.bse[0], plain.scale**0.5])
    close(
        gr.Mack(TA.as_of(8), weights=weights).fit().params.iloc[0],
        np.average(values[:7, 1] / values[:7, 0], weights=np.arange(1, 8) * values[:7, 0]),
    )
    with pytest.warns(gr.ReserveWarning, match="weights of about 100, and future ones have 1"):
        gr.Mack(TA, weights=100 * weights).fit()
    with pytest.raises(gr.ModelError, match="link_ratios"):
        gr.Mack(TA, weights=TA.to_wide())


def test_a_window_can_differ_by_age():
    res = gr.Mack(TA, exclude=gr.Exclude(keep_latest={"1-2": 3, 3: 5})).fit()
    assert res.factors["ratios"].tolist() == [3, 5, 7, 6, 5, 4, 3, 2, 1]
    values = TA.to_array()
    close(res.params.iloc[0], values[6:9, 1].sum() / values[6:9, 0].sum())


@pytest.mark.parametrize(
    ("formula", "weights"), [("paid ~ previous(paid)", VOLUME), ("log_ratio(paid) ~ 1", None)]
)
def test_company_triangles_give_finite_results(formula, weights):
    frame = pd.read_csv(shared("data/schedule_p_panel.csv"))
    frame = frame[frame["company"] % 8 == 0]
    book = gr.Portfolio(frame, by=["line", "company"], values="paid", cumulative=True).as_of(1997)
    with doubts_allowed():
        for tri in book.values():
            res = gr.WLS(formula, tri, weights=weights).fit()
            assert np.isfinite([*res.total[:6], *gr.bootstrap(res, 50, rng=1).total[:6]]).all()


@pytest.mark.parametrize("formula", ["paid ~ 0 + previous(paid)", "log_ratio(paid) ~ 1"])
def test_a_latest_value_of_zero_warns_and_adds_no_error(formula):
    rows = "100 150 170 175 / 110 170 190 / 120 175"
    with pytest.warns(gr.ReserveWarning, match="latest 'paid' of origin 2023 is zero"):
        res = gr.WLS(formula, wide(f"{rows} / 0"), weights="1 / sqrt(previous(paid))").fit()
    without = gr.WLS(formula, wide(rows), weights="1 / sqrt(previous(paid))").fit()
    close(res.total, without.total)


def test_a_weight_that_the_data_make_negative_counts_by_its_size():
    tri = wide("-10 150 170 175 / 110 170 190 / 120 175 / 130")
    with pytest.warns(gr.ReserveWarning, match=r"negative at \(origin 2020, dev 2\)"):
        res = gr.WLS("paid ~ 0 + previous(paid)", tri, weights=VOLUME).fit()
    close(res.params.iloc[0], (-160 + 60 + 55) / 240)
