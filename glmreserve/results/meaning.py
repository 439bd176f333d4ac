"""The two meanings of "reserve": all that is unpaid, or only what is beyond the case reserves."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

from glmreserve.errors import listed
from glmreserve.results.standpoint import Standpoint

_INCURRED = re.compile(r"incur|^inc$|reported", re.IGNORECASE)


def leaves_out_case_reserves(seen: Standpoint) -> bool:
    """Whether the reserve is measured from incurred claims, as far as the column's name tells."""
    return bool(_INCURRED.search(seen.measured_from or ""))


def mixed_meanings(standpoints: Mapping[Hashable, Standpoint]) -> str | None:
    """Return a warning if some reserves hold the case reserves and others do not."""
    whole = {name: seen for name, seen in standpoints.items() if seen.measured_from}
    beyond = [name for name, seen in whole.items() if leaves_out_case_reserves(seen)]
    if not 0 < len(beyond) < len(whole):
        return None
    others = [name for name in whole if name not in beyond]
    return (
        f"The reserves mean different things: that of {listed(map(repr, beyond))} is measured from "
        f"{whole[beyond[0]].measured_from!r} and leaves out case reserves, which that of "
        f"{listed(map(repr, others))} holds. Use res.against({whole[others[0]].measured_from!r})."
    )
