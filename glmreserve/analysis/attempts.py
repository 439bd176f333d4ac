"""Running one of many fits, so that its failure or its warnings are recorded, not raised."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from glmreserve.errors import DataError, ModelError, collected
from glmreserve.results.fit import Fit


def attempt(work: Callable[..., Any], *args: Any) -> tuple[Any, str, str]:
    """Return the result or None, the reason for a failure, and any warnings."""
    with collected() as doubts:
        try:
            return work(*args), "", " ".join(doubts)
        except (DataError, ModelError) as error:
            return None, str(error), " ".join(doubts)
        except Exception as error:
            return None, f"{type(error).__name__}: {error}", " ".join(doubts)


def require_fit(res: Any) -> Fit:
    if not isinstance(res, Fit):
        raise ModelError(
            f"Expected a fitted model, such as gr.ODP(triangle).fit(), not a {type(res).__name__}."
        )
    return res
