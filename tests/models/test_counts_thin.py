"""The count models on data whose estimates need repairs, or whose replicates lack claims."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.contract.batch import FAILED, Batch
from glmreserve.errors import Notes
from glmreserve.models.counts.common import at_base
from glmreserve.models.counts.paying import Ledger, PaymentLaw, Routes
from glmreserve.regression.params import Events
from glmreserve.resampling.stability import judge
from glmreserve.results.refitting import method_of
from tests.support import close, doubts_allowed


def claims_triangle(periods, claims, seed, payments_per_claim=None):
    """Add up single claims, with exponential delays and lognormal sizes."""
    rng, rows = np.random.default_rng(seed), []
    for origin in range(periods):
        reported = rng.exponential(0.09 * periods, rng.poisson(claims)).astype(int)
        each = rng.poisson(payments_per_claim, len(reported)) if payments_per_claim else 1
        paid = np.repeat(reported, each)
        paid += rng.exponential(0.12 * periods, len(paid)).astype(int)
        size = rng.lognormal(7, 1, len(paid))
        for dev in range(periods - origin):
            figures = (reported == dev).sum(), (paid == dev).sum(), size[paid == dev].sum()
            rows.append([origin + 1, dev + 1, *figures])
    columns = ["origin", "dev", "reported_counts", "payment_counts", "paid"]
    return gr.Triangle(pd.DataFrame(rows, columns=columns), cumulative=False)


@pytest.mark.parametrize("way", ["pay_by_delay", "pay_in_bulk"])
@pytest.mark.parametrize("rate", [0.01, 5.0])
def test_a_raised_rate_moves_the_amounts_and_not_the_number_of_payments(way, rate):
    size, held = 40_000, 10.0
    law = PaymentLaw(*np.array([rate, 1e12, 1e-12, 0.25])[:, None, None])
    ledger = Ledger(np.array([[held]]), 1, size, np.random.default_rng(1), counting=True)
    getattr(ledger, way)(law, Routes(*np.zeros((4, 1), dtype=int)))
    for drawn, mean in ((ledger.amount, held * rate), (ledger.number, held * rate / 4)):
        close(drawn.mean(), mean, atol=4 * np.sqrt(mean / size))
        close(drawn.var(), mean, atol=4 * np.sqrt((mean + 2 * mean**2) / size))


def test_the_one_year_view_survives_replicates_whose_rates_are_raised():
    with doubts_allowed():
        res = gr.ThreeTriangle(claims_triangle(12, 2000, 1, payments_per_claim=1.5)).fit()
        whole, year = (gr.bootstrap(res, 3000, horizon=own, rng=1) for own in (None, 1))
    assert 0.5 * whole.total["se"] < year.total["se"] < whole.total["se"]
    close(year.total["reserve"], res.total["reserve"], atol=4 * year.total["se"] / np.sqrt(3000))


def test_a_replicate_with_nothing_in_the_base_origin_takes_the_first_sound_one():
    paid = np.array([[5.0, 0.0, 0.0], [6.0, 7.0, 0.0], [8.0, 9.0, 4.0]])
    claims = np.array([[1.0], [2.0], [3.0]])
    close(at_base(0, paid, claims), [[5, 7, 4], [1, 2, 3]])


@pytest.mark.parametrize("model", [gr.ThreeTriangle, gr.DoubleChainLadder])
def test_replicates_with_no_claim_at_the_first_age_keep_the_fit_and_are_counted(model):
    with doubts_allowed():
        method = method_of(model(claims_triangle(10, 200, 1)).fit())
    counts = method.samples["reported"]
    responses = np.column_stack([counts.response, counts.response * (counts.cells.dev > 0)])
    events = Events(2)
    batch = Batch(method.samples, 2, responses={"reported": responses}, count=events)
    with np.errstate(all="ignore"):
        params = method.refit(batch)
    assert events.counts()[FAILED] == 1
    for name in ("inflation", "count pattern"):
        close(params[name], np.tile(method.state.params[name], 2))


def test_a_run_in_which_most_replicates_explode_is_refused():
    with doubts_allowed():
        res = gr.ThreeTriangle(claims_triangle(10, 200, 1)).fit()
    totals = np.random.default_rng(1).normal(0, 1e12, 1000)
    with pytest.raises(gr.ModelError, match="absurd"):
        judge(method_of(res), totals, Notes(), comparable=True, centred=True)


@pytest.mark.parametrize("lull", [False, True])
def test_a_rule_for_the_delays_that_moves_the_reserve_far_brings_a_warning(lull):
    frame = claims_triangle(24, 5000, 1).to_frame(cumulative=False)
    if lull:
        frame.loc[frame["dev"] == 4, "paid"] /= 2
    tri = gr.Triangle(frame, cumulative=False)
    with doubts_allowed():
        cut, raw = (gr.DoubleChainLadder(tri, delay=rule).fit() for rule in ("truncate", "raw"))
    moved = cut.total["reserve"] / raw.total["reserve"] - 1
    assert (f"moves the reserve by {moved:+.0%}" in " ".join(cut.notes)) == lull
