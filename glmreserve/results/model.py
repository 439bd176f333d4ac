"""What every model shares before it is fitted."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, Self

from glmreserve.arrays import Array
from glmreserve.data.exclusions import as_exclusion, included
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, Notes, listed
from glmreserve.results.tail import as_tail

if TYPE_CHECKING:
    from glmreserve.results.fit import Fit


class Model:
    """A reserving method applied to a triangle. Subclass it, and `Fit`, to add a method.

    A subclass keeps its options as attributes and reads the data only in `fit`, so that the
    library can refit a copy on other data or with other exclusions.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column to reserve. It may be left out if there is only one.
    exclude : Exclude or list of (origin, dev), optional
        Observations to leave out.
    tail : float, str or Tail, optional
        Development past the last age.

    Examples
    --------
    >>> isinstance(gr.Mack(gr.datasets.load("raa")), gr.Model)
    True
    """

    def __init__(
        self, triangle: Triangle, value: str | None = None, *, exclude: Any = None, tail: Any = None
    ) -> None:
        if not isinstance(triangle, Triangle):
            raise DataError(
                f"A model takes a gr.Triangle, not a {type(triangle).__name__}. Build one with "
                "gr.Triangle or gr.read; for a Portfolio, use gr.run."
            )
        self.triangle = triangle
        self.value = triangle.column(value)
        self.exclude = as_exclusion(exclude)
        self.tail = as_tail(tail)

    def fit(self) -> Fit:
        """Fit the model and return the results. The model itself does not change."""
        raise NotImplementedError

    def included(self, usable: Array, notes: list[str], value: str | None = None) -> Array:
        """Return an origin-by-dev mask of usable cells less the exclusions, and note those."""
        found = Notes()
        mask = included(self.exclude, self.triangle, value or self.value, usable, found)
        notes.extend(note for note in found if note not in notes)
        return mask

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def _settings(self) -> dict[str, Any]:
        return {
            name: list(option) if isinstance(option, dict) and name == "covariates" else option
            for name, option in vars(self).items()
            if name != "triangle" and not name.startswith("_") and option is not None
            if name != "exclude" or option
        }

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={option!r}" for name, option in self._settings().items())
        return f"{type(self).__name__}({options})"

    def _exposure(self) -> Array:
        exposure = self.triangle.exposure
        if exposure is None:
            raise DataError(
                f"{type(self).__name__} needs an exposure, such as premium: build the triangle "
                "with exposure=."
            )
        if not (exposure > 0).all():
            bad = exposure.index[~(exposure > 0)]
            raise DataError(f"The exposure of origin {listed(bad)} is missing or not positive.")
        return exposure.to_numpy()
