"""From development labels that are numbers, as lags or ages, to ages in months."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.parsing import periods
from glmreserve.errors import DataError, Notes, listed


def spacing(months: Array) -> int:
    return int(np.gcd.reduce(np.diff(np.unique(months)))) if len(set(months)) > 1 else 0


def ages_in_months(
    number: Array,
    reach: pd.Series,
    origin_months: int,
    dev_grain: str | None,
    from_zero: bool,
    may_shorten: bool,
    notes: Notes,
) -> tuple[Array, int, int]:
    """Return the ages in months, the development grain and the origin grain.

    `reach` is each origin's last label. Origins of unstated length `may_shorten` to suit it.
    """
    scale = 1 if (number % 1 == 0).all() else 12
    if not np.allclose(number * scale, np.rint(number * scale), atol=0.05):
        raise DataError(f"Development ages {listed(number)} are not whole months or lags.")
    whole = np.rint(number * scale).astype(int)
    _refuse_stray_age(number, whole)
    step = spacing(whole) or (int(whole[0]) if whole[0] in (3, 6, 12) else 1)
    slope = _slope(reach, step / scale)
    from_zero = from_zero or whole.min() == 0
    if from_zero and whole.min() > 0:
        notes.add("Development is counted from 0, as it is in other segments.")
    in_months = scale == 12 or step > 1
    if in_months and step not in periods.GRAINS.values():
        if scale == 1 and not (whole % step).any():
            whole, step, in_months = whole // step, 1, False
        else:
            raise DataError(
                f"Development labels {listed(np.sort(number))} are {step} apart; use lags, or "
                "ages 1, 3, 6 or 12 months apart."
            )
    if in_months:
        if dev_grain is not None and periods.grain_months(dev_grain) != step:
            raise DataError(f"The ages are {step} months apart, against dev_grain={dev_grain!r}.")
        if may_shorten and slope and slope * step in (1, 3, 6):
            origin_months = int(slope * step)
        return whole + step * from_zero, step, origin_months
    months = origin_months
    if dev_grain is not None:
        months = periods.grain_months(dev_grain)
    elif slope not in (None, 1) and slope and origin_months / slope in periods.GRAINS.values():
        months = int(origin_months / slope)
        notes.add(
            f"From the slope of the latest diagonal, development steps are taken as {months} "
            f"months and origins as {origin_months}; dev_grain overrides this."
        )
    return (whole + from_zero) * months, months, origin_months


def _refuse_stray_age(number: Array, whole: Array) -> None:
    """Name the one age that keeps the others from being a quarter, a half or a year apart."""
    if len(whole) < 4 or spacing(whole) in (3, 6, 12):
        return
    for stray in range(len(whole)):
        step = spacing(np.delete(whole, stray))
        if step in (3, 6, 12):
            raise DataError(
                f"The development label {number[stray]:g} is out of step with the others, which "
                f"are {step} months apart. Correct or remove it."
            )


def _slope(reach: pd.Series, step: float) -> float | None:
    """Return how many columns the latest diagonal falls back from one origin to the next."""
    open_rows = reach[reach.shift(-1, fill_value=-np.inf) < reach.max()]
    falls = -np.diff(open_rows.to_numpy()) / np.diff(open_rows.index) / step
    if len(falls) > 1 and falls[0] < np.median(falls):
        falls = falls[1:]  # The last column may cut the oldest open origin short.
    if not len(falls):
        return None
    usual, count = Counter(np.round(falls, 6)).most_common(1)[0]
    if usual == 0:
        runs = open_rows.value_counts()
        regular = len(runs) > 2 and (runs == runs.max()).sum() >= len(runs) - 2
        return 1 / runs.max() if regular else None
    return float(usual) if count > len(falls) / 2 and (count > 1 or usual == 1) else None
