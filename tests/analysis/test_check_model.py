"""Each check fails on a model with its fault planted, and passes without it."""

from dataclasses import replace

import numpy as np
import pytest

import glmreserve as gr
from glmreserve.analysis.checks.table import CHECKS
from tests.contract.own import EXPOSED, EXPOSURE

STRAY = np.random.default_rng(1)


def estimates(cells, y, weights):
    """Return each age's share of the exposure, and the dispersion, for a batch."""
    exposure, at_age = EXPOSURE[cells.origin, None], np.eye(7)[cells.dev].T
    share = at_age @ (weights * y) / (at_age @ (weights * exposure))
    squares = weights * (y - share[cells.dev] * exposure) ** 2 / exposure
    return {"share": share, "scale": squares.sum(axis=0, keepdims=True) / (len(y) - 7)}


class Law(gr.Method):
    process_law = "normal"

    def draw(self, state, cells, noise):
        fault, exposure = self.model.fault, EXPOSURE[cells.origin, None]
        mean, variance = (
            state.params["share"][cells.dev] * exposure,
            state.params["scale"] * exposure,
        )
        if noise.law is None:
            return noise(mean, variance)
        shape = (len(cells), noise.size)
        if fault == "global randomness":
            return mean + np.sqrt(variance) * STRAY.standard_normal(shape)
        if fault == "ignores the copula":
            return mean + np.sqrt(variance) * noise.rng.standard_normal(shape)
        if fault == "a shock that it does not declare":
            shock = noise.rng.standard_normal((7, noise.size))[cells.origin]
            return noise(mean + np.sqrt(variance / 2) * shock, variance / 2)
        doubled = {
            "a wider past": cells is not self.future,
            "a wider gamma": noise.law == "gamma",
            "a wider copula": noise.copula is not None,
        }
        return noise(mean, variance * (1 + doubled.get(fault, False)))

    def refit(self, batch):
        fault, weights = self.model.fault, batch.weights("paid")
        if weights is None or fault == "refit ignores weights":
            weights = np.ones((1, 1))
        params = estimates(self.samples["paid"].cells, batch.response("paid"), weights)
        if fault == "biased refit" or (fault == "biased re-reserve" and batch.restart):
            params["share"] = 1.2 * params["share"]
        return params

    def draw_params(self, batch):
        if self.model.fault == "a wider sampler":
            return {"scale": np.full((1, batch.size), 3 * self.state.params["scale"][0, 0])}
        return None

    def totals(self, state):
        if self.model.fault == "wrong totals":
            return gr.Totals({"total": np.ones((7, 1))})
        return None


class Planted(gr.Model):
    def __init__(self, fault):
        super().__init__(EXPOSED)
        self.fault = fault

    def estimate(self, data):
        fault, tri = self.fault, self.triangle
        rows = (replace(data, exclude=gr.Exclude()) if fault == "no exclusions" else data).rows()
        found = estimates(rows.cells, rows.response[:, None], rows.weights[:, None])
        share = found["share"][:, 0] * {
            "random start": 1 + 0.01 * STRAY.random(),
            "reads labels": 1 + (tri.origins[0] != 2007),
            "jumps next year": 1 + (tri.valuation != 2013),
        }.get(fault, 1)
        share += 0.01 * (fault == "a constant in pounds")
        return Law(self, rows, {"share": share, "scale": found["scale"][0, 0]})


FAULTS = {
    "two fits agree": "random start",
    "units do not matter": "a constant in pounds",
    "labels do not matter": "reads labels",
    "an exclusion removes its row": "no exclusions",
    "a refit follows the data": "biased refit",
    "the batched refit equals the loop": "refit ignores weights",
    "the batched re-reserve equals a real fit": "biased re-reserve",
    "the totals equal the cells": "wrong totals",
    "simulate has the fitted moments": "a wider past",
    "simulate has the fitted correlation": "a shock that it does not declare",
    "one seed gives one result": "global randomness",
    "every scheme is centred": "biased refit",
    "the laws agree on process error": "a wider gamma",
    "the schemes agree on process error": "a wider sampler",
    "rho near 0 equals independence": "a wider copula",
    "correlation widens the range": "ignores the copula",
    "the one-year view is no wider": "jumps next year",
}


def test_the_sound_model_passes():
    table = gr.check_model(Planted(None))
    assert table["passed"].dtype == bool
    assert table["passed"].all(), table["note"].tolist()


@pytest.mark.parametrize("check", CHECKS)
def test_each_check_finds_its_fault(check):
    row = gr.check_model(Planted(FAULTS[check])).loc[check]
    assert not row["passed"]
    assert row["gap"] > row["tolerance"], row["note"]


def test_an_error_in_the_model_fails_its_checks_and_not_the_call(monkeypatch):
    monkeypatch.setattr(Law, "refit", lambda self, batch: {}["share"])
    row = gr.check_model(Planted(None)).loc["the batched refit equals the loop"]
    assert not row["passed"]
    assert row["note"].startswith("KeyError")


def test_it_takes_a_model():
    with pytest.raises(gr.ModelError, match="takes a model"):
        gr.check_model(gr.Mack)
