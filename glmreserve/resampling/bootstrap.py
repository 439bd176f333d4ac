"""One bootstrap for any fitted model."""

from __future__ import annotations

from typing import Any

from glmreserve.resampling.plan import Plan
from glmreserve.resampling.run import Run
from glmreserve.results.fit import Fit
from glmreserve.results.seeds import as_seed
from glmreserve.results.simulation import Simulation


def bootstrap(
    res: Fit,
    n: int = 10_000,
    *,
    method: str | None = None,
    residual: str | None = None,
    law: str | None = None,
    conditional: bool = True,
    parameter: bool = True,
    process: bool | str = True,
    correlation: Any = None,
    correlate: str = "both",
    dispersion: Any = None,
    horizon: int | None = None,
    rng: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Simulation:
    r"""Simulate the predictive distribution of a fitted model's reserve.

    Each replicate draws pseudo data, such as :math:`y^* = \hat\mu + r^* \sqrt{\hat\phi v}`,
    refits the model, and draws the future cells around the refit. No replicate is dropped or
    redrawn; `notes` counts those that needed a repair.

    Parameters
    ----------
    res : Fit
    n : int
        The number of replicates.
    method : {"residual", "pairs", "parametric"}, optional
        By default the one that suits the model.
    residual : str, optional
        The kind to resample, as in `Fit.resid`. By default "pearson".
    law : str, optional
        The parametric scheme's law: "normal", "gamma", "lognormal", "poisson" (scaled),
        "negative_binomial" or "tweedie". By default the model's own.
    conditional : bool
        If false, a recursive model's pseudo columns are each built on the one before.
    parameter : bool
        If false, the parameters stay as fitted, which leaves process error alone.
    process : bool or str
        Whether to add process error; or its law, which may also be "residual".
    correlation : structure, optional
        A copula for the cells, such as ``gr.CalendarAR1(0.3)``. A GEE's own by default.
    correlate : {"both", "past"}
        Whether the future cells are correlated too, independently of the past.
    dispersion : "dev" or list of lists of ages, optional
        Groups of ages that each get a dispersion of their own.
    horizon : int, optional
        Simulate only this many years, then reserve again: 1 is the Solvency II one-year view.
    rng : int or Generator, optional
        One seed gives one result, for any `n_jobs`.
    n_jobs : int
        The number of threads, or -1 for all cores.
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.

    Returns
    -------
    Simulation

    References
    ----------
    England and Verrall (1999), Analytic and bootstrap estimates of prediction errors in claims
    reserving, Insurance: Mathematics and Economics 25. El Hammouchi (2023), Sensitivity analysis
    of stochastic reserving models using bootstrap simulations, Vrije Universiteit Brussel.

    Examples
    --------
    >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
    >>> sim = gr.bootstrap(res, 10_000, rng=1)
    >>> round(sim.total["se"] / 1e6), round(sim.quantile(0.95) / 1e6)
    (3, 24)
    """
    plan = Plan(
        n,
        method=method,
        residual=residual,
        law=law,
        conditional=conditional,
        parameter=parameter,
        process=process,
        correlation=correlation,
        correlate=correlate,
        dispersion=dispersion,
        horizon=horizon,
        n_jobs=n_jobs,
        progress=progress,
    )
    return Simulation(res, Run(res, plan, as_seed(rng)))
