"""Tables of ratios, from which factors are chosen and changes in claims handling are seen."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.data.parsing.columns import as_list, match_name
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, check_count, listed


def check_triangle(triangle: object) -> None:
    if not isinstance(triangle, Triangle):
        raise DataError(
            f"Expected one gr.Triangle, not a {type(triangle).__name__}. Of a Portfolio, take one "
            "segment or its sum()."
        )


def link_ratio_exhibit(
    triangle: Triangle, value: str | None = None, *, latest: int | Iterable[int] = (3, 5)
) -> pd.DataFrame:
    r"""Return the link ratios, above the averages from which factors are usually chosen.

    .. math:: \text{volume}_j = \sum_i C_{i,j+1} / \sum_i C_{i,j}, \quad
        \text{simple}_j = \operatorname{mean}_i (C_{i,j+1} / C_{i,j})

    Each is taken over all origins, over the latest few that have the step, and without the
    highest and the lowest ratio where there are at least three. A step from zero has no ratio,
    but its amounts count in the volume-weighted averages.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column. It may be left out if there is only one.
    latest : int or list of int
        The numbers of latest origins to average over.

    Returns
    -------
    DataFrame
        A column for each step. A row for each origin that has begun to develop, and then "volume",
        "volume, latest 3", "volume, latest 5", "volume, no high or low", and the same for "simple".

    Examples
    --------
    >>> table = gr.link_ratio_exhibit(gr.datasets.load("raa"))
    >>> table.loc[["volume", "simple", "simple, no high or low"], "1-2"].round(3).tolist()
    [2.999, 8.206, 4.54]
    """
    check_triangle(triangle)
    windows = as_list(latest)
    for window in windows:
        check_count("latest", window, 1)
    amounts, ratios = triangle.to_array(value), triangle.link_ratios(value)
    before, after, each = amounts[:, :-1], amounts[:, 1:], ratios.to_numpy()
    known = ~np.isnan(before + after)
    if not known.any():
        raise DataError("The triangle has no link ratio: no origin is known at two ages in a row.")

    from_latest = known[::-1].cumsum(axis=0)[::-1]
    choices = {"": known}
    choices |= {f", latest {window}": known & (from_latest <= window) for window in windows}
    choices[", no high or low"] = known & ~_extremes(each)
    averages = {f"volume{name}": _quotient(after, before, used) for name, used in choices.items()}
    averages |= {
        f"simple{name}": _quotient(each, np.ones(each.shape), used & ~np.isnan(each))
        for name, used in choices.items()
    }
    begun = known.any(axis=1)
    rows = pd.Index([*ratios.index[begun], *averages], name="origin", dtype=object)
    return pd.DataFrame(np.vstack([each[begun], *averages.values()]), rows, ratios.columns)


def _quotient(top: Array, bottom: Array, used: Array) -> Array:
    return divide(top.sum(axis=0, where=used), bottom.sum(axis=0, where=used), np.nan)


def _extremes(ratios: Array) -> Array:
    """Mark one highest and one lowest ratio of each step, the older origin among ties."""
    extreme = np.zeros(ratios.shape, dtype=bool)
    for step in np.flatnonzero((~np.isnan(ratios)).sum(axis=0) >= 3):
        column = ratios[:, step].copy()
        highest = np.nanargmax(column)
        column[highest] = np.nan
        extreme[[highest, np.nanargmin(column)], step] = True
    return extreme


def diagnostic_ratios(
    triangle: Triangle,
    *,
    paid: str | None = None,
    incurred: str | None = None,
    reported: str | None = None,
    closed: str | None = None,
) -> pd.DataFrame:
    r"""Return the triangles of ratios that show a change in case reserving or in settlement.

    .. math:: P / I, \quad N^c / N^r, \quad (I - P) / (N^r - N^c)

    These are "paid_to_incurred", "closed_to_reported" and "average_case_reserve", from the
    cumulative paid and incurred amounts and the cumulative reported and closed counts. Each is
    given if the triangle has its columns, and is NaN where its divisor is zero.

    Parameters
    ----------
    triangle : Triangle
    paid, incurred, reported, closed : str, optional
        The columns, if they are not called so.

    Returns
    -------
    DataFrame
        A row for each (ratio, origin) and a column for each age. ``.loc[ratio]`` is one triangle.

    References
    ----------
    Berquist and Sherman (1977), Loss reserve adequacy testing: a comprehensive, systematic
    approach, Proceedings of the CAS 64.

    Examples
    --------
    >>> table = gr.diagnostic_ratios(gr.datasets.load("quarg_mack"))
    >>> round(float(table.loc["paid_to_incurred"].iloc[0, 0]), 3)
    0.589
    """
    check_triangle(triangle)
    stated = {"paid": paid, "incurred": incurred, "reported": reported, "closed": closed}
    found = {
        role: triangle.to_array(name or role)
        for role, name in stated.items()
        if name is not None or match_name(role, triangle.columns) is not None
    }
    ratios = {}
    if {"paid", "incurred"} <= set(found):
        ratios["paid_to_incurred"] = divide(found["paid"], found["incurred"], np.nan)
    if {"closed", "reported"} <= set(found):
        ratios["closed_to_reported"] = divide(found["closed"], found["reported"], np.nan)
    if len(found) == len(stated):
        case_reserves = found["incurred"] - found["paid"]
        open_claims = found["reported"] - found["closed"]
        ratios["average_case_reserve"] = divide(case_reserves, open_claims, np.nan)
    if not ratios:
        raise DataError(
            "The ratios need paid and incurred amounts, or reported and closed counts; the "
            f"triangle has {listed(map(repr, triangle.columns))}. Name the columns, as in "
            "incurred='case incurred'."
        )
    tables = {
        name: pd.DataFrame(values, triangle.origins, triangle.devs)
        for name, values in ratios.items()
    }
    return pd.concat(tables, names=["ratio"])
