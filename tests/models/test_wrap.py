import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib import pyplot
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import glmreserve as gr
from glmreserve.errors import quietly
from tests.contract.own import EXPOSED
from tests.support import close, doubts_allowed, load

TA, MOTOR = load("taylor_ashe"), load("uk_motor")
TWO_WAY, LOGS = "paid ~ C(origin) + C(dev)", "np.log(paid) ~ C(origin) + C(dev)"
POISSON = sm.families.Poisson()


def poisson(tri, formula=TWO_WAY, **options):
    return gr.wrap(smf.glm(formula, tri.table(), family=POISSON).fit(), tri, **options)


def pipeline(cells):
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    steps = make_pipeline(make_column_transformer((encoder, ["origin", "dev"])), LinearRegression())
    return steps.fit(cells, np.log(cells["paid"]), linearregression__sample_weight=cells["weight"])


def lognormal_reserve(fitted, tri, df):
    cells = tri.table()
    sigma2 = ((np.log(cells["paid"]) - fitted.predict(cells)) ** 2).sum() / df
    return np.exp(fitted.predict(tri.table(future=True)) + sigma2 / 2).sum()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "residual"},
        {"residual": "deviance"},
        {"method": "pairs"},
        {"method": "parametric"},
        {"method": "wild", "cluster": "calendar"},
        {"correlation": gr.CalendarAR1(0.3)},
        {"dispersion": [[1, 2], range(3, 8)]},
        {"horizon": 1},
    ],
    ids=str,
)
def test_a_quasi_poisson_glm_is_the_odp_replicate_by_replicate(options):
    ours, odp = (
        gr.bootstrap(res, 30, process="normal", rng=1, **options)
        for res in (poisson(MOTOR), gr.ODP(MOTOR).fit())
    )
    close(ours.draws, odp.draws, atol=1e-4 * odp.total["se"])


def test_it_differs_from_the_odp_only_where_a_margin_is_negative():
    res, odp = poisson(TA), gr.ODP(TA).fit()
    close(res.reserves["reserve"], odp.reserves["reserve"], rtol=1e-7)
    close(res.resid("standardized"), odp.resid("standardized"), atol=1e-6)
    ours, theirs = (gr.bootstrap(own, 150, process=False, rng=1) for own in (res, odp))
    assert "negative increments at zero" in " ".join(ours.notes)
    for figure in ("reserve", "se"):
        assert abs(ours.total[figure] - theirs.total[figure]) < theirs.mc_error()[figure]


def test_a_log_response_is_recognised_in_any_row_order():
    ols = smf.ols(LOGS, TA.table().sample(frac=1, random_state=1)).fit()
    res = gr.wrap(ols, TA)
    close(res.total["reserve"], lognormal_reserve(ols, TA, 36))
    assert res.regressions["paid"] is ols
    close(res.params.iloc[:-1], ols.params)


def test_weights_offsets_and_the_users_names_reach_the_future():
    def ramp(dev):
        return np.minimum(dev, 4)

    cells = EXPOSED.table()
    formula = "paid ~ ramp(dev) + dev"
    options = {"exposure": cells["exposure"], "var_weights": 1 / cells["dev"]}
    fitted = smf.glm(formula, cells, family=POISSON, **options).fit()
    ours = gr.GLM(
        "np.minimum(dev, 4) + dev", EXPOSED, offset="log(exposure)", weights="1 / dev"
    ).fit()
    res = gr.wrap(fitted, EXPOSED)
    close(res.reserves["reserve"], ours.reserves["reserve"], rtol=1e-6)
    close(
        *(
            gr.bootstrap(own, 10, horizon=1, process="normal", rng=1).draws.iloc[:, :2]
            for own in (res, ours)
        ),
        rtol=1e-5,
    )
    formula = "paid ~ np.minimum(dev, 4) + dev"
    by_function = gr.wrap(
        lambda rows: smf.glm(formula, rows, family=POISSON, offset=np.log(rows["exposure"])).fit(),
        EXPOSED,
    )
    plain = gr.GLM("np.minimum(dev, 4) + dev", EXPOSED, offset="log(exposure)").fit()
    close(by_function.total["reserve"], plain.total["reserve"], rtol=1e-6)


