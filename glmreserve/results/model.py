"""What every model shares before it is fitted."""

from __future__ import annotations

from typing import Any

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.contract.method import Method
from glmreserve.data.exclusions import ExcludeLike, as_exclusion, included
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, Notes
from glmreserve.regression.tails.curve import TailLike, as_tail
from glmreserve.results.book.model import BookModel
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import fit_with, method_of
from glmreserve.results.standpoint import settings_of


class _TakesPortfolio:
    """Hands a portfolio on to a model of each segment. As a base, it leaves signatures alone."""

    _joins_segments = False

    def __new__(cls, *args: Any, **options: Any) -> Any:
        if args and isinstance(args[0], Portfolio):
            return BookModel(cls, *args, **options)
        if isinstance(options.get("triangle"), Portfolio) and not args and not cls._joins_segments:
            return BookModel(cls, options.pop("triangle"), **options)
        return super().__new__(cls)


class Model(_TakesPortfolio):
    """A way of reserving, applied to a triangle. Subclass it, with `estimate`, to add one.

    A subclass keeps its options as attributes and reads the data only in `estimate`, so that
    the library can refit a copy on other data or with other exclusions.

    Parameters
    ----------
    triangle : Triangle or Portfolio
        A portfolio gives one fit whose parts are its segments, each with its own parameters.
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
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        if not isinstance(triangle, Triangle):
            raise DataError(
                f"A model takes a gr.Triangle, not a {type(triangle).__name__}. Build one with "
                "gr.Triangle or gr.read; for this model on a Portfolio, use gr.run."
            )
        if triangle.grid.segments and not self._joins_segments:
            raise DataError(
                "This triangle holds several segments, which only gr.GLM and gr.GEE fit."
            )
        self.triangle = triangle
        self.value = triangle.column(value)
        self.exclude = as_exclusion(exclude)
        self.tail = as_tail(tail)

    def estimate(self, data: Data) -> Method:
        """Return the method fitted to one data set: the observed one, or a replicate's.

        Parameters
        ----------
        data : Data
            Gives responses, case weights and regressors through ``data.rows()``.

        Returns
        -------
        Method
            The fitted samples and parameters, with their law.
        """
        if type(self).fit is Model.fit:
            raise NotImplementedError("A model must write estimate.")
        # A model that has only `fit` can be estimated on a whole triangle, as one year on.
        return method_of(fit_with(self, triangle=data.triangle, tail=None))

    def fit(self) -> Fit:
        """Fit the model and return the results. The model itself does not change.

        Returns
        -------
        Fit
            The reserves, their errors and the diagnostics.
        """
        return Fit(self)

    def included(self, usable: Array, notes: list[str], value: str | None = None) -> Array:
        """Return an origin-by-dev mask of usable cells less the exclusions, and note those.

        Parameters
        ----------
        usable : array of bool
            The cells that the model could use, origin by dev.
        notes : list of str
            Gains the notes on what was left out.
        value : str, optional
            The column that the mask is for. By default the one to reserve.

        Returns
        -------
        array of bool
            The cells to fit, origin by dev.
        """
        found = Notes()
        mask = included(self.exclude, self.triangle, value or self.value, usable, found)
        notes.extend(note for note in found if note not in notes)
        return mask

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={option!r}" for name, option in settings_of(self).items())
        return f"{type(self).__name__}({options})"
