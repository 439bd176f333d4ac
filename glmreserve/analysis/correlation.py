"""Tools to explore the correlation among cells."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import divide
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, check_count, check_number
from glmreserve.models.glm.gee import GEE
from glmreserve.regression.correlation import structures as known
from glmreserve.regression.correlation.rho import infer_rho, settled
from glmreserve.regression.correlation.unstructured import CorrelationLike, as_structure
from glmreserve.regression.sample import Sample
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.attempts import attempt
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import fit_with, method_of
from glmreserve.results.seeds import Rng, as_seed, generator

_USUAL = (
    known.Independence(),
    known.CalendarAR1(),
    known.CalendarExchangeable(),
    known.OriginAR1(),
    known.OriginExchangeable(),
)


def _lead_sample(res: Fit) -> Sample:
    method = method_of(res)
    return method.samples[method.lead]


def one_parameter(structure: CorrelationLike | None) -> known.OneParameter:
    structure = known.CalendarAR1() if structure is None else as_structure(structure)
    if not isinstance(structure, known.OneParameter):
        raise ModelError(f"{structure!r} has no single rho.")
    return structure


def estimate_rho(
    fits: Fit | Iterable[Fit] | Mapping[Hashable, Fit],
    *,
    correlation: CorrelationLike | None = None,
    level: float = 0.9,
    n: int = 400,
    rng: Rng = 0,
) -> pd.Series:
    """Estimate rho from the residuals of one fit, or one rho from those of many.

    The moment estimate matches the products of residuals to the structure by least squares. Its
    distribution is simulated at each true rho of a grid; inverting that gives the correction
    and the interval. `corrected` is NaN if the model's parameters absorb the structure.

    Parameters
    ----------
    fits : Fit, or a list or mapping of them
    correlation : structure, optional
        By default ``gr.CalendarAR1()``.
    level : float
        The interval's confidence level.
    n : int
        The number of simulations at each true rho.
    rng : int or Generator

    Returns
    -------
    Series
        The moment estimate `rho`, its `corrected` value, and the bounds `lower` and `upper`.

    Examples
    --------
    >>> fits = [gr.ODP(gr.datasets.load(name)).fit() for name in ("taylor_ashe", "uk_motor")]
    >>> list(gr.estimate_rho(fits).index)
    ['rho', 'corrected', 'lower', 'upper']
    """
    check_number("level", level, 0, 1, strict=True)
    check_count("n", n, 20)
    each = fits.values() if isinstance(fits, Mapping) else fits
    samples = [_lead_sample(res) for res in (each if isinstance(each, Iterable) else [each])]
    return infer_rho(samples, one_parameter(correlation), level, n, generator(rng))


def compare_correlations(
    formula: str,
    triangle: Triangle,
    *,
    correlations: Iterable[CorrelationLike] = _USUAL,
    **options: Any,
) -> pd.DataFrame:
    r"""Fit one `GEE` for each structure, and tabulate rho, criteria, reserve and error.

    :math:`QIC = D / \phi + 2\,CIC` and :math:`CIC = tr(\Omega_I V_{robust})`, both at the
    dispersion of the independent fit; they need two or more clusters. `pseudo_aic` is the
    Gaussian restricted likelihood's AIC less the lowest, and is always defined. Lower is better.

    Parameters
    ----------
    formula : str
    triangle : Triangle
    correlations : list of structures
        By default independence and the four with one parameter, each estimated.
    **options
        Passed to `GEE`. A structure that fails or warns has the reason in column "note".

    Returns
    -------
    DataFrame
        For each structure: `rho`, `qic`, `cic`, `pseudo_aic`, `reserve`, `se` and `note`.

    References
    ----------
    Pan (2001), Akaike's information criterion in generalized estimating equations, Biometrics 57.

    Examples
    --------
    >>> table = gr.compare_correlations("C(origin) + C(dev)", gr.datasets.load("taylor_ashe"))
    >>> round(float(table.loc["OriginAR1(rho=None)", "rho"]), 3)
    -0.377
    """
    plain: dict[str, Any] = options | {"covariance": "model"}
    scale = GEE(formula, triangle, correlation=known.Independence(), **plain).fit().scale
    rows = []
    for structure in map(as_structure, correlations):
        res, error, doubts = attempt(GEE(formula, triangle, correlation=structure, **options).fit)
        row: dict[str, object] = {"correlation": repr(structure), "note": error or doubts}
        if res is not None:
            criteria = res.criteria
            cic = criteria["cic"] * res.scale / scale
            row |= {"rho": res.rho, "qic": criteria["deviance"] / scale + 2 * cic, "cic": cic}
            row |= {"pseudo_aic": criteria["pseudo_aic"], **res.total[["reserve", "se"]]}
        rows.append(row)
    columns = ["correlation", "rho", "qic", "cic", "pseudo_aic", "reserve", "se", "note"]
    table = pd.DataFrame(rows, columns=columns).set_index("correlation")
    return table.assign(pseudo_aic=table["pseudo_aic"] - table["pseudo_aic"].min())


def rho_profile(
    res: Fit,
    *,
    correlation: CorrelationLike | None = None,
    rhos: Iterable[float] = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5),
    level: float = 0.9,
    n: int = 2000,
    rng: Rng = None,
) -> pd.DataFrame:
    """Tabulate the reserve, and its bootstrap error and range, over a grid of rho.

    A GEE is refitted at each rho. Any other fit keeps its estimate, and rho acts as a copula.

    Parameters
    ----------
    res : Fit
    correlation : structure, optional
        By default a GEE's own, or else ``gr.CalendarAR1()``.
    rhos : list of float
    level : float
        The probability between `lower` and `upper`.
    n : int
        The number of replicates in each bootstrap.
    rng : int or Generator, optional
        Every rho gets the same seed.

    Returns
    -------
    DataFrame
        For each rho: the fit's `reserve`, and the bootstrap's `se`, `lower` and `upper`.

    Examples
    --------
    >>> res = gr.ODP(gr.datasets.load("uk_motor")).fit()
    >>> gr.rho_profile(res, rhos=[0, 0.5], rng=1)["se"].is_monotonic_increasing
    True
    """
    check_number("level", level, 0, 1, strict=True)
    own, seed = method_of(res).correlation, as_seed(rng)
    structure = one_parameter(own if correlation is None else correlation)
    rows = {}
    for rho in as_list(rhos):
        fixed = replace(structure, rho=rho)
        fit = res if own is None else fit_with(res.model, correlation=fixed)
        sim = bootstrap(fit, n, correlation=fixed, rng=seed)
        rows[rho] = [
            fit.total["reserve"],
            sim.total["se"],
            *sim.quantile([(1 - level) / 2, (1 + level) / 2]),
        ]
    return pd.DataFrame.from_dict(
        rows, "index", columns=["reserve", "se", "lower", "upper"]
    ).rename_axis("rho")


def calendar_correlogram(
    res: Fit,
    *,
    correlation: CorrelationLike | None = None,
    level: float = 0.9,
    n: int = 1000,
    rng: Rng = 0,
) -> pd.DataFrame:
    """Tabulate the residuals' mean product by calendar lag, with a simulated band.

    Fitting makes residuals negatively correlated, so read the values against the band, not
    against zero. Lag 0 pairs different cells of one diagonal.

    Parameters
    ----------
    res : Fit
    correlation : structure, optional
        The truth under which the band is simulated. By default independence.
    level : float
        The band's probability at each lag.
    n, rng
        The number of simulations, and their seed.

    Returns
    -------
    DataFrame
        For each lag: the `correlation`, the band's `lower` and `upper`, and the number of `pairs`.

    Examples
    --------
    >>> table = gr.calendar_correlogram(gr.ODP(gr.datasets.load("taylor_ashe")).fit())
    >>> list(table.columns)
    ['correlation', 'lower', 'upper', 'pairs']
    """
    check_number("level", level, 0, 1, strict=True)
    check_count("n", n, 20)
    sample = _lead_sample(res)
    rows = sample.informative
    if not rows.any():
        raise ModelError("The fit is exact, so its residuals have no correlation.")
    truth = settled(
        as_structure(known.Independence() if correlation is None else correlation), sample, Notes()
    )
    errors = truth.power(sample.cells, 0.5) @ generator(rng).standard_normal((len(sample), n))
    residuals = np.c_[sample.plain_residuals, sample.residuals_of(errors)][rows]
    products, pairs = known.CalendarAR1().moments(sample.cells[rows], residuals)
    means = divide(products, pairs)
    lower, upper = np.quantile(means[:, 1:], [(1 - level) / 2, (1 + level) / 2], axis=1)
    columns = {
        "correlation": means[:, 0],
        "lower": lower,
        "upper": upper,
        "pairs": pairs[:, 0].astype(int),
    }
    return pd.DataFrame(columns).rename_axis("lag").query("pairs > 0")
