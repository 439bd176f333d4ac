"""What the user said about a file."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.exposure import Exposure
from glmreserve.data.parsing.columns import as_list
from glmreserve.errors import DataError, check_choice


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read`, under the same names."""

    cumulative: bool | Mapping[str, bool] | None = None
    origin: str | None = None
    dev: str | None = None
    valuation: str | None = None
    values: str | Sequence[str] | None = None
    exposure: Exposure | None = None
    by: str | Sequence[str] | None = None
    claim: str | Sequence[str] | None = None
    name: str | None = None
    layout: str | None = None
    sheet: str | int | None = None
    range: str | Mapping[str, str] | None = None
    transpose: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    grain: str | None = None
    dev_grain: str | None = None
    year_end: int | str | None = None
    as_of: Hashable = None

    def __post_init__(self) -> None:
        layouts = (None, "long", "wide", "claims", "snapshots")
        check_choice("layout", self.layout, layouts, DataError)
        check_choice("decimal", self.decimal, (None, ".", ","), DataError)
        check_choice("transpose", self.transpose, (None, True, False), DataError)
        if self.dev is not None and self.valuation is not None:
            raise DataError("Give dev= or valuation=, not both.")
        if not self.may_be_wide and (self.layout == "wide" or self.transpose):
            raise DataError(
                "A wide table has its ages in the header, so dev=, valuation= and claim= name "
                "nothing; and transpose= is for a wide table only."
            )
        if self.layout == "long" and self.claim is not None:
            raise DataError("A long table has a row for each cell, so claim= names nothing.")

    @property
    def may_be_wide(self) -> bool:
        keys = (self.dev, self.valuation, self.claim)
        return self.layout in (None, "wide") and all(key is None for key in keys)

    @property
    def time(self) -> TimeOptions:
        return TimeOptions(self.grain, self.dev_grain, self.year_end, self.dayfirst)

    @property
    def segment_names(self) -> list[str]:
        return [] if self.by is None else as_list(self.by)

    @property
    def value_names(self) -> list[str]:
        return [] if self.values is None else as_list(self.values)

    @property
    def to_date(self) -> bool:
        """Whether some amounts are said to be cumulative."""
        stated = self.cumulative
        return any(stated.values()) if isinstance(stated, Mapping) else bool(stated)
