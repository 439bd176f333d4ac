import numpy as np
import pytest

import glmreserve as gr
from tests.support import close, load


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_two_copies_drawn_synchronously_show_no_diversification(model):
    res = model(load("taylor_ashe")).fit()
    both = gr.aggregate({"a": res, "b": res}, 2000, process=False, rng=1)
    assert both.draws["a"].equals(both.draws["b"])
    close(both.diversification()["benefit"], 0, atol=1e-6)
    close(
        both.parts["a"].total["se"],
        res.total["parameter_se"],
        rtol=0.03,
        atol=4 * both.parts["a"].mc_error()["se"],
    )


def test_process_error_stays_independent_between_lines():
    res = gr.Mack(load("taylor_ashe")).fit()
    both = gr.aggregate({"a": res, "b": res}, 10_000, rng=1)
    close(
        both.draws.corr().iloc[0, 1],
        (res.total["parameter_se"] / res.total["se"]) ** 2,
        atol=4 / 100,
    )


def test_lines_with_different_rows_draw_the_same_cells():
    tri = load("taylor_ashe")
    lines = {"all": gr.ODP(tri).fit(), "fewer": gr.ODP(tri, exclude=[(1, 1)]).fit()}
    assert gr.aggregate(lines, 1000, process=False, rng=1).draws.corr().iloc[0, 1] > 0.95


def test_independent_lines_add_in_variance():
    res = gr.Mack(load("uk_motor")).fit()
    both = gr.aggregate({"a": res, "b": res}, 10_000, dependence="independent", rng=1)
    close(both.total["se"] ** 2, (both.reserves["se"] ** 2).sum(), rtol=4 / 100)
    assert both.diversification(measure="tvar")["share"] > 0.2
    close(both.cashflow().sum(), both.total["reserve"])


@pytest.mark.parametrize("rho", [-0.4, 0.7, 1])
def test_a_rank_correlation_is_met_and_keeps_each_line(rho):
    sims = {
        name: gr.bootstrap(gr.Mack(load(name)).fit(), 5000, rng=1) for name in ("raa", "uk_motor")
    }
    both = gr.aggregate(sims, dependence=np.array([[1, rho], [rho, 1]]), rng=1)
    close(both.draws.corr("spearman").iloc[0, 1], rho, atol=4 / 5000**0.5)
    close(np.sort(both.draws["raa"]), np.sort(sims["raa"].draws.sum(axis=1)))
    assert both.discount(0).draws.equals(both.draws)


def test_what_cannot_be_joined_is_refused():
    fits = {name: gr.Mack(load(name)).fit() for name in ("raa", "uk_motor", "mw2008")}
    for dependence, message in (
        ("synchronous", "same origins"),
        (-0.9, "not positive definite"),
        (2, "between"),
    ):
        with pytest.raises(gr.ModelError, match=message):
            gr.aggregate(fits, 10, dependence=dependence)


def test_synchronous_lines_do_not_share_their_priors():
    res = gr.Mack(load("uk_motor"), tail=gr.Tail(1.05, se=0.05, sigma=0)).fit()
    first, second = (
        sim.param_draws for sim in gr.aggregate({"a": res, "b": res}, 2500, rng=1).parts.values()
    )
    assert first["factor[1-2]"].equals(second["factor[1-2]"])
    assert abs(first["tail"].corr(second["tail"])) < 4 / 50


def test_simulations_on_different_bases_are_not_added():
    res = gr.Mack(load("uk_motor")).fit()
    sim = gr.bootstrap(res, 50, rng=1)
    for other in (sim.discount(0.03), gr.bootstrap(res, 50, horizon=1, rng=1)):
        with pytest.raises(gr.ModelError, match="same horizon"):
            gr.aggregate({"a": sim, "b": other}, dependence=0)
    with pytest.raises(gr.ModelError, match="given as fits"):
        gr.aggregate({"a": sim, "b": sim}, dependence=0, horizon=1)
