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


@pytest.mark.parametrize(
    ("model", "options"), [(gr.Mack, {}), (gr.Mack, {"horizon": 1}), (gr.ODP, {}), (gr.Trend, {})]
)
def test_a_line_aggregated_with_itself_has_no_benefit(model, options):
    res = model(load("taylor_ashe"), tail=gr.Tail(1.05, se=0.01, sigma=10)).fit()
    both = gr.aggregate({"a": res, "b": res}, 300, rng=1, **options)
    close(both.draws["a"], both.draws["b"])


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_lines_with_a_known_dependence_get_their_true_total_error(rho):
    truth = gr.ODP(load("uk_motor")).fit()
    mean = np.outer(truth.reserves["ultimate"], np.diff(truth.predict().iloc[-1], prepend=0))
    mean /= truth.reserves["ultimate"].iloc[-1]
    rng, seen = np.random.default_rng(1), np.add.outer(range(7), range(7)) < 7
    stated = []
    for _ in range(25):
        normals = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], (7, 7)).T
        paid = np.where(seen, mean + np.sqrt(truth.scale * mean) * normals, np.nan)
        lines = {k: gr.ODP(gr.Triangle.from_wide(paid[k], cumulative=False)).fit() for k in (0, 1)}
        stated.append(gr.aggregate(lines, 300, rng=rng).total["se"])
    # Both errors are linear in the cells, to first order, and so have the cells' correlation.
    close(np.sqrt(np.mean(np.square(stated))), truth.total["se"] * np.sqrt(2 + 2 * rho), rtol=0.1)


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
        name: gr.bootstrap(gr.Mack(load(name)).fit(), 5000, rng=1)
        for name in ("taylor_ashe", "uk_motor")
    }
    both = gr.aggregate(sims, dependence=np.array([[1, rho], [rho, 1]]), rng=1)
    close(both.draws.corr("spearman").iloc[0, 1], rho, atol=4 / 5000**0.5)
    close(np.sort(both.draws["taylor_ashe"]), np.sort(sims["taylor_ashe"].draws.sum(axis=1)))
    assert both.discount(0).draws.equals(both.draws)


def test_what_cannot_be_joined_is_refused():
    fits = {name: gr.Mack(load(name)).fit() for name in ("taylor_ashe", "uk_motor", "mw2008")}
    for dependence, message in (
        ("synchronous", "same origins"),
        (-0.9, "not positive definite"),
        (2, "between"),
    ):
        with pytest.raises(gr.ModelError, match=message):
            gr.aggregate(fits, 10, dependence=dependence)


def test_priors_are_as_dependent_as_the_residuals():
    tri, tail = load("taylor_ashe"), gr.Tail(1.05, se=0.05, sigma=0)
    other = gr.ODP(tri).fit().simulate(rng=1)
    both = gr.aggregate(
        {k: gr.Mack(t, tail=tail).fit() for k, t in enumerate((tri, other))}, 2500, rng=1
    )
    first, second = (sim.param_draws["tail"] for sim in both.parts.values())
    close(
        first.corr(second),
        both.summary().tables["Correlation of the residuals"].iloc[0, 1],
        atol=4 / 50,
    )


def test_the_parts_of_a_rank_correlation_are_the_same_replicates():
    fits = {name: gr.Mack(load(name)).fit() for name in ("taylor_ashe", "uk_motor")}
    both = gr.aggregate(fits, 200, dependence=0.8, process=False, rng=1)
    for whole in (both, both.discount(0.03)):
        for name, part in whole.parts.items():
            close(part.draws.sum(axis=1), whole.draws[name])
            close(part.cashflow_draws.sum(axis=1), whole.draws[name])
    part = both.parts["uk_motor"]
    growth = part.param_draws.filter(like="factor").prod(axis=1) - 1
    close(part.draws[2013], growth * fits["uk_motor"].reserves["latest"].iloc[-1])


def test_the_summary_gives_the_rate_the_correlation_and_the_horizon():
    fits = {name: gr.Mack(load(name)).fit() for name in ("taylor_ashe", "uk_motor")}
    settings = (
        gr.aggregate(fits, 20, dependence=0.8, horizon=1, rng=1).discount(0.03).summary().settings
    )
    assert settings["correlation"].startswith("0.8,")
    assert settings["horizon"].startswith("1 year")
    assert settings["discounted"].startswith("at 0.03")


def test_simulations_on_different_bases_are_not_added():
    res = gr.Mack(load("uk_motor")).fit()
    sim = gr.bootstrap(res, 50, rng=1)
    for other in (sim.discount(0.03), gr.bootstrap(res, 50, horizon=1, rng=1)):
        with pytest.raises(gr.ModelError, match="same horizon"):
            gr.aggregate({"a": sim, "b": other}, dependence=0)
    with pytest.raises(gr.ModelError, match="given as fits"):
        gr.aggregate({"a": sim, "b": sim}, dependence=0, horizon=1)
