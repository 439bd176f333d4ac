"""Real company data, accident years 1988-1997, cut at 1997."""

import functools

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.results.attempts import attempt
from tests.support import close, doubts_allowed, shared

ERRORS = ["reserve", "se", "process_se", "parameter_se"]


@functools.cache
def upper_triangles(name):
    frame = pd.read_csv(shared(f"data/schedule_p_{name}.csv")).query("origin + dev <= 1998")
    with doubts_allowed():
        return gr.Portfolio(frame, by=["line", "company"], cumulative=True, exposure="premium")


def test_mack_and_odp_fit_and_bootstrap_the_whole_panel():
    expected = pd.read_csv(shared("reference/schedule_p_panel_mack.csv"), index_col=[0, 1])
    assert len(upper_triangles("panel")) == 319
    far = 0
    for key, tri in upper_triangles("panel").items():
        with doubts_allowed():
            mack, odp = gr.Mack(tri, "paid").fit(), gr.ODP(tri, "paid").fit()
            assert np.isfinite(gr.bootstrap(mack, 100, rng=1).total[ERRORS]).all()
        close(mack.total[["reserve", "se"]], expected.loc[key], atol=1e-6)
        close(odp.total["reserve"], expected.loc[key, "mack_reserve"], atol=1e-6)
        error, refusal, warned = attempt(
            lambda res: gr.bootstrap(res, 1000, rng=1).total["se"], odp
        )
        if refusal or error > 3 * odp.total["se"]:
            far += 1
            assert "absurd" in refusal or warned
    assert far <= 319 - 311


@pytest.mark.parametrize("column", ["paid", "incurred"])
@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_every_book_gives_finite_results_or_a_named_refusal(model, column):
    refusals = []
    for tri in upper_triangles("all").values():
        try:
            with doubts_allowed():
                res = model(tri, column).fit()
                assert np.isfinite(res.total[ERRORS]).all()
                assert np.isfinite(gr.bootstrap(res, 50, rng=1).total[ERRORS]).all()
        except (gr.DataError, gr.ModelError) as error:
            refusals.append(str(error))
    assert all(column in refusal for refusal in refusals)
    assert len(refusals) <= 779 - 319


@pytest.mark.parametrize("model", [functools.partial(gr.Clark, value="paid"), gr.PaidIncurredChain])
def test_the_curve_and_the_chain_fit_a_tenth_of_the_panel_or_name_the_cause(model):
    refusals = []
    for tri in list(upper_triangles("panel").values())[::10]:
        try:
            with doubts_allowed():
                res = model(tri).fit()
                assert np.isfinite(res.total[ERRORS]).all()
                assert np.isfinite(gr.bootstrap(res, 20, rng=1).total[ERRORS]).all()
        except (gr.DataError, gr.ModelError) as error:
            refusals.append(str(error))
    assert all("no maximum" in refusal or "not positive at" in refusal for refusal in refusals)
    assert len(refusals) <= 7
