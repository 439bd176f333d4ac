"""The exhibits that a page works out from a result: factors, loss ratios, actual and expected."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmreserve.arrays import divide
from glmreserve.contract.state import TOTAL
from glmreserve.data.display import formatted, number_format, text_of
from glmreserve.data.triangle import contents_of
from glmreserve.errors import DataError, ModelError, quietly
from glmreserve.output.hindsight import latest_diagonal
from glmreserve.output.wording import without_advice
from glmreserve.results.book.fit import BookFit
from glmreserve.results.patterns.fitted import pattern_of
from glmreserve.results.reserves import Reserves, origins_and_total, standpoint_of
from glmreserve.results.standpoint import Standpoint

Members = Mapping[Hashable, Reserves]
# This bounds the fits that a page makes for itself.
_MOST_MEMBERS = 30
# Above this, an exposure is a count or the like, and a percentage would mislead.
_LARGEST_LOSS_RATIO = 10
_FACTORS = (
    "A factor takes the cumulative amount from its age to the next, and the last is the tail."
)
_RATIOS = "The ultimate over the exposure, which is a loss ratio where the exposure is premium."
_REFITTED = "the same model fitted one period earlier, with no discount or scaling"


class Exhibit(NamedTuple):
    """Some sentences, and a table of texts unless it could not be made."""

    lines: list[str]
    table: pd.DataFrame | None = None


def is_a_share(seen: Standpoint) -> bool:
    """Whether a result is a share of the reserve, such as RBNS, and not one column's view of it."""
    return seen.part != TOTAL and seen.part not in seen.method.columns.values()


def factors(result: Reserves) -> Exhibit:
    table, reason = _tried(_pattern, result)
    if table is None:
        return Exhibit([f"No factors can be shown. {reason}"])
    columns = {
        "Factor": _texts(table["factor"], ",.4f"),
        "Standard error": _texts(table["se"], ",.4f"),
        "Factor to ultimate": _texts(table["cumulative"], ",.4f"),
        "Share developed": _texts(table["share"], ".1%"),
    }
    shown = {name: texts for name, texts in columns.items() if any(texts)}
    value = standpoint_of(result).method.model.value
    implied = f"They are those that the fitted model implies for {value}."
    return Exhibit([_FACTORS, implied], pd.DataFrame(shown, table.index.rename("age")))


def factors_of_each(members: Members) -> Exhibit:
    tables, lines = _of_each(_pattern, members)
    if not tables:
        return Exhibit(["No factors can be shown.", *lines])
    # Each table's last factor is its tail, which must not stand beside another's ordinary step.
    columns = {
        str(name): own["factor"].set_axis([*map(str, own.index[:-1]), "tail"])
        for name, own in tables.items()
    }
    ages = dict.fromkeys(age for own in columns.values() for age in own.index[:-1])
    table = pd.DataFrame(columns).reindex([*ages, "tail"]).rename_axis("age")
    return Exhibit([_FACTORS, *lines], table.map(lambda value: text_of(value, ",.4f")))


def _pattern(result: Reserves) -> pd.DataFrame:
    seen = standpoint_of(result)
    if seen.part != TOTAL or seen.method.triangle.grid.segments:
        raise ModelError("Factors belong to the whole fit of one triangle.")
    return pattern_of(seen).table()


def loss_ratios(result: Reserves) -> Exhibit | None:
    if not _has_exposure(result):
        return None
    table, reason = _tried(_exposed, result)
    if table is None:
        return Exhibit([f"No loss ratios can be shown. {reason}"])
    return Exhibit([_RATIOS, *_ratio_remarks(result)], _with_ratios(table))


def loss_ratios_of_each(members: Members) -> Exhibit | None:
    if not any(map(_has_exposure, islice(members.values(), _MOST_MEMBERS))):
        return None
    tables, lines = _of_each(_exposed, members)
    if not tables:
        return Exhibit(["No loss ratios can be shown.", *lines])
    lines += [f"{name}: {line}" for name in tables for line in _ratio_remarks(members[name])]
    return Exhibit([_RATIOS, *lines], _with_ratios(_totals(tables)))


def _has_exposure(result: Reserves) -> bool:
    if isinstance(result, BookFit):
        return _has_exposure(next(iter(result.parts.values())))
    return standpoint_of(result).method.triangle.exposure is not None


