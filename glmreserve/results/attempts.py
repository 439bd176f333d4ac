"""Running one of many fits, so that its failure or its warnings are recorded, not raised."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from glmreserve.errors import DataError, ModelError, collected

T = TypeVar("T")


def attempt(work: Callable[..., T], *args: object) -> tuple[T | None, str, str]:
    """Return the result or None, the reason for a failure, and any warnings."""
    with collected() as doubts:
        try:
            return work(*args), "", " ".join(doubts)
        except (DataError, ModelError) as error:
            return None, str(error), " ".join(doubts)
        except Exception as error:
            return None, f"{type(error).__name__}: {error}", " ".join(doubts)
