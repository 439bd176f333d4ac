"""Errors that an option settles, and how a message spells that option."""

from __future__ import annotations

from collections.abc import Mapping

from glmreserve.errors import DataError


class UnsettledError(DataError):
    """The data can be read, given the `options` that the message advises first."""

    def __init__(self, message: str, options: Mapping[str, object] | None = None) -> None:
        super().__init__(message)
        self.options = dict(options or {})


def spelled(options: Mapping[str, object]) -> str:
    """Write options as they are typed in a call. The command line turns them into flags."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def settled_by(problem: str, **options: object) -> UnsettledError:
    """Return the error whose message ends with the options to pass."""
    return UnsettledError(f"{problem} {spelled(options)}.", options)
