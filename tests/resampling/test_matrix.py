"""Model by scheme by residual kind: each runs near its formula, or is refused."""

import functools

import numpy as np
import pytest

import glmreserve as gr
from glmreserve.regression.residuals import FAMILY_KINDS, KINDS
from tests.models.test_contract import MODELS as CASES
from tests.support import close, thin_data

pytestmark = thin_data

NAMES = [
    "Mack",
    "ODP",
    "gamma curve",
    "GEE",
    "Munich",
    "Schnieper",
    "ThreeTriangle",
    "DCL",
    "Trend",
    "CapeCod",
]
MODELS = {name: CASES[name] for name in NAMES}
SCHEMES = {kind: {"residual": kind} for kind in KINDS} | {
    "residual, unconditional": {"method": "residual", "conditional": False},
    "parametric": {"method": "parametric"},
    "parametric, unconditional": {"method": "parametric", "conditional": False},
    "pairs": {"method": "pairs"},
}
UNCONDITIONAL = {"residual, unconditional", "parametric, unconditional"}
REFUSED = dict.fromkeys(NAMES, UNCONDITIONAL | {"lognormal"}) | {
    "Mack": set(FAMILY_KINDS),
    "Munich": set(FAMILY_KINDS),
    "Schnieper": {"lognormal", *FAMILY_KINDS},
}
WITH_A_FORMULA = ("Mack", "ODP", "gamma curve", "GEE", "Schnieper")


@functools.cache
def yardstick(name, n):
    res = MODELS[name].res
    return res.total["se"] if name in WITH_A_FORMULA else gr.bootstrap(res, n, rng=2).total["se"]


def error_ratio(name, scheme, n):
    try:
        return gr.bootstrap(MODELS[name].res, n, rng=1, **SCHEMES[scheme]).total["se"] / yardstick(
            name, n
        )
    except gr.ModelError:
        return np.nan


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", MODELS)
def test_each_combination(name, scheme):
    if scheme in REFUSED[name]:
        with pytest.raises(gr.ModelError, match=r"These kinds work: raw|recursive models"):
            gr.bootstrap(MODELS[name].res, **SCHEMES[scheme])
    elif name in WITH_A_FORMULA:
        sim = gr.bootstrap(MODELS[name].res, 5000, rng=1, **SCHEMES[scheme])
        # The formulas are first-order ones, and pairs rests on the few residuals as they fell.
        allowance = 0.08 if scheme == "pairs" else 0.03
        close(sim.total["se"], yardstick(name, 0), rtol=allowance, atol=4 * sim.mc_error()["se"])
    else:
        assert 0.5 < error_ratio(name, scheme, 1000) < 2
