"""Several lines of business, simulated together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, Notes, check_count, check_number
from glmreserve.regression.unstructured import checked_correlation
from glmreserve.resampling.plan import Plan
from glmreserve.resampling.run import Run
from glmreserve.resampling.sources import Sources
from glmreserve.results.aggregate import Aggregate
from glmreserve.results.fit import Fit
from glmreserve.results.seeds import as_seed, stream
from glmreserve.results.simulation import Simulation


def aggregate(
    lines: Mapping[Any, Fit | Simulation],
    n: int = 10_000,
    *,
    dependence: Any = "synchronous",
    residual: str | None = None,
    process: bool | str = True,
    horizon: int | None = None,
    rng: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Aggregate:
    r"""Simulate the total reserve of several lines.

    The synchronous bootstrap gives each cell the residual of one and the same cell in every
    line, so estimation errors are as dependent as the residuals; process errors, and the errors
    of priors and given tails, are independent.

    A rank correlation reorders each line's totals by normal scores with correlation
    :math:`2 \sin(\pi \rho / 6)`, and leaves each line's own distribution as it is.

    Parameters
    ----------
    lines : mapping of name to Fit or Simulation
        Fits are bootstrapped here. The synchronous scheme needs fits on one grid.
    n : int
        The number of replicates, for the lines given as fits.
    dependence : "synchronous", "independent", float or matrix
        A number or a matrix is Spearman's correlation between the lines' totals.
    residual, process, horizon, rng, n_jobs, progress
        As in `bootstrap`.

    References
    ----------
    Taylor and McGuire (2007), A synchronous bootstrap to account for dependencies between lines
    of business, North American Actuarial Journal 11. Iman and Conover (1982), A distribution-free
    approach to inducing rank correlation among input variables, Communications in Statistics 11.

    Examples
    --------
    >>> lines = {name: gr.ODP(gr.datasets.load(name)).fit() for name in ("raa", "uk_motor")}
    >>> both = gr.aggregate(lines, 2000, dependence=0.5, rng=1)
    >>> round(float(both.draws.corr("spearman").iloc[0, 1]), 1)
    0.5
    """
    if (
        not isinstance(lines, Mapping)
        or len(lines) < 2
        or not all(isinstance(line, Fit | Simulation) for line in lines.values())
    ):
        raise ModelError("aggregate takes a mapping of two or more names to fits or simulations.")
    check_count("The number of replicates", n, len(lines) + 2)
    seed, plan = (
        as_seed(rng),
        Plan(
            n, residual=residual, process=process, horizon=horizon, n_jobs=n_jobs, progress=progress
        ),
    )
    if isinstance(dependence, str) and dependence == "synchronous":
        plan = replace(plan, method="residual", aligned=True)
        fits: dict[Any, Any] = dict(lines)
        plan = replace(plan, pool_cells=_common_cells(list(fits.values()), plan, seed))
        sims = {
            name: Simulation(fit, Run(fit, replace(plan, line=k), seed))
            for k, (name, fit) in enumerate(fits.items())
        }
        return Aggregate(sims, np.tile(np.arange(n), (len(sims), 1)), "synchronous", seed)
    finished = any(isinstance(line, Simulation) for line in lines.values())
    if finished and (residual, process, horizon) != (None, True, None):
        raise ModelError("residual, process and horizon are for lines given as fits.")
    target = _rank_correlation(dependence, list(lines))
    sims = {
        name: line
        if isinstance(line, Simulation)
        else Simulation(line, Run(line, plan, as_seed(stream(seed, k))))
        for k, (name, line) in enumerate(lines.items())
    }
    totals = [sim._rows()[0] for sim in sims.values()]
    if len({len(total) for total in totals}) > 1:
        raise ModelError("Every line needs the same number of replicates.")
    if len({(sim._horizon, sim._discounts is None) for sim in sims.values()}) > 1:
        raise ModelError("Every line needs the same horizon, and all or none must be discounted.")
    ranks = _ranks(target, len(totals[0]), stream(seed))
    order = np.take_along_axis(np.argsort(totals, axis=1), ranks, axis=1)
    return Aggregate(
        sims, order, dependence if isinstance(dependence, str) else "rank correlation", seed
    )


def _common_cells(fits: list[Any], plan: Plan, seed: int) -> tuple[Array, ...]:
    """Return, for each pool in turn, the cells in which every line has a residual."""
    if not all(isinstance(fit, Fit) for fit in fits):
        raise ModelError("The synchronous scheme draws the lines itself, so give it fits.")
    if any(not np.array_equal(fit.triangle.grid.ends, fits[0].triangle.grid.ends) for fit in fits):
        raise ModelError(
            "The synchronous scheme needs the same origins and ages in every line. Otherwise give "
            "dependence a rank correlation, or 'independent'."
        )
    if any(fit.correlation is not None for fit in fits):
        raise ModelError(
            "A line with a correlation of its own cannot be drawn synchronously; give a "
            "rank correlation."
        )
    masks: dict[int, Array] = {}
    for fit in fits:
        own = plan.for_fit(fit, Notes())
        sources = Sources(fit, own, seed, Notes())
        for place, names in enumerate(sources.groups):
            cells = sources.samples[names[0]].cells[sources.pooled_rows(names, own.residual)[1]]
            mask = np.zeros(cells.grid.shape, dtype=bool)
            mask[cells.origin, cells.dev] = True
            masks[place] = masks.get(place, mask) & mask
    return tuple(masks.values())


def _rank_correlation(dependence: Any, names: list[Any]) -> Array:
    if isinstance(dependence, str):
        if dependence != "independent":
            raise ModelError(
                "dependence is 'synchronous', 'independent', a number or a matrix, not "
                f"{dependence!r}."
            )
        dependence = 0.0
    if not pd.api.types.is_list_like(dependence):
        check_number("A rank correlation", dependence, -1, 1)
        dependence = np.where(np.eye(len(names)), 1.0, dependence)
    elif isinstance(dependence, pd.DataFrame):
        dependence = dependence.reindex(index=names, columns=names)
    matrix = checked_correlation(dependence)
    if len(matrix) != len(names) or np.abs(matrix).max() > 1 + 1e-12:
        raise ModelError(
            "The rank correlation needs a row for each line, with entries from -1 to 1."
        )
    return matrix


def _ranks(spearman: Array, n: int, rng: np.random.Generator) -> Array:
    values, vectors = np.linalg.eigh(2 * np.sin(np.pi * spearman / 6))
    if values.min() < -1e-9:
        raise ModelError(
            "These rank correlations cannot hold together: the matrix is not positive definite."
        )
    scores = rng.standard_normal((len(values), n))
    scores = np.linalg.solve(np.linalg.cholesky(np.cov(scores)), scores)
    return ((vectors * np.sqrt(np.maximum(values, 0))) @ scores).argsort(axis=1).argsort(axis=1)
