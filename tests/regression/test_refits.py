"""Each batched refit against statsmodels on the same pseudo data."""

import numpy as np
import pytest
import statsmodels.api as sm

import glmreserve as gr
from glmreserve.contract.batch import Batch
from glmreserve.regression.params import Events
from glmreserve.regression.solvers.irls import Newton
from glmreserve.results.refitting import method_of
from tests.support import close, load

SIZE = 4
TWO_WAY = "C(origin) + C(dev)"


def coefficients(res, params):
    method = method_of(res)
    return method.labelled(method.state_from(params, Batch({}, 1)))[1]


def pseudo(res, weighted):
    rng = np.random.default_rng(1)
    shapes = {name: (len(sample), SIZE) for name, sample in res.samples.items()}
    responses = {
        name: sample.mean[:, None] + sample.sd[:, None] * rng.uniform(-0.9, 1.5, shapes[name])
        for name, sample in res.samples.items()
    }
    weights = {name: rng.gamma(2, 0.5, shape) for name, shape in shapes.items() if weighted}
    return Batch(res.samples, SIZE, responses, weights)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("alpha", [0, 1, 2])
def test_mack(alpha, weighted):
    res = gr.Mack(load("taylor_ashe"), alpha=alpha, exclude=[(2, 3)]).fit()
    data, cells = pseudo(res, weighted), res.samples["paid"].cells
    params, x = res.refit(data), res.triangle.to_array()[cells.origin, cells.dev - 1]
    weights = data.weights("paid") if weighted else np.ones((len(x), SIZE))
    for k in range(SIZE):
        for dev in range(1, 9):
            rows = cells.dev == dev
            y, w = data.response("paid")[rows, k], weights[rows, k] * x[rows] ** (alpha - 2)
            plain = sm.WLS(y, x[rows], weights=w).fit()
            close(params["factor"][dev - 1, k], plain.params[0])
            close(params["sigma"][dev - 1, k] ** 2, plain.scale)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (TWO_WAY, {}),
        (TWO_WAY, {"exclude": [(2, 3), (5, 1)]}),
        (TWO_WAY, {"weights": "dev", "offset": "log(origin)"}),
        (TWO_WAY, {"family": "gamma"}),
        (TWO_WAY, {"family": gr.Tweedie(1.5)}),
        (TWO_WAY, {"family": gr.NegativeBinomial(0.1)}),
        ("C(origin) + dev + log(dev)", {}),
        ("bs(dev, df=4) + calendar", {"offset": "log(origin + dev)"}),
    ],
)
def test_glm(formula, options, weighted):
    res = gr.GLM(formula, load("taylor_ashe"), **options).fit()
    data, model = pseudo(res, weighted), res.regressions["paid"].model
    ours = coefficients(res, res.refit(data))
    for k in range(SIZE):
        weights = model.var_weights * (data.weights("paid")[:, k] if weighted else 1)
        plain = sm.GLM(
            data.response("paid")[:, k],
            model.exog,
            model.family,
            getattr(model, "offset", None),
            var_weights=weights,
        )
        close(ours[:, k], plain.fit(tol=1e-11, tol_criterion="params").params, atol=1e-8)


def test_the_fast_two_way_path_equals_the_general_one():
    res = gr.ODP(load("taylor_ashe")).fit()
    general = Newton(method_of(res).regression.design, res.family)
    general.fit(res.samples["paid"].response)
    data = pseudo(res, False)
    expected = general.future_means(general.refit(data.response("paid"), None, Events(SIZE)))
    method = method_of(res)
    state = method.state_from(res.refit(data), data)
    close(method.flows(state, res.future)["total"], expected)
    close(method.totals(state).pool.gains, res.future.by_origin @ expected)


def test_a_negative_margin_takes_the_boundary_solution():
    res = gr.GLM("C(dev) + origin", load("taylor_ashe")).fit()
    sample, events = res.samples["paid"], Events(1)
    y = np.where(sample.cells.dev == 8, -1000.0, sample.response)
    params = res.refit(Batch(res.samples, 1, {"paid": y[:, None]}, count=events))
    kept = sample.cells.dev != 8
    design = np.delete(res.regressions["paid"].model.exog[kept], 8, axis=1)
    plain = sm.GLM(y[kept], design, sm.families.Poisson()).fit(tol=1e-13)
    found = coefficients(res, params)[:, 0]
    close(np.delete(found, 8), plain.params)
    assert found[8] == -np.inf
    assert not method_of(res).regression.solver.future_means(params)[res.future.dev == 8].any()
    assert list(events.counts().values()) == [1]
