"""A back-test on squares drawn from a fit, where the truth is known."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.analysis.backtest import Trials
from glmreserve.analysis.scoring.scorecard import Backtest, Key
from glmreserve.analysis.scoring.trial import Task
from glmreserve.contract.method import Estimator
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, check_count, listed, quietly
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import fit_with, whole_method
from glmreserve.results.seeds import Rng, as_seed, generator, stream
from glmreserve.results.simulation import Simulation
from glmreserve.results.synthetic import Break, simulate


def coverage(
    res: Fit,
    squares: int = 200,
    *,
    n: int = 1000,
    rng: Rng = None,
    next_period: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Coverage:
    r"""Find out whether a model's range holds on triangles like yours, if the model is true.

    Whole squares are drawn from the fit and cut at its valuation. Each is refitted and
    bootstrapped, and its range is scored on its own future, as in `backtest`. With m squares, a
    true 90% is measured with a standard error of :math:`\sqrt{0.09 / m}`.

    Parameters
    ----------
    res : Fit
    squares : int
        The number of squares to draw.
    n : int
        The number of replicates in each square's bootstrap.
    rng : int or Generator, optional
    next_period : bool
        Also score the first calendar period alone, which takes several times as long.
    n_jobs : int, optional
        The number of processes, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default one appears on long runs.
    **options
        Passed to `bootstrap`, such as ``method="pairs"``.

    Returns
    -------
    Backtest
        Its `scores` also have "error_ratio": the root mean square of the true errors over that
        of the stated ones. Above 1, the stated error is too small.

    Examples
    --------
    >>> test = gr.coverage(gr.ODP(gr.datasets.load("uk_motor")).fit(), 20, n=200, rng=1)
    >>> len(test.table), bool(test.scores["coverage_90"] > 0.6)
    (20, True)
    """
    model = whole_method(res).model
    check_count("squares", squares, 2)
    check_count("n", n, 2)
    if unknown := set(options) - set(inspect.signature(bootstrap).parameters):
        raise ModelError(f"The bootstrap has no option {listed(unknown)}.")
    if options.get("horizon") is not None:
        raise ModelError("Coverage is of the whole reserve; leave horizon out.")
    with quietly():
        # A mistake in the options is the caller's, and not a failure of every square.
        bootstrap(res, 2, rng=0, progress=False, **options)
    seed = as_seed(rng)
    drawn = simulate(whole_method(res), squares, Break({}), None, generator(seed), future=True)
    tasks: dict[Key, Task] = {}
    for k, square in enumerate(drawn):
        forecast = partial(_forecast, model, n, as_seed(stream(seed, k)), options)
        tasks[k + 1,] = Task(forecast, None, square, res.triangle.valuation)
    return Trials(tasks, ["square"], {}).run(Coverage, n_jobs, progress, next_period=next_period)


def _forecast(
    model: Estimator, n: int, seed: int, options: Mapping[str, Any], triangle: Triangle
) -> Simulation:
    return bootstrap(fit_with(model, triangle=triangle), n, rng=seed, progress=False, **options)


class Coverage(Backtest):
    """What `coverage` returns."""

    @property
    def scores(self) -> pd.Series:
        """Those of a back-test, and the true error over the stated one."""
        table, scores = self.table, super().scores
        true = np.sqrt(((table["outcome"] - table["mean"]) ** 2).mean())
        scores["error_ratio"] = true / np.sqrt((table["se"] ** 2).mean())
        return scores
