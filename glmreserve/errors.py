"""Errors, warnings and the notes that results carry."""

from __future__ import annotations

import contextlib
import inspect
import numbers
import os
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, cast

import numpy as np

_PACKAGE = os.path.dirname(__file__)
_COLLECTOR: ContextVar[Notes | None] = ContextVar("collector", default=None)
_QUIET: ContextVar[bool] = ContextVar("quiet", default=False)


class DataError(ValueError):
    """The data are malformed or ambiguous. The message names the cells and what to try.

    Examples
    --------
    >>> gr.datasets.load("raa").latest("paid")
    Traceback (most recent call last):
    glmreserve.errors.DataError: There is no column 'paid'; the triangle has 'incurred'.
    """


class ModelError(ValueError):
    """A model cannot be fitted or resampled as asked. The message says why and what to try.

    Examples
    --------
    >>> gr.Mack(gr.datasets.load("raa"), alpha=3)
    Traceback (most recent call last):
    glmreserve.errors.ModelError: alpha must be one of 0, 1, 2, not 3.
    """


class ReserveWarning(UserWarning):
    """The data or a result are doubtful. The same text is kept in the object's ``notes``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", gr.ReserveWarning)
    ...     tri = gr.Triangle.from_wide([[5, 6, 7], [-1, None, None]], cumulative=True)
    """


class Doubt(str):
    """A note that was given as a warning. It stays one wherever the notes are copied."""

    __slots__ = ()


def reworded(note: str, text: str) -> str:
    """Return new words for a note, as a warning if the note is one."""
    return Doubt(text) if isinstance(note, Doubt) else text


def attributed(owner: object, notes: Iterable[str]) -> list[str]:
    """Return the notes of one among several results, each saying whose it is."""
    return [reworded(note, f"{owner}: {note}") for note in notes]


class Notes(list[str]):
    """What was left out, repaired or assumed, one sentence for each cause."""

    def add(self, text: str) -> None:
        if text not in self:
            self.append(text)

    def warn(self, text: str) -> None:
        """Keep the note, and warn at the first line of the caller's own code."""
        if text in self:
            return
        self.append(Doubt(text))
        if (collector := _COLLECTOR.get()) is not None:
            collector.add(text)
            return
        frame = inspect.currentframe()
        level = 1
        while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(text, ReserveWarning, stacklevel=level)


@contextlib.contextmanager
def collected() -> Iterator[Notes]:
    """Gather this thread's warnings instead of issuing them."""
    doubts = Notes()
    token = _COLLECTOR.set(doubts)
    try:
        yield doubts
    finally:
        _COLLECTOR.reset(token)


class _WhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _QUIET.get()


class _SilencedWarning(Warning, metaclass=_WhileQuiet):
    """To a filter, every warning is of this category in a quiet thread, and none in another."""


class _Silencer:
    """Keeps a filter for `_SilencedWarning` first in the list while any thread needs it.

    `warnings.catch_warnings` will not do: it swaps the filters of the whole process, and threads
    that leave it out of order restore one another's.
    """

    _FILTER = ("ignore", None, _SilencedWarning, None, 0)

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            filters = cast(list[object], warnings.filters)
            if filters[:1] != [self._FILTER]:
                filters.insert(0, self._FILTER)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            filters = cast(list[object], warnings.filters)
            while not self._users and self._FILTER in filters:
                filters.remove(self._FILTER)


_SILENCER = _Silencer()


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence this thread's warnings, in code whose outcome the caller checks for itself."""
    token = _QUIET.set(True)
    try:
        with _SILENCER, np.errstate(all="ignore"), collected():
            yield
    finally:
        _QUIET.reset(token)


def listed(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, counting those past the first few."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def check_choice(
    name: str, value: Any, choices: Collection[Any], error: type[ValueError] = ModelError
) -> None:
    """Refuse an option that is not among its choices."""
    if not isinstance(value, str | numbers.Real | None) or value not in choices:
        raise error(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: Any, least: int = 0) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_number(
    name: str, value: Any, low: float = 0.0, high: float = np.inf, *, strict: bool = False
) -> None:
    """Refuse an option that is not a finite number between the bounds."""
    number = np.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
    if not np.isfinite(number) or not (low < number < high if strict else low <= number <= high):
        if np.isinf(high):
            bounds = f"above {low:g}" if strict else f"of at least {low:g}"
        else:
            bounds = f"{'strictly ' if strict else ''}between {low:g} and {high:g}"
        raise ModelError(f"{name} must be a number {bounds}, not {value!r}.")
