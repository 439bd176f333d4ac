"""What the usual column headings mean."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from glmreserve.data.parsing.columns import folded

_UNIT = "(?:year|yr|period|quarter|qtr|month|mth|halfyear|half|date|dt)"
_DEV = "(?:development|develop|dev)"

# The patterns of each role, the surest first.
_ROLES = {
    "origin": [
        "origin",
        f"(?:origin|accident|acc|loss|occurrence|incident|underwriting|uw|policy|treaty){_UNIT}"
        f"|{_UNIT}of(?:loss|accident|occurrence|origin|account)|ay|aq|uwy|uy|py|oy|yoa|dol|cohort",
        f"(?:report|reporting|reported|notification|claim){_UNIT}|accident|loss|ry",
        "year|yr|period|quarter|month",
    ],
    "dev": [
        "dev",
        f"{_DEV}?(?:lag|age|maturity|delay)(?:in)?(?:{_UNIT}s?)?|{_DEV}",
        f"{_DEV}(?:in)?{_UNIT}s?|{_UNIT}s?of{_DEV}|dy|dq|dp|months|duration",
    ],
    "valuation": [
        f"(?:transaction|trans|txn|payment|paid|pay){_UNIT}|{_UNIT}(?:of)?(?:payment|paid)|paidon",
        f"(?:valuation|evaluation|eval|calendar|asof|asat){_UNIT}?|cy"
        f"|(?:val|cal|accounting|booking|statement){_UNIT}",
        f"(?:report|reporting|reported|notification){_UNIT}|date",
    ],
    "exposure": [
        "exposure",
        "(?:net|gross|direct|earned|written|onlevel)*(?:exposures?|premiums?|prem)"
        "(?:net|gross|direct|earned|written)*|[ng]?ep|[ng]wp",
    ],
    "amount": [".*(?:amount|paid|payment|incurred|cost|value)s?"],
    "identifier": [
        "(?:claim|claimant|policy|transaction|payment|row|record|company|group|gr)"
        "(?:no|nr|num|number|id|ref|reference|code|key)|id|claim|policy|index|ref|reference"
    ],
}
_TOTAL = re.compile(r"(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|totale|totaal")


def _squashed(heading: Any) -> str:
    """Return a heading's letters and digits, without a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", folded(heading))


def best_for(role: str, headings: Iterable[Any]) -> list[Any]:
    """Return the headings that name a role most surely."""
    texts = [heading for heading in headings if isinstance(heading, str)]
    for pattern in _ROLES[role]:
        if found := [text for text in texts if re.fullmatch(pattern, _squashed(text))]:
            return found
    return []


def names(role: str, heading: Any) -> bool:
    return bool(best_for(role, [heading]))


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(folded(cell).rstrip(": ")))


def mentions_total(cell: Any) -> bool:
    """Say whether a label is a total's, as "2021 Total" and "All years" are."""
    if not isinstance(cell, str):
        return False
    words = folded(cell).rstrip(": ").split() or [""]
    return is_total(words[0]) or is_total(words[-1]) or words[0] == "all"


def quantity(titles: Iterable[Any]) -> str | None:
    """Return "paid" or "incurred" from the first title that speaks of one and not the other."""
    for title in titles:
        said = {"paid", "incurred"} & set(re.findall("[a-z]+", folded(title)))
        if len(said) == 1:
            return said.pop()
    return None
