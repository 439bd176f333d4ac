"""Labels such as 20223 and 2022-02, whose last digit may count quarters, halves or months."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from glmreserve.data.parsing.periods import Period

_YEAR_AND_PART = re.compile(r"((?:19|20)\d\d)([-/._ ]?0?)([1-4])")
_HEADINGS = {6: re.compile("half|semest|halbjahr"), 3: re.compile("quart|qtr|trimest")}
_KINDS = {6: "half-year", 3: "quarter"}


@dataclass(frozen=True)
class YearParts:
    """A column whose every label is a year and a number from 1 to 4."""

    pairs: list[tuple[int, int]]
    joint: str

    @classmethod
    def of(cls, labels: Iterable[object]) -> YearParts | None:
        pairs, joint = [], ""
        for label in labels:
            if not (found := _YEAR_AND_PART.fullmatch(str(label))):
                return None
            pairs.append((int(found[1]), int(found[3])))
            joint = found[2]
        return cls(pairs, joint) if pairs else None

    @property
    def _numbers(self) -> set[int]:
        return {number for _, number in self.pairs}

    @property
    def _several_years(self) -> bool:
        return len({year for year, _ in self.pairs}) > 1

    def length(self, stated: int | None = None, heading: str = "") -> int | None:
        """Return 3 if the numbers are known to count quarters, 6 if halves, and else None."""
        if stated == 1:
            return None
        for months, words in _HEADINGS.items():
            # 2022-01 to 2022-03 alone may be months that are to be added up to the stated grain.
            asked = stated == months and (self._several_years or self.joint in ("", "."))
            if (asked or words.search(heading.lower())) and self._can_count(months):
                return months
        if not self.joint:
            return 3 if len(self._numbers) >= 3 else None
        fewest = 3 if self.joint == "." else 4
        return 3 if self._several_years and len(self._numbers) >= fewest else None

    def _can_count(self, months: int) -> bool:
        """Say whether the numbers fit in a year, and are not the months that begin each part."""
        numbers = sorted(self._numbers)
        close = any(later - earlier < months for earlier, later in itertools.pairwise(numbers))
        return numbers[-1] <= 12 // months and (close or self.joint == ".")

    @property
    def likely_grain(self) -> str | None:
        """The grain to ask about, if the labels should not be taken for months unasked."""
        if self._several_years and self._numbers == {1, 2}:
            return "H"
        return "Q" if self.joint == "." else None

    def periods(self, months: int) -> list[Period]:
        kind = _KINDS[months]
        return [Period(kind, year * 12 + (number - 1) * months) for year, number in self.pairs]


def numbered_quarters(labels: Iterable[object]) -> bool:
    """Say whether labels show by themselves that they are quarters, as 20223, 20224, 20231 do."""
    parts = YearParts.of(labels)
    return parts is not None and parts.length() == 3
