"""Refusals of a design that is too large, each made before its memory is taken."""

from __future__ import annotations

from glmreserve.data import limits
from glmreserve.errors import ModelError

_ADVICE = "Use fewer terms or a coarser grain."


def check_coefficients(count: int) -> None:
    """The information and the covariance are dense, however sparse the design is."""
    if count > limits.MAX_COEFFICIENTS:
        raise ModelError(
            f"{count:,} coefficients are past the limit of {limits.MAX_COEFFICIENTS:,}. {_ADVICE}"
        )


def check_nonzero(entries: int) -> None:
    if entries > limits.MAX_DESIGN_ENTRIES:
        raise ModelError(
            f"The formula is past the limit of {limits.MAX_DESIGN_ENTRIES:,} design entries that "
            f"are not zero. {_ADVICE}"
        )


def check_dense(who: str, cells: int, columns: int, advice: str = _ADVICE) -> None:
    if cells * columns > limits.MAX_DESIGN_ENTRIES:
        raise ModelError(
            f"{who} needs a dense table of {cells:,} cells by {columns:,} columns, which is past "
            f"the limit of {limits.MAX_DESIGN_ENTRIES:,} design entries. {advice}"
        )
