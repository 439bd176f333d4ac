"""Mack's two tests of the chain ladder's assumptions."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special, stats

from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, check_choice, check_number


def _link_ratios(triangle: Triangle, value: str | None) -> pd.DataFrame:
    if not isinstance(triangle, Triangle):
        raise DataError(f"The test takes a gr.Triangle, not a {type(triangle).__name__}.")
    return triangle.link_ratios(value)


def _verdict(statistic: float, expected: float, variance: float, level: float) -> pd.Series:
    check_number("level", level, 0, 1, strict=True)
    if not variance > 0:
        raise DataError("The triangle has too few link ratios that differ for this test.")
    reach = special.ndtri((1 + level) / 2) * np.sqrt(variance)
    return pd.Series(
        {
            "statistic": statistic,
            "expected": expected,
            "variance": variance,
            "lower": expected - reach,
            "upper": expected + reach,
            "p_value": 2 * special.ndtr(-abs(statistic - expected) / np.sqrt(variance)),
        }
    )


def calendar_year_test(
    triangle: Triangle, value: str | None = None, *, level: float = 0.95, by: str | None = None
) -> pd.Series | pd.DataFrame:
    r"""Test whether large or small link ratios gather on diagonals.

    The statistic is :math:`\sum_t \min(S_t, L_t)`, where S and L count a diagonal's ratios below
    and above their column's median. A value outside `lower` to `upper` rejects.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column. It may be left out if there is only one.
    level : float
        The probability between `lower` and `upper`.
    by : "calendar", optional
        Return the counts and moments of each diagonal instead.

    Returns
    -------
    Series or DataFrame
        `statistic`, `expected`, `variance`, `lower`, `upper` and `p_value`. With `by`, each
        diagonal's counts, `small` and `large`, and the first three of those.

    References
    ----------
    Mack (1994), Measuring the variability of chain ladder reserve estimates, CAS Forum, appendix H.

    Examples
    --------
    >>> gr.calendar_year_test(gr.datasets.load("raa"))[["statistic", "expected"]].tolist()
    [14.0, 12.875]
    """
    check_choice("by", by, (None, "calendar"))
    ratios = _link_ratios(triangle, value)
    side = np.sign(ratios - ratios.median()).to_numpy()
    cells = triangle.cells(np.c_[np.zeros(len(side)), ~np.isnan(side)])
    side = side[cells.origin, cells.dev - 1]
    table = pd.DataFrame({"small": side < 0, "large": side > 0}).groupby(cells.end).sum()
    table.index = pd.Index(map(triangle.grid.calendar_label, table.index), name="calendar")
    n = table["small"] + table["large"]
    middle = stats.binom.pmf((n - 1) // 2, np.maximum(n - 1, 0), 0.5) * n / 2
    expected = n / 2 - middle
    variance = n * (n - 1) / 4 - middle * (n - 1) + expected - expected**2
    table = table.assign(statistic=table.min(axis=1), expected=expected, variance=variance)
    return (
        table if by else _verdict(table["statistic"].sum(), expected.sum(), variance.sum(), level)
    )


def factor_correlation_test(
    triangle: Triangle, value: str | None = None, *, level: float = 0.5
) -> pd.Series:
    """Test whether successive link ratios of an origin are correlated.

    The statistic is the mean of Spearman's coefficients of adjacent columns, each weighted by
    its number of pairs less one. A value outside `lower` to `upper` rejects; Mack advises a
    range of only 50%. Columns whose ratios are all equal have no ranks, and no weight.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column. It may be left out if there is only one.
    level : float
        The probability between `lower` and `upper`.

    Returns
    -------
    Series
        `statistic`, `expected`, `variance`, `lower`, `upper` and `p_value`.

    References
    ----------
    Mack (1994), Measuring the variability of chain ladder reserve estimates, CAS Forum, appendix G.

    Examples
    --------
    >>> round(float(gr.factor_correlation_test(gr.datasets.load("raa"))["statistic"]), 3)
    0.07
    """
    ratios, total, weight = _link_ratios(triangle, value), 0.0, 0
    for j in range(ratios.shape[1] - 1):
        pair = ratios.iloc[:, j : j + 2].dropna()
        if (pair.nunique() > 1).all():
            total += (len(pair) - 1) * pair.rank().corr().iloc[0, 1]
            weight += len(pair) - 1
    return _verdict(total / max(weight, 1), 0.0, 1 / weight if weight else 0.0, level)
