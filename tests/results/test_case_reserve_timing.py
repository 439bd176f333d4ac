"""The incurred side of the Munich chain ladder is paid when the paid side is."""

import numpy as np
import pytest

import glmreserve as gr
from tests.support import close, doubts_allowed, load


@pytest.fixture(scope="module")
def res():
    return gr.Munich(load("quarg_mack")).fit()


def paid_shares(res):
    paid = res.parts["paid"].cashflow(by="origin").to_numpy().clip(min=0)
    paid[0, 0] = 1  # The oldest origin expects no payment, and settles in the coming year.
    return paid / paid.sum(axis=1, keepdims=True)


def test_a_fits_incurred_reserve_follows_each_origins_paid_pattern(res):
    paid, incurred = res.parts.values()
    difference = (incurred.reserves - paid.reserves)[["reserve"]].to_numpy()
    expected = paid.cashflow(by="origin") + difference * paid_shares(res)
    close(incurred.cashflow(by="origin"), expected)
    present = incurred.discount(0.05)
    close(present.reserves["reserve"], expected @ 1.05 ** -(np.arange(6) + 0.5))
    assert 0.04 < 1 - present.total["reserve"] / incurred.total["reserve"] < 0.06


@pytest.mark.parametrize("horizon", [None, 1])
def test_a_replicate_pays_its_paid_side_and_spreads_the_difference(res, horizon):
    with doubts_allowed():
        sim = gr.bootstrap(res, 30, horizon=horizon, rng=1)
    paid, incurred = sim.parts["paid"], sim.parts["incurred"]
    expected = paid.cashflow_draws + (incurred.draws - paid.draws).to_numpy() @ paid_shares(res)
    close(incurred.cashflow_draws, expected)
    present = incurred.discount(0.05)
    close(present.draws.sum(axis=1), expected @ 1.05 ** -(np.arange(6) + 0.5))
    close(present.cell_draws.sum(axis=1), present.draws.sum(axis=1))


def test_the_incurred_square_stays_incurred(res):
    latest = load("quarg_mack").latest("incurred")
    incurred = gr.bootstrap(res, 5, rng=1).parts["incurred"]
    close(incurred.cell_draws.sum(axis=1).mean() + latest.sum(), incurred.total["ultimate"])
    close(np.diag(res.parts["incurred"].predict().to_numpy()[:, ::-1]), latest)


def test_a_timing_that_names_no_part_is_refused():
    class Mistimed(gr.Munich):
        def estimate(self, data):
            method = super().estimate(data)
            method.paid_like = {"incurred": "settled"}
            return method

    with pytest.raises(gr.ModelError, match="not a part of payments"):
        Mistimed(load("quarg_mack")).fit().parts["incurred"].cashflow()


def test_with_a_curve_the_oldest_case_reserve_is_paid_along_it():
    res = gr.Munich(load("quarg_mack"), tail="exponential").fit()
    paid, incurred = (part.cashflow(by="origin").iloc[0] for part in res.parts.values())
    close(incurred / incurred.sum(), paid / paid.sum())
