import numpy as np
import pytest
import statsmodels.api as sm

import glmreserve as gr
from glmreserve.contract.batch import Batch
from tests.support import close, doubts_allowed, load, thin_data, within_noise

pytestmark = thin_data


@pytest.fixture(scope="module")
def res():
    return gr.Schnieper(load("schnieper")).fit()


def with_total(result, figure):
    return [*result.reserves[figure].iloc[1:], result.total[figure]]


def test_published_reserves_and_errors(res):
    close(with_total(res, "reserve"), [4.4, 4.8, 32.9, 60.3, 77.2, 104.3, 283.9], atol=0.05)
    close(np.take(with_total(res, "se"), [0, 1, 2, 6]), [9.5, 14.3, 29.8, 122.0], atol=0.05)
    close(res.reserves["latest"], [79.5, 60.0, 96.5, 46.9, 52.7, 29.4, 19.1])


def test_the_recursion_equals_an_independent_prototype(res):
    close(with_total(res, "se")[3:6], [41.2002, 43.5084, 49.2033], atol=1e-3)
    close(
        with_total(res, "process_se"),
        [6.3224, 10.0464, 24.7474, 33.2512, 36.0892, 40.1120, 69.0679],
        atol=1e-3,
    )
    close(
        with_total(res, "parameter_se"),
        [7.0595, 10.1761, 16.6278, 24.3273, 24.3012, 28.4954, 100.5853],
        atol=1e-3,
    )
    close([part.total["reserve"] for part in res.parts.values()], [-11.98, 295.92], atol=0.005)


@pytest.mark.parametrize(("rule", "error"), [("log-linear", 15.36), (0, 0)])
def test_other_rules_for_the_last_scales(rule, error):
    with doubts_allowed():
        res = gr.Schnieper(load("schnieper"), last_sigma=rule).fit()
    close(res.reserves.loc[2, "se"], error, atol=0.01)


def test_the_bootstrap_matches_liu_and_verrall(res):
    sim = gr.bootstrap(res, 10_000, rng=1)
    close(sim.total["reserve"], 285.8, atol=7)
    close(np.take(with_total(sim, "se"), [0, 1, 6]), [9.361, 14.399, 122.893], rtol=0.04)
    close(with_total(sim, "se"), with_total(res, "se"), rtol=0.04)
    assert "negative ultimate" in sim.notes[-1]
    estimation = with_total(gr.bootstrap(res, 10_000, process=False, rng=1), "se")
    close(estimation, [6.929, 10.040, 16.183, 23.689, 23.629, 27.677, 98.017], rtol=0.06)
    close(estimation, with_total(res, "parameter_se"), rtol=0.03)


def test_the_parts_have_their_analytic_errors(res):
    for name, part in gr.bootstrap(res, 10_000, method="parametric", rng=1).parts.items():
        within_noise(part, "se", res.parts[name].total["se"])


def test_there_are_two_pools(res):
    assert res.resid().dropna().groupby("sample").size().to_dict() == {"new": 27, "decrease": 20}


def test_the_batched_refit_equals_statsmodels(res):
    y = {
        name: np.random.default_rng(1).normal(s.mean, s.sd)[:, None]
        for name, s in res.samples.items()
    }
    params = res.refit(Batch(res.samples, 1, y))
    for name, slope, row in (("new", "lambda", 2), ("decrease", "delta", 1)):
        model = res.regressions[f"{name} 3"].model
        plain = sm.WLS(y[name][res.samples[name].cells.dev == 2], model.exog, model.weights).fit()
        close(params[slope][row], plain.params)


def test_a_blank_first_decrease_is_zero():
    frame = load("schnieper").to_frame(cumulative=False)
    frame.loc[frame["dev"] == 1, "decrease"] = np.nan
    close(
        gr.Schnieper(gr.Triangle(frame, cumulative=False)).fit().total["reserve"],
        283.9377,
        atol=1e-4,
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="exposure"), "needs an exposure"),
        (
            lambda f: f.assign(exposure=f.exposure.where(f.origin != 3, 0)),
            "origin 3 is missing or not positive",
        ),
        (lambda f: f.assign(exposure=f.exposure.where(f.origin != 3)), "origin 3 is missing"),
        (lambda f: f.assign(decrease=f.decrease.where(f.index != 6)), "do not match"),
        (lambda f: f.assign(decrease=f.decrease + 1), "zero at the first age"),
    ],
)
def test_bad_data_are_refused(change, message):
    frame = change(load("schnieper").to_frame(cumulative=False))
    with pytest.raises(gr.DataError, match=message):
        gr.Schnieper(gr.Triangle(frame, cumulative=False)).fit()
