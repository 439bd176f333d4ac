"""Before a run, whether its default scheme is safe; after it, whether its figures are sound."""

from __future__ import annotations

import numpy as np
from scipy import special

from glmreserve.arrays import Array, blocks, divide
from glmreserve.contract.method import Method
from glmreserve.contract.state import TOTAL
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.families.links import LOG
from glmreserve.regression.sample import Sample

# A sum this many standard deviations above zero does not come near it in 10,000 replicates.
_SAFE_DISTANCE = 4.0
_FAR = 2.0
_ABSURD = 30.0


def fragile_sum(method: Method, structure: Structure | None) -> str | None:
    """Describe a sum that a refit divides by and resampling can take to zero, if there is one.

    A multiplicative model of increments measures each age against what the same origins had paid
    before it. That sum is the divisor of the chain ladder's factor.
    """
    dangers = (_fragile_sum(sample, structure) for sample in deciding_samples(method))
    return next(filter(None, dangers), None)


def deciding_samples(method: Method) -> list[Sample]:
    """Return the reserved column's sample, and those of any methods that were joined to it."""
    samples = method.samples.items()
    return [own for name, own in samples if name == method.lead or own.anchors is not None]


def _fragile_sum(sample: Sample, structure: Structure | None) -> str | None:
    multiplicative = sample.family and sample.family.positive and sample.family.link == LOG
    if not multiplicative or sample.penalty is not None or sample.cumulative or sample.recursive:
        return None
    cells, grid = sample.cells, sample.cells.grid
    if structure is None:
        variances = _before_steps(cells, sample.sd**2)
    else:
        variances = _correlated_variances(sample, structure)
    distance = divide(np.abs(_before_steps(cells, sample.mean)), np.sqrt(variances), np.inf)
    if distance.min(initial=np.inf) >= _SAFE_DISTANCE:
        return None
    step = int(distance.argmin())
    origins = grid.origins[np.unique(cells.origin[_within(cells, np.array([step + 1]))[:, 0]])]
    whose = f"origin {origins[0]}" + (f" to {origins[-1]}" if len(origins) > 1 else "")
    return (
        f"The refit divides by the sum of {whose} at dev {grid.devs[step]}, which is only "
        f"{distance[step]:.1f} standard deviations from zero."
    )


def _within(cells: Cells, steps: Array) -> Array:
    """Mark, cell by step, the cells that lie before the step in an origin that has taken it."""
    return (cells.dev[:, None] < steps) & cells.mask[:, steps][cells.origin]


def _before_steps(cells: Cells, values: Array) -> Array:
    """Return for each step the sum of the values that are within it."""
    table = np.zeros(cells.grid.shape)
    table[cells.origin, cells.dev] = values
    return (table.cumsum(axis=1)[:, :-1] * cells.mask[:, 1:]).sum(axis=0)


def _correlated_variances(sample: Sample, structure: Structure) -> Array:
    cells = sample.cells
    correlation = structure.power(cells, 1)
    steps = np.arange(1, cells.grid.shape[1])
    variances = np.zeros(len(steps))
    for block in blocks(len(steps), len(cells)):
        spread = _within(cells, steps[block]) * sample.sd[:, None]
        variances[block] = (spread * (correlation @ spread)).sum(axis=0)
    return variances


def rejects_one_dispersion(sample: Sample) -> bool:
    """Whether the ages differ in dispersion, by Bartlett's test at 1%."""
    rows = sample.informative
    squares = np.bincount(sample.cells.dev[rows], sample.scaled[rows] ** 2)
    df = np.bincount(sample.cells.dev[rows], 1 - sample.leverage[rows])
    used = (df > 0.25) & (squares > 0)
    if used.sum() < 2:
        return False
    squares, df = squares[used], df[used]
    # M = sum df log(pooled variance / own variance), over Bartlett's correction.
    statistic = df @ np.log(squares.sum() / df.sum() / (squares / df))
    correction = 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (len(df) - 1))
    return bool(special.chdtrc(len(df) - 1, statistic / correction) < 0.01)


def judge(method: Method, totals: Array, notes: Notes, *, comparable: bool, centred: bool) -> None:
    """Warn of a mean or an error that is not to be trusted, and refuse an absurd one.

    The error is `comparable` if it estimates what the fit's formula does. The mean is `centred`
    if it estimates the fit's reserve.
    """
    n, mean, error = len(totals), totals.mean(), totals.std()
    if n < 100 or not error > 1e-9 * abs(mean):
        return
    reserve = float(np.sum(method.parts[TOTAL].opening) + method.forecast[TOTAL].sum())
    formula = _formula_error(method)
    low, high = np.quantile(totals, [0.1, 0.9])
    bulk = (high - low) / 2.563
    usual = np.nanmax([formula, bulk])
    shift = abs(mean - reserve) * centred
    figures = (
        f"The bootstrap's mean is {mean:,.6g} and its error {error:,.6g}, for a fit of "
        f"{reserve:,.6g}" + ("." if np.isnan(formula) else f" with an error of {formula:,.6g}.")
    )
    noise = 4 * error / np.sqrt(n)
    inflated = error > _FAR * usual and shift > max(abs(reserve) / 2, usual / 4 + noise)
    # Where most replicates explode, their middle is no yardstick, but the claims to date are.
    to_date = np.nansum(np.abs(method.parts[TOTAL].latest))
    size = np.nanmax([formula, min(bulk, to_date or bulk), abs(reserve)])
    if usual > 0 and (inflated or error > _ABSURD * size):
        raise ModelError(
            f"{figures} That is absurd: some refits explode, as when they divide by next to "
            "nothing or a tail curve hardly decays. Use a model with fewer parameters, a tail "
            "factor, or a coarser grain."
        )
    few = max(3, n // 1000)
    squares = (totals - mean) ** 2
    share = np.partition(squares, -few)[-few:].sum() / squares.sum()
    advice = "Rely on the quantiles, or try another scheme or model."
    if n >= 200 and share > 0.5:
        notes.warn(
            f"{few} extreme replicates make up {share:.0%} of the variance, so the standard error "
            f"is unstable. {advice}"
        )
    elif error > _FAR * bulk * (1 + 10 / np.sqrt(n)):
        notes.warn(
            f"The standard error rests on extreme replicates: it is {error:,.6g}, where the middle "
            f"80% of them suggest {bulk:,.6g}. {advice}"
        )
    elif shift > usual / 2 + noise or (
        comparable and (error > _FAR * formula or error < formula / _FAR)
    ):
        notes.warn(
            f"{figures} One of the two does not suit these data; gr.coverage can tell which."
        )


def _formula_error(method: Method) -> float:
    if TOTAL not in method.errors:
        return np.nan
    process, parameter, covariance = method.errors[TOTAL]
    return float(np.sqrt(np.maximum(process + parameter - 2 * covariance, 0)[-1]))
