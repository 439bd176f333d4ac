"""Restating a triangle's history as if claims had always been handled as they are now."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from glmreserve.analysis.exhibits.ratios import check_triangle, link_ratio_exhibit
from glmreserve.arrays import Array, divide, last_observed, products_from
from glmreserve.data.triangle import Triangle, contents_of, triangle_of
from glmreserve.errors import DataError, Notes, check_choice, check_number, listed
from glmreserve.models.blocks.inputs import same_cells


def adjust_case_reserves(
    triangle: Triangle,
    *,
    trend: float,
    paid: str = "paid",
    incurred: str = "incurred",
    reported: str = "reported",
    closed: str = "closed",
) -> Triangle:
    r"""Restate past incurred claims at today's case reserve adequacy (Berquist-Sherman).

    .. math:: I'_{ij} = P_{ij} + O_{ij} \, \frac{I_{kj} - P_{kj}}{O_{kj}} \, (1 + t)^{-(k - i)}

    O is the number of open claims, reported less closed. k is the latest origin that is known at
    age j, and k - i is in years. The latest diagonal stays as it is.

    Parameters
    ----------
    triangle : Triangle
    trend : float
        The yearly growth t of the average case reserve that inflation alone explains; 5% is 0.05.
    paid, incurred, reported, closed : str
        The columns of amounts and of claim counts.

    Returns
    -------
    Triangle
        With `incurred` restated, and a note that says so.

    References
    ----------
    Berquist and Sherman (1977), Loss reserve adequacy testing: a comprehensive, systematic
    approach, Proceedings of the CAS 64.

    Examples
    --------
    >>> frame = pd.DataFrame(
    ...     [[2022, 1, 100, 200, 20, 10], [2022, 2, 250, 310, 22, 20], [2023, 1, 110, 330, 20, 10]],
    ...     columns=["origin", "dev", "paid", "incurred", "reported", "closed"],
    ... )
    >>> restated = gr.adjust_case_reserves(gr.Triangle(frame, cumulative=True), trend=0.1)
    >>> restated.to_wide("incurred")[1].round().tolist()
    [300.0, 330.0]
    """
    check_number("trend", trend, -1, 1, strict=True)
    paid_amounts, incurred_amounts, reported_counts, closed_counts = _columns(
        triangle, paid, incurred, reported, closed
    )
    open_claims = reported_counts - closed_counts
    # Counts that were restated are not whole, and may be equal but for rounding.
    open_claims[np.abs(open_claims) <= 1e-12 * reported_counts] = 0.0
    if (open_claims < 0).any():
        raise DataError(
            f"More claims are closed than reported at {triangle.cells(open_claims < 0)}. Correct "
            "the counts; if adjust_settlement restated them, adjust the case reserves first."
        )
    standard = _latest_origins(open_claims)
    average = _at(divide(incurred_amounts - paid_amounts, open_claims, np.nan), standard)
    years_before = (triangle.grid.starts[standard] - triangle.grid.starts[:, None]) / 12
    restated = paid_amounts + open_claims * average / (1 + trend) ** years_before

    notes = Notes(triangle.notes)
    incurred = triangle.column(incurred)
    notes.add(
        f"{incurred!r} is restated at the latest average case reserves, with a yearly trend of "
        f"{100 * trend:g}%."
    )
    if (unmeasured := np.isnan(average) & (open_claims > 0).any(axis=0)).any():
        notes.warn(
            f"The latest origin has no open claim at dev {listed(triangle.devs[unmeasured])}, so "
            f"there is no average case reserve, and {incurred!r} stays as it was at that age."
        )
    kept = np.isnan(average) | (np.arange(triangle.shape[0])[:, None] == standard)
    return _with(triangle, {incurred: np.where(kept, incurred_amounts, restated)}, notes)


def adjust_settlement(
    triangle: Triangle,
    *,
    interpolation: str = "exponential",
    paid: str = "paid",
    reported: str = "reported",
    closed: str = "closed",
) -> Triangle:
    r"""Restate past paid claims at today's speed of settlement (Berquist-Sherman).

    .. math:: N'_{ij} = U_i \, N_{kj} / U_k

    N is the closed count, U the ultimate count by the volume-weighted chain ladder on reported
    claims, and k the latest origin that is known at age j. The paid amount at N' closed claims is
    read off the origin's own history, between the two ages whose counts lie either side of N'.
    The latest diagonal stays as it is.

    Parameters
    ----------
    triangle : Triangle
    interpolation : {"exponential", "linear"}
        How paid claims grow with the closed count between two ages. The first needs positive
        amounts. Beyond an origin's counts, its nearest step is carried on.
    paid, reported, closed : str
        The columns of paid amounts and of claim counts.

    Returns
    -------
    Triangle
        With `paid` and `closed` restated, and a note that says so.

    References
    ----------
    Berquist and Sherman (1977), Loss reserve adequacy testing: a comprehensive, systematic
    approach, Proceedings of the CAS 64.

    Examples
    --------
    >>> frame = pd.DataFrame(
    ...     [[2022, 1, 100, 20, 10], [2022, 2, 400, 20, 20], [2023, 1, 210, 20, 15]],
    ...     columns=["origin", "dev", "paid", "reported", "closed"],
    ... )
    >>> restated = gr.adjust_settlement(gr.Triangle(frame, cumulative=True))
    >>> restated.to_wide("paid")[1].round().tolist()
    [200.0, 210.0]
    """
    check_choice("interpolation", interpolation, ("exponential", "linear"))
    amounts, _, counts = _columns(triangle, paid, reported, closed)
    paid, closed = triangle.column(paid), triangle.column(closed)
    ultimate = _ultimate_counts(triangle, reported)[:, None]
    standard = _latest_origins(counts)
    disposal_rate = _at(divide(counts, ultimate, np.nan), standard)
    if (unmeasured := np.isnan(disposal_rate) & (standard >= 0)).any():
        raise DataError(
            f"Origin {listed(triangle.origins[np.unique(standard[unmeasured])])} has no reported "
            "claim, so it gives no rate of settlement. Use longer periods, with regrain."
        )
    wanted = ultimate * disposal_rate
    moves = ~np.isnan(counts) & ~np.isclose(wanted, counts, rtol=1e-12, atol=0)
    cells = triangle.cells(moves)

    steps = [_step(counts[i], wanted[i, j], j) for i, j in zip(cells.origin, cells.dev)]
    first, second = np.array(steps, dtype=int).reshape(-1, 2).T
    if (first < 0).any():
        idle = triangle.origins[np.unique(cells.origin[first < 0])]
        raise DataError(
            f"The closed count of origin {listed(idle)} never changes, so it does not show what is "
            "paid at another count. Use longer periods, with regrain."
        )
    low, high = amounts[cells.origin, first], amounts[cells.origin, second]
    start, end = counts[cells.origin, first], counts[cells.origin, second]
    share = (cells.of(wanted) - start) / (end - start)
    restated = amounts.copy()
    if interpolation == "linear":
        restated[cells.origin, cells.dev] = low + share * (high - low)
    elif (unfit := (low <= 0) | (high <= 0)).any():
        raise DataError(
            f"An exponential curve needs positive amounts of {paid!r} around {cells[unfit]}. Use "
            "interpolation='linear'."
        )
    else:
        restated[cells.origin, cells.dev] = low * (high / low) ** share

    notes = Notes(triangle.notes)
    notes.add(f"{paid!r} and {closed!r} are restated at the latest rates of settlement.")
    if (share < 0).any():
        notes.add(f"{paid!r} is extrapolated to fewer closed claims at {cells[share < 0]}.")
    if (doubtful := (share > 1) | ((share < 0) & (cells.of(restated) < 0))).any():
        notes.warn(
            f"{paid!r} is extrapolated past the origin's last closed count, or below zero, at "
            f"{cells[doubtful]}. Check those amounts."
        )
    return _with(triangle, {paid: restated, closed: np.where(moves, wanted, counts)}, notes)


def _columns(triangle: Triangle, *names: str) -> list[Array]:
    check_triangle(triangle)
    columns = [triangle.column(name) for name in names]
    same_cells(triangle, columns)
    amounts = [triangle.to_array(column) for column in columns]
    for column, values in zip(columns, amounts):
        if (hidden := np.isnan(values) & ~np.isnan(contents_of(triangle).values[column])).any():
            raise DataError(
                f"The cumulative {column!r} is unknown at {triangle.cells(hidden)}, as an earlier "
                "increment is missing. Fill the gap."
            )
    return amounts


def _latest_origins(values: Array) -> Array:
    """Return, for each age, the position of the latest origin that is known at it."""
    return last_observed(values.T)


def _at(values: Array, origins: Array) -> Array:
    return values[origins, np.arange(len(origins))]


def _ultimate_counts(triangle: Triangle, reported: str) -> Array:
    factors = link_ratio_exhibit(triangle, reported, latest=()).loc["volume"]
    to_ultimate = products_from(factors.to_numpy()[:, None])[triangle.last(reported), 0]
    if np.isnan(to_ultimate).any():
        raise DataError(
            f"The reported counts have no factor for step {listed(factors.index[factors.isna()])}, "
            "so their ultimate is unknown. Use longer periods, with regrain."
        )
    return triangle.latest(reported).to_numpy() * to_ultimate


def _step(counts: Array, wanted: float, age: int) -> tuple[int, int]:
    """Return two successive ages whose counts lie closest around one, or -1 if none differ.

    Where reopened claims make several steps pass through the count, the nearest to `age` is taken.
    """
    ages = np.flatnonzero(~np.isnan(counts)).tolist()
    steps = [(one, other) for one, other in pairwise(ages) if counts[one] != counts[other]]

    def distance(step: tuple[int, int]) -> tuple[float, float]:
        low, high = sorted(counts[list(step)])
        return max(low - wanted, wanted - high, 0.0), abs(sum(step) / 2 - age)

    return min(steps, key=distance, default=(-1, -1))


def _with(triangle: Triangle, restated: Mapping[str, Array], notes: Notes) -> Triangle:
    """Return the triangle with some cumulative columns replaced."""
    old = contents_of(triangle)
    values = {**old.values, **restated}
    cumulative = {**old.cumulative, **dict.fromkeys(restated, True)}
    new = triangle_of(replace(old, values=values, cumulative=cumulative))
    column = next(iter(restated))
    change = new.latest(column) - triangle.latest(column)
    if change.any():
        notes.warn(
            f"Origin {listed(change.index[change != 0])} ends before the latest diagonal, so its "
            f"latest {column!r} is restated too, by {change.sum():+,.6g} in all. Measure its "
            "ultimate from the original triangle."
        )
    return triangle_of(replace(contents_of(new), notes=tuple(notes)))
