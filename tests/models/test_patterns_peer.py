"""The methods on a pattern against chainladder-python, and on its prism listing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close, doubts_allowed, load

cl = pytest.importorskip("chainladder")
pytestmark = pytest.mark.filterwarnings("ignore")

EXPOSURE = 20_000 + 1000 * np.arange(10)
FACTORS = [3.0, 1.7, 1.3, 1.2, 1.1, 1.05, 1.03, 1.02, 1.01]
METHODS = {
    "chain ladder": (gr.ChainLadder, {}, cl.Chainladder()),
    "bf": (gr.BornhuetterFerguson, {"loss_ratio": 0.8}, cl.BornhuetterFerguson(apriori=0.8)),
    "benktander": (gr.Benktander, {"loss_ratio": 0.8}, cl.Benktander(apriori=0.8, n_iters=2)),
    "decay": (gr.CapeCod, {"decay": 0.8}, cl.CapeCod(decay=0.8)),
    "trend": (gr.CapeCod, {"trend": 0.05, "decay": 0.8}, cl.CapeCod(trend=0.05, decay=0.8)),
    "expected loss": (gr.ExpectedLoss, {"loss_ratio": 0.8}, cl.ExpectedLoss(apriori=0.8)),
}


@pytest.mark.parametrize("kind", ["own", "latest four, tail", "constant"])
def test_ultimates_equal_chainladder_pythons(kind):
    tri = gr.Triangle.from_wide(load("raa").to_wide(), cumulative=True, exposure=EXPOSURE)
    theirs = cl.load_sample("raa")
    exposure = theirs.latest_diagonal * 0 + 1
    exposure.values = exposure.values * EXPOSURE[None, None, :, None]
    if kind == "own":
        pattern, theirs = None, cl.Development().fit_transform(theirs)
    elif kind == "constant":
        pattern = gr.Pattern(dict(enumerate(FACTORS, 1)))
        by_month = {12 * age: factor for age, factor in enumerate(FACTORS, 1)}
        theirs = cl.DevelopmentConstant(patterns=by_month, style="ldf").fit_transform(theirs)
    else:
        pattern = gr.Mack(tri, exclude=gr.Exclude(keep_latest=4), tail=1.05).fit().pattern
        theirs = cl.Development(n_periods=4).fit_transform(theirs)
        theirs = cl.TailConstant(1.05).fit_transform(theirs)
    for model, options, peer in METHODS.values():
        ours = model(tri, pattern=pattern, **options).fit().reserves["ultimate"]
        close(ours, peer.fit(theirs, sample_weight=exposure).ultimate_.values.ravel())


@pytest.fixture(scope="module")
def prism():
    listing = pd.read_csv(Path(cl.__file__).parent / "utils" / "data" / "prism.csv")
    keys = {"origin": "AccidentDate", "valuation": "PaymentDate", "values": "Paid"}
    with doubts_allowed():
        return {
            line: gr.Triangle.from_claims(
                rows, **keys, grain="Q", as_of="2014Q4", exposure=[7e6] * 28
            )
            for line, rows in listing.groupby("Line")
        }


def test_cape_cod_reserves_the_quarters_in_which_nothing_is_paid(prism):
    tri = prism["Home"]
    values = tri.to_array()
    seen = ~np.isnan(values[:, 1:])
    before, after = ((np.nan_to_num(own) * seen).sum(0) for own in (values[:, :-1], values[:, 1:]))
    kept = np.where(after > 0, before / np.maximum(after, 1), 1.0)
    developed = np.r_[1, np.cumprod(kept[::-1])]
    ratio = tri.latest().sum() / (7e6 * developed).sum()
    res = gr.CapeCod(tri).fit()
    close(res.reserves["reserve"], (1 - developed) * ratio * 7e6)
    assert developed[-5:].tolist() == [0] * 5


def test_the_latest_four_link_ratios_are_not_the_latest_four_increments(prism):
    tri, rule = prism["Auto"], gr.Exclude(keep_latest=4)
    pattern = gr.Mack(tri, exclude=rule).fit().pattern
    by_ratios = gr.BornhuetterFerguson(tri, loss_ratio=0.85, pattern=pattern).fit()
    by_cells = gr.BornhuetterFerguson(tri, loss_ratio=0.85, exclude=rule).fit()
    assert round(by_ratios.total["reserve"], -5) == 30.2e6
    assert round(by_cells.total["reserve"], -5) == 36.8e6
    assert any("not the same as averaging the link ratios" in note for note in by_cells.notes)
