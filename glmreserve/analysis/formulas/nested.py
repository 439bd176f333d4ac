"""The test of a formula against a larger one."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from glmreserve.arrays import Array
from glmreserve.errors import ModelError
from glmreserve.regression.families.base import Family
from glmreserve.regression.formula.size import check_dense
from glmreserve.regression.sample import Sample
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import method_of


def f_test(smaller: Fit, larger: Fit) -> pd.Series:
    r"""Test a GLM or a GEE against a larger one in which it is nested.

    .. math:: F = \frac{(D_0 - D_1) / (df_0 - df_1)}{\hat\phi_1}

    The drop in deviance is that of the quasi-likelihood, which exists with negative increments
    too. The dispersion is the larger model's Pearson estimate.

    A GEE has no quasi-likelihood, so F is Wald's statistic over its degrees of freedom, with the
    larger fit's covariance. If that is a sandwich, `df_resid` is the clusters less the
    coefficients.

    Parameters
    ----------
    smaller, larger : Fit

    Returns
    -------
    Series
        `f`, `df`, `df_resid` and `p_value`.

    References
    ----------
    McCullagh and Nelder (1989), Generalized Linear Models, chapter 9.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> curve = gr.GLM("paid ~ C(origin) + dev + log(dev)", tri).fit()
    >>> gr.f_test(curve, gr.ODP(tri).fit())[["df", "df_resid"]].tolist()
    [7.0, 36.0]
    """
    (small, family), (large, _) = _sample_of(smaller), _sample_of(larger)
    if type(smaller.correlation) is not type(larger.correlation):
        raise ModelError("The F test is for two GLMs, or two GEEs with one kind of correlation.")
    shared = _shared_rows(small, large, family)
    directions = _directions(small, large, shared, family)
    df, df_resid = small.df[0] - large.df[0], large.df[0]
    if larger.correlation is None:
        f = _deviance_drop(small, large, shared, family) / df
    else:
        f, df, df_resid = _wald(larger, directions)
    return pd.Series(
        {"f": f, "df": df, "df_resid": df_resid, "p_value": special.fdtrc(df, df_resid, f)}
    )


def _sample_of(res: Fit) -> tuple[Sample, Family]:
    sample, *others = method_of(res).samples.values()
    if others or sample.family is None or sample.design is None or sample.penalty is not None:
        raise ModelError(
            "The F test is for two GLMs with independent cells, or two GEEs, with no penalised "
            "term. gr.compare_formulas takes any."
        )
    if sample.family.positive and (sample.mean < 0).any():
        raise ModelError("The quasi-likelihood is undefined for a fit with negative means.")
    return sample, sample.family


def _shared_rows(small: Sample, large: Sample, family: Family) -> Array:
    """Return where the larger model's rows stand among the smaller one's."""
    shared = small.cells.index().get_indexer(large.cells.index())
    # The larger model may have taken cells of zeros out as structural; the smaller one fits them.
    same = large.family == family and (shared >= 0).all()
    if not (
        same
        and not np.delete(small.response, shared).any()
        and np.array_equal(small.response[shared], large.response)
        and np.allclose(_weights(small, family)[shared], _weights(large, family), atol=0)
    ):
        raise ModelError(
            "The two fits must have the same data, exclusions, weights and family. Fix a power or "
            "alpha that is estimated; with a formula for the dispersion, use gr.compare_formulas."
        )
    return shared


def _weights(sample: Sample, family: Family) -> Array:
    return family.variance(sample.mean) / sample.variance


def _directions(small: Sample, large: Sample, shared: Array, family: Family) -> Array:
    """Return the smaller design, then the gap between the fits, in the larger's coefficients."""
    check_dense("The F test", len(large), large.whitened.shape[1], "Use a coarser grain.")
    link, mean = family.link, small.mean[shared]
    columns = np.c_[
        sparse.csr_array(small.design).toarray()[shared] / link.slope(mean)[:, None],
        link.predictor(large.mean) - link.predictor(mean),
    ]
    scaled = columns * (link.slope(large.mean) / np.sqrt(large.variance))[:, None]
    unexplained = np.abs(large.residuals_of(scaled)).max(axis=0)
    if small.df[0] - large.df[0] < 1 or (unexplained > 1e-6 * np.abs(scaled).max()).any():
        raise ModelError(
            "The first formula is not nested in the second. Put the smaller model first."
        )
    return np.linalg.lstsq(large.whitened.toarray(), scaled, rcond=None)[0]


def _deviance_drop(small: Sample, large: Sample, shared: Array, family: Family) -> float:
    """Return the drop in deviance, over the larger model's dispersion."""
    means = np.zeros(len(small))
    means[shared] = large.mean
    gain = family.quasi_deviance(small.response, small.mean)
    gain -= family.quasi_deviance(small.response, means)
    if not (scale := (large.scaled**2 * large.scale).sum() / large.df[0]) > 0:
        raise ModelError(
            "The larger model fits exactly, so there is no dispersion to test against."
        )
    return float(_weights(small, family) @ gain / scale)


def _wald(larger: Fit, directions: Array) -> tuple[float, int, float]:
    """Return W / df, df and the residual degrees of freedom, for W = (Lb)' (L V L')^-1 (Lb)."""
    method = method_of(larger)
    sample, results = method.samples[method.lead], method.regressions[method.model.value]
    restrictions = linalg.null_space(directions[:, :-1].T, rcond=1e-9).T
    gap = restrictions @ directions[:, -1]
    covariance = restrictions @ np.asarray(results.cov_params()) @ restrictions.T
    df_resid = sample.df[0]
    if results.cov_type != "naive":
        df_resid = max(results.model.num_group - len(directions), 1)
    return float(gap @ np.linalg.solve(covariance, gap)) / len(gap), len(gap), df_resid
