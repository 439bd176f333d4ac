"""The two meanings of "reserve": all that is unpaid, or only what is beyond the case reserves."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

from glmreserve.errors import Doubt, listed

_INCURRED = re.compile(r"incur|^inc$|reported", re.IGNORECASE)


def leaves_out_case_reserves(column: str | None) -> bool:
    """Whether a reserve measured from a column is IBNR alone, as far as the name tells."""
    return bool(_INCURRED.search(column or ""))


def meaning_of(column: str | None) -> dict[str, object]:
    """Return the line that a summary needs if a reserve is measured from incurred claims."""
    if not leaves_out_case_reserves(column):
        return {}
    return {"reserve": f"the ultimate less {column}, so it leaves out case reserves"}


def mixed_meanings(bases: Mapping[Hashable, str | None]) -> str | None:
    """Return a warning if, by the columns that they are measured from, some reserves are IBNR."""
    beyond = [name for name, column in bases.items() if leaves_out_case_reserves(column)]
    others = [name for name, column in bases.items() if column and name not in beyond]
    if not (beyond and others):
        return None
    return Doubt(
        f"The reserves mean different things: that of {listed(map(repr, beyond))} is measured from "
        f"{bases[beyond[0]]!r} and leaves out case reserves, which that of "
        f"{listed(map(repr, others))} holds. Use res.against({bases[others[0]]!r})."
    )
