"""What a simulation remembers gives the figures of its cells, and spares it projections."""

import numpy as np
import pytest

import glmreserve as gr
from glmreserve.resampling import memory
from glmreserve.resampling.process import CellByCell, Pooled
from glmreserve.results import cash
from tests.support import close, load

VIEWS = {
    "plain": lambda sim: sim,
    "discounted": lambda sim: sim.discount(0.04),
    "against": lambda sim: sim.against("paid"),
    "scaled": lambda sim: sim.scale_to(5000),
    "all": lambda sim: sim.against("paid").scale_to(9000, method="shift").discount(0.04),
}


def simulated(model, **options):
    res = model(load("quarg_mack"), "incurred", tail=1.05).fit()
    return gr.bootstrap(res, 1700, rng=1, **options)


@pytest.mark.parametrize("view", VIEWS)
def test_figures_are_the_same_with_nothing_kept(view, monkeypatch):
    kept = VIEWS[view](simulated(gr.Mack, n_jobs=2))
    flows, draws = kept.cashflow(), kept.cashflow_draws
    close(draws.sum(axis=1), kept.draws.sum(axis=1))
    close(flows, draws.mean())
    monkeypatch.setattr(memory, "_MOST_BYTES", 0)
    monkeypatch.setattr(cash, "_MOST_KEPT", 0)
    afresh = VIEWS[view](simulated(gr.Mack))
    close(afresh.cashflow_draws, draws)
    close(afresh.reserves, kept.reserves)


def test_a_scaled_parameter_error_is_the_spread_of_the_scaled_expectations():
    res = gr.ODP(load("uk_motor")).fit()
    sim = gr.bootstrap(res, 500, rng=1)
    factor = np.linspace(1, 2, 7)
    expected = gr.bootstrap(res, 500, process=False, rng=1).draws @ factor
    scaled = sim.scale_to(factor * sim.reserves["reserve"])
    close(scaled.total["parameter_se"], expected.std())


@pytest.mark.parametrize(("model", "process"), [(gr.Mack, CellByCell), (gr.ODP, Pooled)])
@pytest.mark.parametrize("view", ["plain", "discounted"])
def test_the_cash_flows_of_a_report_take_one_projection(model, process, view, monkeypatch):
    sim = gr.bootstrap(model(load("uk_motor")).fit(), 200, rng=1)
    passes, project = [], process.__call__

    def counting(*arguments, **options):
        passes.append(options)
        return project(*arguments, **options)

    monkeypatch.setattr(process, "__call__", counting)
    sim = VIEWS[view](sim)
    for _ in range(2):
        close(sim.cashflow(), sim.cashflow_draws.mean())
    assert len(passes) == 1


def test_a_reordered_line_has_cash_flows_in_its_new_order():
    sims = {name: gr.bootstrap(gr.Mack(load("uk_motor")).fit(), 200, rng=1) for name in "ab"}
    before = sims["a"].cashflow_draws
    both = gr.aggregate(sims, dependence=0.5, rng=1)
    for line in (both.parts["a"], both.discount(0.04).parts["a"]):
        close(line.cashflow_draws.sum(axis=1), line.draws.sum(axis=1))
    assert before.equals(sims["a"].cashflow_draws)
