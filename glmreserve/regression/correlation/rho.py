"""An estimate of rho that allows for the fitted parameters, with an interval.

Fitting absorbs part of any correlation, so the moment estimate is biased towards zero. Its
distribution is simulated at each true rho of a grid, and that relation is inverted.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.correlation.structures import (
    LARGEST_RHO,
    OneParameter,
    Structure,
    least_squares_rho,
)
from glmreserve.regression.sample import Sample


def infer_rho(
    samples: Sequence[Sample], structure: Structure, level: float, n: int, rng: np.random.Generator
) -> pd.Series:
    """Return the moment estimate pooled over samples, its correction and an interval."""
    if not isinstance(structure, OneParameter):
        raise ModelError(f"{structure!r} has no single rho to estimate.")
    samples = [sample for sample in samples if sample.informative.any()]
    if not samples:
        raise ModelError("There are no residuals from which to estimate rho.")
    lowest = max(structure.lowest(sample.cells) for sample in samples)
    grid = np.linspace(lowest, LARGEST_RHO, 20)
    longest = max(int(sample.cells.position("calendar").max()) for sample in samples) + 1
    products, pairs = np.zeros((longest, 1 + len(grid) * n)), np.zeros((longest, 1))
    for sample in samples:
        rows, errors = sample.informative, rng.standard_normal((len(sample), n))
        cells = sample.cells[rows]
        own, count = structure.moments(cells, sample.plain_residuals[rows, None])
        parts = [own]
        for rho in grid:
            drawn = replace(structure, rho=rho).power(sample.cells, 0.5) @ errors
            parts.append(structure.moments(cells, sample.residuals_of(drawn)[rows])[0])
        products[: len(own)] += np.hstack(parts)
        pairs[: len(own)] += count
    used = np.flatnonzero(pairs).max(initial=0) + 1
    estimates = least_squares_rho(products[:used], pairs[:used])
    observed, simulated = estimates[0], estimates[1:].reshape(len(grid), n)
    tail = (1 - level) / 2
    low, high = np.quantile(simulated, [tail, 1 - tail], axis=1)
    centre = simulated.mean(axis=1)
    # Where the parameters absorb rho exactly, the rise and the scatter are both mere rounding.
    if centre[-1] - centre[0] < max(0.25 * simulated.std(axis=1).mean(), 1e-6):
        return pd.Series({"rho": observed, "corrected": np.nan, "lower": lowest, "upper": grid[-1]})

    def inverse(curve: Array) -> float:
        return float(np.interp(observed, np.maximum.accumulate(curve), grid))

    bounds = {"lower": inverse(high), "upper": inverse(low)}
    return pd.Series({"rho": observed, "corrected": inverse(centre), **bounds})


def settled(structure: Structure, sample: Sample, notes: Notes) -> Structure:
    """Return the structure with anything left open estimated from a sample's residuals."""
    if not structure.is_open:
        return structure
    if not isinstance(structure, OneParameter):
        rows = sample.informative
        estimate, bounded = structure.estimated(sample.cells[rows], sample.scaled[rows])
        if bounded:
            notes.warn(f"The estimate of {structure!r} was shrunk to keep it positive definite.")
        return estimate
    found = infer_rho([sample], structure, 0.9, 400, np.random.default_rng(0))
    if np.isnan(found["corrected"]):
        raise ModelError(
            f"The model's parameters absorb {structure!r}, so its residuals say nothing of rho. "
            "Give rho a value."
        )
    notes.warn(
        f"rho is estimated as {found['corrected']:.3f} after bias correction (90% interval "
        f"{found['lower']:.2f} to {found['upper']:.2f}), and then taken as known."
    )
    return replace(structure, rho=float(found["corrected"]))
