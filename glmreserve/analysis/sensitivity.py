"""What each cell, diagonal or origin does to the predictive distribution, and whether it is odd."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve.analysis.surprise import surprise
from glmreserve.arrays import Array
from glmreserve.contract.method import Method
from glmreserve.contract.state import TOTAL
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, Notes, check_choice, check_number
from glmreserve.regression.laws import LAWS
from glmreserve.regression.sample import Sample
from glmreserve.resampling.batches import tracked
from glmreserve.resampling.common import Common
from glmreserve.resampling.joint import joint_groups
from glmreserve.resampling.plan import Plan
from glmreserve.resampling.run import Run
from glmreserve.resampling.stability import judge
from glmreserve.results.attempts import attempt
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import fit_with, method_of, whole_method
from glmreserve.results.seeds import Rng, as_seed, stream

_CHANGES = ["reserve_change", "se_change", "quantile_change", "distance"]
_GROWN = 1.2


def sensitivity(
    res: Fit,
    *,
    by: str = "cell",
    false_alarm: float = 0.05,
    q: float = 0.95,
    method: str | None = None,
    n: int = 1000,
    rng: Rng = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure each subset's influence on the total reserve, and flag those that break the pattern.

    Influence comes from leaving the subset out and bootstrapping with common random numbers.
    It is not surprise: a corner cell is always influential. The flag tests the residuals, so
    that a clean triangle has some flag with probability `false_alarm`.

    Parameters
    ----------
    res : Fit
    by : {"cell", "calendar", "origin"}
    false_alarm : float
    q : float
        The quantile whose change is shown.
    method : str, optional
        The bootstrap scheme. By default the one that suits the model.
    n : int
        The number of replicates in each bootstrap. With 0 only the flags are computed, which is
        quick.
    rng : int or Generator, optional
    progress : bool, optional
        Whether to show a bar. By default one appears on long runs.

    Returns
    -------
    DataFrame
        The changes in the reserve, its error and its quantile; the mean `distance` between the
        two quantile functions; `surprise` as a normal score, its adjusted `p_value`, `flagged`,
        and a `note` where cells had to stay in or the subset cannot be left out.

    References
    ----------
    El Hammouchi (2023), Sensitivity analysis of stochastic reserving models using bootstrap
    simulations, Vrije Universiteit Brussel.

    Examples
    --------
    >>> res = gr.Mack(gr.datasets.load("uk_motor")).fit()
    >>> broken = res.simulate(cell=(2009, 2), mean=1.5, rng=1)
    >>> table = gr.sensitivity(gr.Mack(broken).fit(), rng=1)
    >>> table.index[table["flagged"]].tolist()
    [(2009, 2)]
    """
    check_choice("by", by, ("cell", "calendar", "origin"))
    check_number("false_alarm", false_alarm, 0.005, 0.5)
    check_number("q", q, 0, 1)
    samples = _responses(method_of(res))
    seed = as_seed(rng)
    cells = sum((sample.cells for sample in samples[1:]), samples[0].cells)
    keys = {
        "cell": cells.origin * cells.grid.shape[1] + cells.dev,
        "calendar": cells.end,
        "origin": cells.origin,
    }
    _, first, subset = np.unique(keys[by], return_index=True, return_inverse=True)
    if len(cells) > 10_000:
        raise ModelError(
            f"Sensitivity is limited to 10,000 observations, not {len(cells):,}; regrain first."
        )
    law = res.process_law if res.process_law in LAWS else "gamma"
    score, p = surprise(samples, subset, len(first), law, stream(seed), cells=by == "cell")
    index = cells[first].index() if by == "cell" else cells[first].labels(by)
    if by == "origin":
        index = cells.grid.origins[cells.origin[first]]
    table = pd.DataFrame({"surprise": score, "p_value": p, "flagged": p <= false_alarm}, index)
    if n == 0:
        return table

    # Every subset gets the scheme that suits the whole, so that they share their random numbers.
    chosen = Plan(n, method).for_method(method_of(res), Notes())
    scheme = Plan(n, chosen.method, law=chosen.law, dispersion=chosen.dispersion)
    plan = replace(scheme, bounded=chosen.bounded, aligned=True, common=Common(), progress=False)
    reserve, draws = _outcome(res, plan, seed)
    unjudged = replace(plan, judged=False)
    error_of_whole, quantile_of_whole = draws.std(), np.quantile(draws, q)

    def outcome(fit: Fit) -> tuple[float, Array]:
        found = _outcome(fit, unjudged, seed)
        # The whole has passed judgement, so only a range that has grown can be absurd.
        if found[1].std() > _GROWN * error_of_whole:
            judge(method_of(fit), found[1], Notes(), comparable=False, centred=True)
        return found

    essential = np.concatenate([sample.leverage == 1 for sample in samples])
    changes, notes = np.full((len(first), len(_CHANGES)), np.nan), []
    for k in tracked(range(len(first)), len(first), "Sensitivity", progress):
        fit, note = _without(res, cells[subset == k], essential[subset == k])
        found, error, _ = attempt(outcome, fit) if fit is not None else (None, "", "")
        if found is not None:
            moved = found[1]
            spread = moved.std() - error_of_whole
            tail = np.quantile(moved, q) - quantile_of_whole
            changes[k] = found[0] - reserve, spread, tail, np.abs(moved - draws).mean()
        notes.append(error or note)
    return pd.DataFrame(changes, index, _CHANGES).join(table).assign(note=notes)


def _outcome(fit: Fit, plan: Plan, seed: int) -> tuple[float, Array]:
    """Return a fit's total reserve, and its draws in order."""
    method = whole_method(fit)
    totals = Run(method, plan, seed).draws[TOTAL].sum(axis=0)
    reserves = method.future.by_origin @ method.forecast[TOTAL] + method.parts[TOTAL].opening
    return float(reserves.sum()), np.sort(totals)


def _responses(method: Method) -> list[Sample]:
    """Return the samples whose rows lie in the cells that an exclusion names."""
    samples = method.samples
    return [
        samples[name]
        for group in joint_groups(samples)
        for name in group.names
        if np.array_equal(samples[name].cells.dev, group.cells.dev[group.rows[name]])
    ]


def _without(res: Fit, cells: Cells, essential: Array) -> tuple[Fit | None, str]:
    """Refit without the cells, keeping those that some parameter cannot do without."""
    rule = res.model.exclude
    reason = ""
    earliest = cells.dev == cells.dev.min()
    for kept in (np.zeros(len(cells), dtype=bool), essential, essential | earliest):
        if kept.all() or (reason and not kept.any()):
            continue
        dropped = replace(rule, cells=(*rule.cells, *cells[~kept].index()))
        fit, error, _ = attempt(partial(fit_with, res.model, exclude=dropped))
        if fit is not None:
            return fit, f"Kept, as the fit needs them: {cells[kept]}." if kept.any() else ""
        reason = reason or error
    return None, f"Cannot be left out. {reason}"