def test_a_gee_brings_its_correlation():
    working = sm.cov_struct.Exchangeable()
    fitted = smf.gee(TWO_WAY, "calendar", TA.table(), family=POISSON, cov_struct=working).fit()
    res = gr.wrap(fitted, TA)
    close(res.total["reserve"], fitted.predict(TA.table(future=True)).sum(), rtol=1e-6)
    assert isinstance(res.correlation, gr.CalendarExchangeable)
    close(res.correlation.rho, working.dep_params, rtol=1e-4)
    assert "CalendarExchangeable" in str(gr.bootstrap(res, 5, method="pairs", rng=1).summary())


@pytest.mark.parametrize("model", [smf.rlm, smf.quantreg])
def test_robust_fits(model):
    res = gr.wrap(lambda cells: model(LOGS, cells).fit(), MOTOR)
    with quietly():
        close(res.total["reserve"], lognormal_reserve(model(LOGS, MOTOR.table()).fit(), MOTOR, 15))
    assert gr.bootstrap(res, 5, rng=1).total["parameter_se"] > 0
    with pytest.raises(gr.ModelError, match=r"ignores them.*cells\['weight'\]"):
        gr.bootstrap(res, 5, method="pairs")


def test_a_mixed_model_forecasts_with_its_random_effects():
    res = gr.wrap(lambda c: smf.mixedlm("np.log(paid) ~ C(dev)", c, groups="origin").fit(), MOTOR)
    fitted, future = res.regressions["paid"], MOTOR.table(future=True)
    effects = future["origin"].map({key: own.iloc[0] for key, own in fitted.random_effects.items()})
    means = np.exp(fitted.predict(future) + effects + res.params["dispersion"] / 2)
    close(res.total["reserve"], means.sum())
    assert 15 < res.samples["paid"].df[0] < 21


def test_a_penalised_fit_has_the_degrees_of_freedom_of_its_hat_matrix():
    res = gr.wrap(lambda c: smf.ols(LOGS, c).fit_regularized(alpha=0.01, L1_wt=0), MOTOR)
    x = smf.ols(LOGS, MOTOR.table()).exog
    spare = np.eye(28) - x @ np.linalg.solve(x.T @ x + 0.28 * np.eye(13), x.T)
    close(res.samples["paid"].df[0], (spare**2).sum(), rtol=1e-5)


def test_a_pipeline_equals_the_same_model_in_statsmodels():
    ours = gr.wrap(pipeline, MOTOR, "paid", transform="log")
    plain = gr.wrap(smf.ols(LOGS, MOTOR.table()).fit(), MOTOR)
    close(ours.resid("standardized"), plain.resid("standardized"), atol=1e-6)
    for options in ({"method": "pairs"}, {"horizon": 1}):
        close(*(gr.bootstrap(res, 5, rng=1, **options).draws for res in (ours, plain)), rtol=1e-6)


def test_every_other_feature_takes_it(tmp_path):
    res, odp = poisson(MOTOR, tail="exponential"), gr.ODP(MOTOR, tail="exponential").fit()
    close(res.total["reserve"], odp.total["reserve"], rtol=1e-6)
    changes = (
        gr.sensitivity(own, by="calendar", n=3, rng=1)["reserve_change"] for own in (res, odp)
    )
    close(*changes, rtol=1e-5)
    test = gr.backtest(TA, lambda tri: gr.bootstrap(poisson(tri), 20, rng=1), holdout=1)
    assert test.scores["failed"] == 0
    assert gr.plot(res, "residuals").axes
    pyplot.close("all")
    page = gr.report(gr.bootstrap(res, 20, rng=1), tmp_path / "wrapped.html").read_text()
    assert "C(origin) + C(dev)" in page
    assert gr.check_model(gr.wrap(smf.ols(LOGS, MOTOR.table()).fit(), MOTOR), n=1000)[
        "passed"
    ].all()


