"""The wild scheme, and what a simulation gives besides the reserve."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, special

import glmreserve as gr
from tests.contract.own import EXPOSED, Additive
from tests.support import close, doubts_allowed, load

TA = load("taylor_ashe")


@pytest.mark.parametrize("cluster", [None, "calendar", "origin"])
def test_the_wild_scheme_has_the_variance_of_the_bias_reduced_sandwich(cluster):
    res = Additive(EXPOSED).fit()
    sample, wls = res.samples["paid"], res.regressions["paid"]
    x, residuals = wls.model.wexog[:-1, :-1], wls.wresid[:-1]  # the last age fits exactly
    groups = np.arange(27) if cluster is None else sample.cells.position(cluster)[:-1]
    bread = np.linalg.inv(x.T @ x)
    variance = np.zeros(6)
    for label in np.unique(groups):
        at = groups == label
        restored = linalg.fractional_matrix_power(np.eye(at.sum()) - x[at] @ bread @ x[at].T, -0.5)
        variance += (bread @ x[at].T @ restored @ residuals[at]) ** 2
    if cluster is None:
        close(variance, np.diag(sm.OLS(wls.model.wendog[:-1], x).fit().cov_HC2))
    draws = gr.bootstrap(res, 20_000, method="wild", cluster=cluster, rng=1).param_draws
    # A variance has a relative error of at most sqrt(2 / n) under these light tails.
    close(draws.var().iloc[:7], [*variance, wls.bse[-1] ** 2], rtol=4 * np.sqrt(2 / 20_000))


def test_clusters_that_the_model_absorbs_lose_no_error():
    res = gr.ODP(TA).fit()
    sim = gr.bootstrap(res, 4000, cluster="origin", process=False, rng=1)
    assert 0.8 < sim.total["se"] / res.total["parameter_se"] < 1.2
    assert "wild (by origin)" in str(sim.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pairs", "cluster": "origin"}, "cluster= goes with"),
        ({"cluster": "year"}, "cluster must be one of"),
        ({"method": "wild", "correlation": gr.CalendarAR1(0.2)}, "correlation= goes with"),
    ],
)
def test_options_that_do_not_go_with_the_wild_scheme(options, message):
    with pytest.raises(gr.ModelError, match=message):
        gr.bootstrap(gr.ODP(TA).fit(), **options)


@pytest.mark.parametrize("method", ["residual", "pairs", "parametric", "wild"])
@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_apply_refits_the_replicates_own_pseudo_data(model, method):
    sim = gr.bootstrap(model(load("uk_motor")).fit(), 50, method=method, process=False, rng=1)
    close(sim.apply(lambda fit: fit.total["reserve"], n=6), sim.draws.sum(axis=1)[:6], rtol=1e-6)


def test_apply_takes_any_statistic_of_the_statsmodels_results():
    sim = gr.bootstrap(gr.Mack(TA).fit(), 50, rng=1)
    table = sim.apply(lambda fit: {"f": fit.regressions["1-2"].params.iloc[0], "one": 1}, n=4)
    assert list(table.columns) == ["f", "one"]
    close(table["f"], sim.param_draws["factor[1-2]"][:4])
    with pytest.raises(ZeroDivisionError):
        sim.apply(lambda fit: 1 / 0, n=1)
    with pytest.raises(gr.ModelError, match="at most the 50"):
        sim.apply(len, n=51)


def test_conf_int_is_the_normal_interval_of_a_linear_estimate():
    res = gr.Mack(TA).fit()
    bounds = gr.bootstrap(res, 20_000, method="parametric", rng=1).conf_int(0.9)
    assert bounds.index.equals(res.params.index)
    factor, se = res.factors["factor"].to_numpy(), res.factors["se"].to_numpy()
    z = (bounds.iloc[:9].to_numpy() - factor[:, None]) / se[:, None]
    # A 5% quantile of n normal draws has a standard error of 2.11 / sqrt(n).
    close(z, np.tile(special.ndtri([0.05, 0.95]), (9, 1)), atol=4 * 2.11 / np.sqrt(20_000))


def test_an_effect_that_often_sinks_to_zero_has_no_lower_bound():
    sim = gr.bootstrap(gr.ODP(TA).fit(), 4000, rng=1)
    assert sim.param_draws["C(dev)[T.10]"].isna().mean() > 0.05
    lower, upper = sim.conf_int(0.9).loc["C(dev)[T.10]"]
    assert lower == -np.inf
    assert np.isfinite(upper)


@pytest.mark.parametrize("tail", [None, 1.05])
def test_cell_draws_add_up_by_origin_and_have_the_models_moments(tail):
    with doubts_allowed():
        res = gr.ODP(TA, tail=tail).fit()
    sim = gr.bootstrap(res, 5000, parameter=False, rng=1)
    cells = sim.cell_draws
    by_origin = cells.T.groupby(level="origin").sum().T
    close(by_origin, sim.draws[by_origin.columns])
    mean = res.predict(cumulative=False).loc[10, 2]
    close(cells[10, 2].mean(), mean, atol=4 * np.sqrt(res.scale * mean / 5000))
