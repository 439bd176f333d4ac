"""One bootstrap for any fitted model."""

from __future__ import annotations

from glmreserve.regression.correlation.unstructured import CorrelationLike
from glmreserve.resampling.dispersion import Groups
from glmreserve.resampling.plan import Plan
from glmreserve.resampling.run import Run
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import whole_method
from glmreserve.results.seeds import Rng, as_seed
from glmreserve.results.simulation import Simulation


def bootstrap(
    res: Fit,
    n: int = 10_000,
    *,
    method: str | None = None,
    residual: str | None = None,
    law: str | None = None,
    cluster: str | None = None,
    conditional: bool = True,
    parameter: bool = True,
    process: bool | str = True,
    correlation: CorrelationLike | None = None,
    correlate: str = "both",
    dispersion: Groups | None = None,
    horizon: int | None = None,
    rng: Rng = None,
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
    method : {"residual", "pairs", "parametric", "wild"}, optional
        By default the one that suits the model.
    residual : str, optional
        The kind to resample, as in `Fit.resid`. By default "pearson".
    law : str, optional
        The parametric scheme's law: "normal", "gamma", "lognormal", "poisson" (scaled),
        "negative_binomial", "tweedie" or "shifted_gamma". By default the model's own.
    cluster : {"calendar", "origin", "dev"}, optional
        The cells that share a multiplier in the wild scheme. By default each has its own.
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
        The number of cores to use, or -1 for all.
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.

    Returns
    -------
    Simulation
        The draws of the reserve, with their quantiles, cash flows and notes.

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
        cluster=cluster,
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
    run = Run(whole_method(res), plan, as_seed(rng))
    return Simulation(res, run)
