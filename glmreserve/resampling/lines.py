"""Several lines of business, simulated together."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array, divide
from glmreserve.contract.method import Method
from glmreserve.data.limits import past_memory
from glmreserve.errors import ModelError, Notes, check_count, check_number
from glmreserve.regression.correlation.unstructured import checked_correlation
from glmreserve.regression.pools import poolable
from glmreserve.resampling.coupling import Coupling
from glmreserve.resampling.plan import Plan
from glmreserve.resampling.run import Run
from glmreserve.resampling.sources import Sources
from glmreserve.resampling.stability import fragile_sum
from glmreserve.results.aggregate import Aggregate
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import whole_method
from glmreserve.results.reserves import mixed_reserves, origins_of, standpoint_of
from glmreserve.results.seeds import Rng, as_seed, stream
from glmreserve.results.simulation import Simulation, reordered, total_draws


def aggregate(
    lines: Mapping[Hashable, Fit | Simulation],
    n: int = 10_000,
    *,
    dependence: ArrayLike = "synchronous",
    residual: str | None = None,
    process: bool | str = True,
    horizon: int | None = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Aggregate:
    r"""Simulate the total reserve of several lines.

    The synchronous bootstrap gives each cell the residual of one and the same cell in every
    line, so estimation errors are as dependent as the residuals. Process errors and priors are
    drawn with the residuals' correlation, cell by cell.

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
    residual : str, optional
        The kind to resample, as in `Fit.resid`.
    process : bool or str
        Whether to add process error, or its law.
    horizon : int, optional
        Simulate only this many years, then reserve again.
    rng : int or Generator, optional
    n_jobs : int
        The number of cores to use, or -1 for all.
    progress : bool, optional
        Whether to show a bar. By default one appears on long runs.

    Returns
    -------
    Aggregate
        The lines' joint draws, with the total's quantiles and the diversification benefit.

    References
    ----------
    Taylor and McGuire (2007), A synchronous bootstrap to account for dependencies between lines of
    business in the estimation of loss reserve prediction error, North American Actuarial Journal
    11. Iman and Conover (1982), A distribution-free approach to inducing rank correlation among
    input variables, Communications in Statistics B 11.

    Examples
    --------
    >>> lines = {name: gr.ODP(gr.datasets.load(name)).fit() for name in ("mw2008", "uk_motor")}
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
    origins = sum(len(origins_of(line)) for line in lines.values() if isinstance(line, Fit))
    # Each replicate keeps two numbers for an origin: its expected and its drawn reserve.
    if excess := past_memory(16 * n * origins):
        raise ModelError(f"{n:,} replicates of these lines would take {excess}. Use fewer.")
    if mixed := mixed_reserves(lines):
        Notes().warn(mixed)
    seed = as_seed(rng)
    plan = Plan(
        n, residual=residual, process=process, horizon=horizon, n_jobs=n_jobs, progress=progress
    )
    if isinstance(dependence, str) and dependence == "synchronous":
        fits = {name: line for name, line in lines.items() if isinstance(line, Fit)}
        if len(fits) < len(lines):
            raise ModelError("The synchronous scheme draws the lines itself, so give it fits.")
        return _synchronous(fits, replace(plan, aligned=True), seed)
    finished = any(isinstance(line, Simulation) for line in lines.values())
    if finished and (residual, process, horizon) != (None, True, None):
        raise ModelError("residual, process and horizon are for lines given as fits.")
    target = _rank_correlation(dependence, list(lines))
    sims = {
        name: line
        if isinstance(line, Simulation)
        else Simulation(line, Run(whole_method(line), plan, as_seed(stream(seed, k))))
        for k, (name, line) in enumerate(lines.items())
    }
    totals = [total_draws(sim) for sim in sims.values()]
    if len({len(total) for total in totals}) > 1:
        raise ModelError("Every line needs the same number of replicates.")
    standpoints = map(standpoint_of, sims.values())
    if len({(own.horizon, own.discounts is None) for own in standpoints}) > 1:
        raise ModelError("Every line needs the same horizon, and all or none must be discounted.")
    ranks = _ranks(target, len(totals[0]), stream(seed))
    order = np.take_along_axis(np.argsort(totals, axis=1), ranks, axis=1)
    sims = {name: reordered(sim, own) for (name, sim), own in zip(sims.items(), order)}
    how = dependence if isinstance(dependence, str) else "rank correlation"
    return Aggregate(sims, how, target, seed)


def _synchronous(fits: Mapping[Hashable, Fit], plan: Plan, seed: int) -> Aggregate:
    methods = [whole_method(fit) for fit in fits.values()]
    residual_plan = replace(plan, method="residual")
    common = _common_cells(methods, residual_plan, seed)
    correlation = _residual_correlation(methods)
    dangers = [None if plan.residual else fragile_sum(method, None) for method in methods]
    sims = {}
    for k, (name, fit) in enumerate(fits.items()):
        notes, danger = Notes(), dangers[k]
        if danger:
            own = plan.positive(methods[k], f"In line {name}: {danger}", notes)
        elif any(dangers):
            # The lines must draw alike, so all follow one that cannot resample its residuals.
            own = replace(plan, method="parametric")
        else:
            own = replace(residual_plan, pool_cells=common)
        run = Run(methods[k], replace(own, coupling=Coupling(correlation, k)), seed)
        run.notes.extend(notes)
        sims[name] = Simulation(fit, run)
    return Aggregate(sims, "synchronous", correlation, seed)


def _residual_correlation(methods: list[Method]) -> Array:
    """Return the correlation of the lines' residuals, in the cells where all have one."""
    samples = [method.samples[method.lead] for method in methods]
    tables = np.full((len(samples), *samples[0].cells.grid.shape), np.nan)
    for table, sample in zip(tables, samples):
        table[sample.cells.origin, sample.cells.dev] = poolable(sample, "pearson", stream(0))
    varied = np.isfinite(tables).any(axis=(1, 2))
    common = np.isfinite(tables[varied]).all(axis=0)
    residuals = np.nan_to_num(tables[:, common])
    unit = divide(residuals, np.linalg.norm(residuals, axis=1, keepdims=True))
    correlation = unit @ unit.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _common_cells(methods: list[Method], plan: Plan, seed: int) -> tuple[Array, ...]:
    """Return, for each pool in turn, the cells in which every line has a residual."""
    ends = methods[0].triangle.grid.ends
    if any(not np.array_equal(method.triangle.grid.ends, ends) for method in methods):
        raise ModelError(
            "The synchronous scheme needs the same origins and ages in every line. Otherwise give "
            "dependence a rank correlation, or 'independent'."
        )
    if any(method.correlation is not None for method in methods):
        raise ModelError(
            "A line with a correlation of its own cannot be drawn synchronously; give a "
            "rank correlation."
        )
    masks: dict[int, Array] = {}
    for method in methods:
        own = plan.for_method(method, Notes())
        sources = Sources(method, own, seed, Notes())
        for place, group in enumerate(sources.groups):
            mask = group.cells[sources.pooled_rows(group, str(own.residual))[1]].mask
            masks[place] = masks.get(place, mask) & mask
    return tuple(masks.values())


def _rank_correlation(dependence: ArrayLike, names: list[Hashable]) -> Array:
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