def _exposed(result: Reserves) -> pd.DataFrame:
    """Return exposure, latest and ultimate by origin, and their sums where all three are known."""
    seen = standpoint_of(result)
    triangle = seen.method.triangle
    if triangle.exposure is None:
        raise ModelError("The data have no exposure.")
    if is_a_share(seen):
        raise ModelError("A part of the reserve has no ultimate of its own.")
    exposure = seen.gathered(triangle.exposure.to_numpy(float) / _covered(seen))
    table = result.reserves[["latest", "ultimate"]].assign(exposure=exposure)
    total = table[table["exposure"] > 0].dropna().sum()
    return pd.DataFrame(np.vstack([table, total]), origins_and_total(table.index), table.columns)


def _covered(seen: Standpoint) -> np.ndarray:
    """Return the share of each origin that its exposure covers. An ultimate is for all of it."""
    triangle = seen.method.triangle
    grid, end = triangle.grid, contents_of(triangle).exposure_end
    if end is None:
        return np.ones(len(grid.starts))
    return np.minimum((end - grid.starts) / grid.origin_months, 1)


def _ratio_remarks(result: Reserves) -> list[str]:
    seen = standpoint_of(result)
    exposure = seen.method.triangle.exposure
    assert exposure is not None
    remarks = {
        "The ultimates hold the discounted reserves.": seen.discounts is not None,
        "The latest origin's exposure is scaled up to a whole period.": _covered(seen).min() < 1,
        "An origin with no exposure is not in the total.": not (exposure > 0).all(),
    }
    return [remark for remark, applies in remarks.items() if applies]


def _with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    to_date = divide(table["latest"], table["exposure"], np.nan)
    ultimate = divide(table["ultimate"], table["exposure"], np.nan)
    spec = number_format(ultimate) if (ultimate > _LARGEST_LOSS_RATIO).any() else ".1%"
    shown = formatted(table[["exposure", "ultimate"]]).set_axis(["Exposure", "Ultimate"], axis=1)
    shown["Ratio to date"] = _texts(to_date, spec)
    shown["Ultimate ratio"] = _texts(ultimate, spec)
    return shown


def experience(result: Reserves) -> Exhibit:
    table, reason = _tried(latest_diagonal, result)
    if table is None:
        return Exhibit([f"This comparison cannot be made. {reason}"])
    seen = standpoint_of(result)
    own = [column for column, part in seen.method.columns.items() if part == seen.part]
    column = own[0] if own else Standpoint(seen.method, seen.part).measured_from or "claims"
    line = (
        f"The movement in {column} on the latest diagonal, {seen.method.triangle.valuation}, "
        f"against the forecast of {_REFITTED}."
    )
    return Exhibit([line], _compared(table))


def experience_of_each(members: Members) -> Exhibit:
    tables, lines = _of_each(latest_diagonal, members)
    if not tables:
        return Exhibit(["This comparison cannot be made.", *lines])
    totals = _totals(tables)
    totals["note"] = [
        " ".join(f"Origin {origin}: {note}" for origin, note in own["note"].items() if note)
        for own in tables.values()
    ]
    line = f"The movement on each latest diagonal, against the forecast of {_REFITTED}."
    return Exhibit([line, *lines], _compared(totals))


def _compared(table: pd.DataFrame) -> pd.DataFrame:
    shown = formatted(table[["expected", "actual", "difference"]].astype(float), alike=True)
    shown.columns = pd.Index(["Expected", "Actual", "Actual less expected"])
    shown["Actual over expected"] = _texts(table["ratio"], ".0%")
    return shown.assign(Remark=table["note"])


def _texts(values: pd.Series | np.ndarray, spec: str) -> list[str]:
    return [text_of(value, spec) for value in values]


def _totals(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    rows = [own.iloc[-1] for own in tables.values()]
    return pd.DataFrame(rows).set_axis(pd.Index(list(tables), tupleize_cols=False))


def _tried(
    make: Callable[[Reserves], pd.DataFrame], result: Reserves
) -> tuple[pd.DataFrame | None, str]:
    if isinstance(result, BookFit):
        return None, "It has a fit for each segment, which its own report shows."
    try:
        with quietly():
            return make(result), ""
    except (DataError, ModelError) as error:
        return None, without_advice(error)


def _of_each(
    make: Callable[[Reserves], pd.DataFrame], members: Members
) -> tuple[dict[Hashable, pd.DataFrame], list[str]]:
    """Return the members' tables, and a sentence for each that has none."""
    if len(members) > _MOST_MEMBERS:
        return {}, [f"A report does this for up to {_MOST_MEMBERS} fits, not {len(members):,}."]
    tables, lines = {}, []
    for name, result in members.items():
        table, reason = _tried(make, result)
        if table is None:
            lines.append(f"Not for {name}. {reason}")
        else:
            tables[name] = table
    return tables, lines