def test_an_exclusion_may_be_made_before_or_after_the_fit():
    cells = MOTOR.table()
    kept = cells.query("origin != 2 or dev != 2")
    wanted = gr.ODP(MOTOR, exclude=[(2008, 2)]).fit().total["reserve"]
    for rows in (cells, kept):
        res = gr.wrap(smf.glm(TWO_WAY, rows, family=POISSON).fit(), MOTOR, exclude=[(2008, 2)])
        close(res.total["reserve"], wanted, rtol=1e-6)


def ols(formula, cells=None):
    return smf.ols(formula, MOTOR.table() if cells is None else cells).fit()


def nearest(cells):
    return KNeighborsRegressor(1).fit(cells[["origin", "dev"]], cells["paid"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ols(LOGS, TA.table()), r"other data.*triangle\.table"),
        (lambda: ols(LOGS, MOTOR.to_frame()), "other data"),
        (lambda: ols(LOGS, MOTOR.table().iloc[1:]), "exclude="),
        (lambda: ols(LOGS, MOTOR.table().eval("paid = paid * 2")), "neither the increments"),
        (lambda: ols("np.sqrt(paid) ~ dev"), "neither the increments"),
        (lambda: ols("paid ~ dev", MOTOR.table().astype({"dev": "category"})), "does not give"),
        (lambda: ols("paid ~ age", MOTOR.table().eval("age = dev")), "future cells"),
        (lambda: ols("paid ~ C(calendar)"), "cannot predict the future"),
        (lambda: ols("paid ~ dev + np.maximum(calendar - 7, 0)"), "cannot estimate"),
        (lambda: ols("paid ~ I(dev - dev.mean())"), "depends on the other cells"),
        (lambda: smf.wls(LOGS, MOTOR.table(), weights=np.arange(1, 29)).fit(), "constant within"),
        (lambda: smf.rlm(LOGS, MOTOR.table()).fit(), "Pass a function"),
        (
            lambda: smf.ols(LOGS, MOTOR.table()).fit_regularized(alpha=0.1, L1_wt=0),
            "Pass a function",
        ),
        (lambda: sm.OLS(MOTOR.table()["paid"], np.ones(28)).fit(), "fitted to arrays"),
        (lambda: lambda cells: ols(LOGS, cells.iloc[1:]), "exclude="),
        (lambda: lambda cells: 3, "with predict"),
        (lambda: lambda cells: cells["premium"], "function fails"),
        (lambda: pipeline, "transform='log'"),
        (lambda: nearest, "passes through every observation"),
    ],
)
def test_what_cannot_be_wrapped_is_refused_with_the_cure(make, message):
    with quietly():
        model = make()
    with doubts_allowed(), pytest.raises(gr.ModelError, match=message):
        gr.wrap(model, MOTOR)


def test_a_lambdas_formula_finds_its_names_in_another_process():
    script = {"__name__": "__main__", "smf": smf, "np": np}
    function = eval("lambda cells: smf.ols('np.log(paid) ~ C(origin) + dev', cells).fit()", script)
    res = gr.wrap(function, MOTOR)
    one, two = (gr.bootstrap(res, 4, rng=1, n_jobs=jobs).draws for jobs in (1, 2))
    close(one, two)


def test_a_wrapped_formula_can_be_pickled():
    sim = gr.bootstrap(gr.wrap(ols(LOGS), MOTOR), 4, rng=1)
    close(pickle.loads(pickle.dumps(sim)).cashflow(), sim.cashflow())


def test_many_repaired_replicates_warn():
    raa = load("raa")
    with quietly():
        res = poisson(raa, "incurred ~ C(origin) + C(dev)")
    with pytest.warns(gr.ReserveWarning, match="negative increments at zero"):
        gr.bootstrap(res, 30, rng=1)
