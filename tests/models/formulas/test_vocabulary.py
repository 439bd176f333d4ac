"""The words of a formula: previous, label, covariates and namespace; and R users' slips."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmreserve as gr
from tests.support import close, load, within_noise

TA, MOTOR = load("taylor_ashe"), load("uk_motor")
VERRALL = "paid ~ C(dev) + offset(log(previous(paid)))"
POISSON = sm.families.Poisson()


def test_verralls_recursive_model_is_the_chain_ladder_with_macks_formula():
    res, mack = gr.GLM(VERRALL, TA).fit(), gr.Mack(TA).fit()
    close(res.reserves["reserve"], mack.reserves["reserve"])
    # Mack's recursion, with sigma^2 = phi (f - 1).
    factors, square = mack.params.iloc[:9].to_numpy(), mack.predict().to_numpy()
    ahead = np.add.outer(range(10), range(9)) >= 9
    starts, seen = square[:, :-1] * ahead, (square[:, :-1] * ~ahead).sum(axis=0)
    later = np.r_[np.cumprod(factors[::-1])[::-1][1:], 1] ** 2 * res.scale * (factors - 1)
    close(res.total["process_se"] ** 2, later @ starts.sum(axis=0), rtol=1e-6)
    close(res.total["parameter_se"] ** 2, later @ (starts.sum(axis=0) ** 2 / seen), rtol=1e-6)
    within_noise(gr.bootstrap(res, 4000, method="parametric", rng=1), "se", res.total["se"])


def test_a_recursive_regressor_is_projected_step_by_step():
    res = gr.GLM("paid ~ dev + log(previous(paid))", MOTOR, exclude=[(2008, 3)]).fit()
    cells = MOTOR.table().assign(before=lambda t: t.groupby("origin").paid.cumsum() - t.paid)
    cells = cells.query("dev > 1 and not (origin == 2 and dev == 3)")
    plain = smf.glm("paid ~ dev + np.log(before)", cells, family=POISSON).fit(tol=1e-13)
    paid = MOTOR.latest().iloc[-1]
    for dev in range(2, 8):
        paid += plain.predict(pd.DataFrame({"dev": [dev], "before": [paid]}))[0]
    close(res.reserves["ultimate"].iloc[-1], paid)


@pytest.mark.parametrize("options", [{}, {"correlation": gr.OriginAR1(0.2)}], ids=["GLM", "GEE"])
def test_refits_on_regenerated_regressors_are_real_fits(options):
    kind = gr.GEE if options else gr.GLM
    formula = "paid ~ dev + log(previous(paid))"
    res = kind(formula, MOTOR, weights="1000 / sqrt(previous(paid))", **options).fit()
    sim = gr.bootstrap(res, 4, conditional=False, method="parametric", process=False, rng=1)
    close(sim.apply(lambda fit: fit.total["reserve"]), sim.draws.sum(axis=1), rtol=1e-6)
    assert not any("real fit" in note for note in gr.bootstrap(res, 4, horizon=1, rng=1).notes)


def test_label_gives_the_period_as_written():
    res = gr.GLM("paid ~ C(dev) + np.maximum(label(calendar) - 2010, 0)", MOTOR).fit()
    close(res.total["reserve"], 28_574.6, atol=0.05)
    assert "np.maximum(label(calendar) - 2010, 0)" in res.params


def test_quarters_are_labelled_by_text():
    frame = TA.to_frame().assign(dev=lambda f: 3 * f.dev)
    frame["origin"] = pd.period_range("2020Q1", periods=10, freq="Q")[frame["origin"] - 1]
    tri = gr.Triangle(frame, cumulative=True)
    named = gr.GLM("C(dev) + I(label(calendar) >= '2021Q2')", tri).fit()
    close(named.reserves, gr.GLM("C(dev) + I(calendar >= 6)", tri).fit().reserves)
    with pytest.raises(gr.ModelError, match="2020Q3 are text"):
        gr.GLM("C(dev) + I(label(calendar) - 2021)", tri).fit()
    for text in ("2021 Q2", "2021q2", "2021"):
        with pytest.raises(gr.ModelError, match="not written as the labels are"):
            gr.GLM(f"C(dev) + I(label(calendar) >= '{text}')", tri).fit()


def by_cell(values):
    return pd.DataFrame(values, MOTOR.origins, MOTOR.devs)


def test_a_covariate_by_cell_may_be_wide_or_long():
    time = by_cell(np.sqrt(np.add.outer(0.1 * np.arange(7), np.arange(7.0))))
    expected = gr.GLM("C(origin) + sqrt(0.1 * (origin - 1) + dev - 1)", MOTOR).fit()
    for given in (time, time.T, time.stack(), time.stack().swaplevel().sample(frac=1)):
        res = gr.GLM("C(origin) + time", MOTOR, covariates={"time": given}).fit()
        close(res.reserves, expected.reserves)
    with pytest.raises(gr.DataError, match=r"'time' has no value for \(origin 2013, dev 7\)"):
        gr.GLM("C(origin) + time", MOTOR, covariates={"time": time.stack().iloc[:-1]}).fit()


def test_another_column_needs_its_future():
    counts = by_cell(np.add.outer(np.arange(7), 40.0 / np.arange(1, 8)))
    frame = MOTOR.to_frame(cumulative=False).join(counts.stack().rename("n"), ["origin", "dev"])
    tri = gr.Triangle(frame, cumulative=False)
    formula = "paid ~ log(n) + sqrt(previous(n))"
    with pytest.raises(gr.DataError, match="Nothing forecasts that column"):
        gr.GLM(formula, tri).fit()
    future = counts.where(MOTOR.to_wide().isna())
    res = gr.GLM(formula, tri, covariates={"n": future}).fit()
    given = {"n": counts, "m": counts.cumsum(axis=1) - counts}
    close(res.reserves, gr.GLM("paid ~ log(n) + sqrt(m)", MOTOR, covariates=given).fit().reserves)
    assert gr.coverage(res, 3, n=20, rng=1).scores["failed"] == 0


def ramp(x, start):
    return np.maximum(x - start, 0)


def test_a_namespace_serves_the_formula_the_weights_and_an_sd():
    names = {"ramp": ramp, "k": 3, "numpy": np}
    formula = "walk(dev, sd={k} / 10) + {term}"
    res = gr.GLM(
        formula.format(k="k", term="ramp(calendar, k)"),
        TA,
        weights="numpy.minimum(dev, k)",
        namespace=names,
    ).fit()
    spelt = formula.format(k=3, term="np.maximum(calendar - 3, 0)")
    expected = gr.GLM(spelt, TA, weights="np.minimum(dev, 3)").fit()
    close(pickle.loads(pickle.dumps(res)).reserves, expected.reserves)


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("C(origin) + dev + I(dev^2)", r"I\(dev\*\*2\)"),
        ("C(origin) + dev^2", r"I\(dev\*\*2\)"),
        ("(origin + dev)^2", r"write \*\*"),
        ("C(origin) + dev + dev**2", r"I\(dev\*\*2\)"),
        ("C(dev) + np.maximum(calendar - 2010, 0)", r"is 0 in every cell.*label\(calendar\)"),
        ("C(dev) + I(calendar >= 2012)", r"is False in every cell.*label\(calendar\)"),
        ("C(dev) + C(origin < 2012)", "is True in every cell"),
        ("C(dev):I(label(origin) > 2020)", "is False in every cell"),
        ("C(dev) + offset(0.05 * (calendar > 2010))", "in every cell"),
        ("C(dev) + (1 | origin)", r"random\(origin\)"),
        ("C(dev) + I(origin > 2 & dev < 3)", "each condition in brackets"),
        ("factor(origin) + dev", r"C\(origin\)"),
        ("C(origin) + s(dev)", r"smooth\(dev\)"),
        ("C(origin) + pmax(dev - 3, 0)", "np.maximum"),
        ("C(origin) + max(dev - 3, 0)", "np.maximum"),
        ("C(dev) + C(calendar)", r"walk\(calendar\)"),
        ("C(dev) + paid", r"previous\(paid\)"),
        ("C(dev) + previous(dev)", "previous takes the name of a column"),
        ("C(dev) + previous(incurred)", "names no column"),
        ("C(dev) + I(previous(paid) > 9000)", "one number for each cell"),
        ("C(dev) + I(label(calendar) > '2010')", "drop the quotes"),
        ("C(dev) + ramp(dev)", "in namespace"),
    ],
)
def test_a_slip_is_an_error_with_its_cure(formula, cure):
    with pytest.raises(gr.ModelError, match=cure):
        gr.GLM(formula, MOTOR).fit()


def test_the_cures_work():
    square = gr.GLM("paid ~ C(origin) + dev + I(dev**2)", TA).fit()
    close(square.total["reserve"], 16.60e6, atol=5e3)
    either = gr.GLM("C(dev) + I((origin > 3) ^ (dev > 3))", TA).fit()
    close(either.reserves, gr.GLM("C(dev) + I((origin > 3) != (dev > 3))", TA).fit().reserves)


def test_a_covariate_may_not_contradict_its_column():
    frame = MOTOR.to_frame(cumulative=False).assign(n=lambda f: f.paid**0.7 + f.origin % 3)
    tri = gr.Triangle(frame, cumulative=False)
    with pytest.raises(gr.DataError, match="differs from the triangle's increments"):
        gr.GLM("paid ~ log(n)", tri, covariates={"n": gr.ODP(tri, "n").fit().predict()})


def test_an_origin_that_starts_at_zero_is_regenerated_from_its_first_payment():
    increments = TA.to_wide(cumulative=False)
    increments.loc[5, 1] = 0
    tri = gr.Triangle.from_wide(increments, cumulative=False, name="paid")
    res = gr.GLM(VERRALL, tri, exclude=[(5, 2)]).fit()
    sim = gr.bootstrap(res, 2000, method="parametric", conditional=False, rng=1)
    close(sim.total["se"], res.total["se"], rtol=0.1)
    assert res.regressions["paid"].predict(tri.table()).isna().sum() == 10 + 1


@pytest.mark.parametrize("valuation", [2010, 2013])
def test_a_square_of_years_must_be_centred(valuation):
    formula, tri = "C(dev) + label(origin) + I((label(origin) - {})**2)", MOTOR.as_of(valuation)
    with pytest.raises(gr.ModelError, match="Centre its variable"):
        gr.GLM(formula.format(0), tri).fit()
    plain = gr.GLM("C(dev) + origin + I(origin**2)", tri).fit()
    close(gr.GLM(formula.format(2010), tri).fit().reserves, plain.reserves, rtol=1e-6)


def test_a_curve_needs_no_cell_at_the_last_age():
    res = gr.GLM("paid ~ origin + dev", MOTOR, exclude=[(2007, 7)]).fit()
    plain = smf.glm("paid ~ origin + dev", MOTOR.table().query("dev < 7"), family=POISSON).fit()
    close(res.params, plain.params, rtol=1e-6)
