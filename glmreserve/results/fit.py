"""A fitted model, as the user reads it."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import Estimator, Method, observed
from glmreserve.contract.state import Flows, State, Variances
from glmreserve.contract.tail import Tailed, method_from, with_tail
from glmreserve.data.grid import Cells
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.stacking import unstacked
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, listed
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results
from glmreserve.results import synthetic
from glmreserve.results.analytic import Analytic
from glmreserve.results.diagnostics import Diagnostics
from glmreserve.results.legacy import FitAdapter, ProjectingNoise
from glmreserve.results.patterns.fitted import pattern_of
from glmreserve.results.patterns.pattern import Pattern
from glmreserve.results.seeds import Rng, generator
from glmreserve.results.square import completed
from glmreserve.results.standpoint import Standpoint


class Fit(Diagnostics, Analytic):
    """The results of a model. `Model.fit` makes one; subclass it to add tables of your own.

    A subclass may instead be the method itself. It then passes `samples`, `regressions` and
    `estimates`, and writes `refit` and `project`.

    Parameters
    ----------
    model : Model
    samples : mapping of str to Sample, optional
        The rows of the regressions, which the bootstrap resamples.
    regressions : mapping of str to statsmodels results, optional
    estimates : mapping of str to Series, float or array, optional
        The parameters, as for `Method`.
    notes : list of str
    data : optional
        Pseudo data to estimate from, in place of the model's own.

    Examples
    --------
    >>> res = gr.Mack(gr.datasets.load("taylor_ashe")).fit()
    >>> res.total[["reserve", "se"]].round().to_dict()
    {'reserve': 18680856.0, 'se': 2447095.0}
    """

    scheme = "residual"
    """The bootstrap scheme that suits the model."""
    process_law = "gamma"
    """The default law of process error."""
    correlation: Structure | None = None
    """The correlation with which the model is bootstrapped by default."""

    _own_method: Method

    def __init__(
        self,
        model: Estimator,
        *,
        samples: Mapping[str, Sample] | None = None,
        regressions: Mapping[str, Results] | None = None,
        estimates: Mapping[str, ArrayLike] | None = None,
        notes: Iterable[str] = (),
        data: Data | None = None,
    ) -> None:
        model = copy.copy(model)
        data = data or observed(model)
        if samples is None:
            method = method_from(model, data)
            self.scheme = method.scheme
            self.process_law = method.process_law
            self.correlation = method.correlation
            self._future_cells = method.future
        else:
            self._future_cells = Method(model, samples, {}).future
            method = FitAdapter(self, model, samples, estimates or {}, regressions or {})
        self._own_method = method
        self._notes = own_notes = Notes([*model.triangle.notes, *notes, *data.notes])
        _note_gaps(method, own_notes)
        self._standpoint = Standpoint(with_tail(method, model.tail, own_notes))
        _check_finite(self._standpoint.method)

    @property
    def model(self) -> Estimator:
        """A copy of the model that was fitted."""
        return copy.copy(self._own_method.model)

    @property
    def triangle(self) -> Triangle:
        """The data."""
        return self._own_method.triangle

    @property
    def samples(self) -> dict[str, Sample]:
        """The rows of the regressions, by name."""
        return dict(self._own_method.samples)

    @property
    def future(self) -> Cells:
        """The cells to forecast: by default those after each origin's latest value."""
        return self._future_cells

    @property
    def params(self) -> pd.Series:
        """The estimated parameters, named in the user's labels."""
        method = self._standpoint.method
        names, values = method.labelled(method.state)
        return pd.Series(values[:, 0], names, name="estimate", copy=True)

    @property
    def regressions(self) -> dict[str, Results]:
        """The statsmodels results, by name."""
        return dict(self._own_method.regressions)

    @property
    def tail(self) -> pd.Series | None:
        """The tail's factor, standard error and sigma, if the model has a tail factor."""
        method = self._standpoint.method
        if not isinstance(method, Tailed):
            return None
        return pd.Series({name: getattr(method.step, name) for name in ("factor", "se", "sigma")})

    @property
    def pattern(self) -> Pattern:
        """The development pattern that the fit implies, to read or to give to another model.

        Examples
        --------
        >>> round(float(gr.ODP(gr.datasets.load("raa")).fit().pattern.factors[1]), 4)
        2.9994
        """
        return pattern_of(self._standpoint)

    def conventions(self) -> dict[str, object]:
        """Return what the summary should say of how the model was fitted.

        Returns
        -------
        dict
            A line of the summary for each name. Empty unless a subclass fills it.
        """
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the model's own tables for the summary.

        Returns
        -------
        dict of str to DataFrame
            By title. Empty unless a subclass fills it.
        """
        return {}

    def refit(self, data: Batch) -> Params:
        """Return the parameters for a batch of pseudo data. Those left out stay as fitted.

        Parameters
        ----------
        data : Batch
            The replicates' responses, case weights or whole triangles.

        Returns
        -------
        dict of str to array
            Each parameter, with a last axis of replicates.
        """
        return self._separate_method().refit(data)

    def project(self, params: Params, noise: ProjectingNoise) -> Array | Flows:
        """Return the increments of the `future` cells, passing their moments through `noise`.

        Parameters
        ----------
        params : mapping of str to array
            The parameters, as `refit` gives them.
        noise : callable
            ``noise(mean, variance)`` draws amounts, or gives back the mean for a forecast.

        Returns
        -------
        array, or mapping of str to array
            Cell by replicate. A mapping has "total" and each part.
        """
        method = self._separate_method()
        latest = {
            column: params.get(f"latest {column}", values)
            for column, values in method.state.latest.items()
        }
        return method.draw(State(method.state.params | params, latest), self.future, noise.noise)

    def _separate_method(self) -> Method:
        if isinstance(self._own_method, FitAdapter):
            raise NotImplementedError("A Fit that is given samples must write refit and project.")
        return self._own_method

    def predict(self, *, cumulative: bool = True, fitted: bool = False) -> pd.DataFrame:
        """Return the completed square: observed values, then forecasts, never discounted.

        Parameters
        ----------
        cumulative : bool
            Whether to give cumulative amounts or increments.
        fitted : bool
            Give the model's means in the observed cells, excluded ones too. A recursive model's are
            given the observed values one age earlier, and its first age stays as observed.

        Returns
        -------
        DataFrame
            Origin by dev.

        Examples
        --------
        >>> round(float(gr.Mack(gr.datasets.load("raa")).fit().predict().loc[1990, 10]))
        18402
        """
        own = self._standpoint
        square = completed(own.method, own.part, cumulative=cumulative, fitted=fitted)
        return pd.DataFrame(own.gathered(square.to_numpy()), own.origins, square.columns)

    def simulate(
        self,
        n: int | None = None,
        *,
        future: bool = False,
        cell: tuple[Hashable, Hashable] | None = None,
        calendar: Hashable = None,
        origin: Hashable = None,
        mean: float = 1.0,
        spread: float = 1.0,
        law: str | None = None,
        rng: Rng = None,
    ) -> Triangle | Portfolio | list[Triangle | Portfolio]:
        """Draw triangles from the fitted model, with a break in the pattern if asked.

        Parameters
        ----------
        n : int, optional
            Return a list of this many, not one triangle.
        future : bool
            Draw whole squares: the future too, up to the last age.
        cell, calendar, origin : optional
            One cell, diagonal or origin to contaminate.
        mean, spread : float
            Multiply the mean and the standard deviation of the responses there.
        law : str, optional
            The law of the responses. By default that of the model's process error.
        rng : int or Generator, optional

        Returns
        -------
        Triangle or Portfolio, or a list of `n` of them
            A fit of several segments draws portfolios.

        Examples
        --------
        >>> res = gr.Mack(gr.datasets.load("uk_motor")).fit()
        >>> res.simulate(cell=(2009, 2), mean=1.5, rng=1).shape
        (7, 7)
        """
        where = {"cell": cell, "calendar": calendar, "origin": origin}
        change = synthetic.Break(where, mean, spread)
        method = self._standpoint.method
        drawn = synthetic.simulate(
            method, 1 if n is None else n, change, law, generator(rng), future=future
        )
        return unstacked(drawn[0]) if n is None else [unstacked(own) for own in drawn]

    def one_year(self) -> Analytic:
        """Return the error of the one-year claims development result, where it has a formula.

        Returns
        -------
        A result with the tables of a fit
            Its `se` is that of the coming year's result. A model with no formula raises
            `ModelError`.
        """
        raise ModelError(
            f"{type(self.model).__name__} has no formula for the one-year view. "
            "Use gr.bootstrap(res, horizon=1)."
        )

    def _variances(self) -> Variances | None:
        return self._standpoint.method.errors.get(self._standpoint.part)

    def _conventions(self) -> dict[str, object]:
        return self.conventions()

    def _tables(self) -> dict[str, pd.DataFrame]:
        tail = {} if self.tail is None else {"Tail": self.tail.to_frame("tail").T}
        return super()._tables() | self.tables() | tail


def _check_finite(method: Method) -> None:
    finite = np.isfinite(np.hstack(list(method.forecast.values()))).all(axis=1)
    if not finite.all():
        origins = method.triangle.origins[np.unique(method.future.origin[~finite])]
        raise ModelError(
            f"The projection of {method.model.value!r} is not finite in origin {listed(origins)}: "
            "some trend grows without bound, or the model cannot start from the latest value. Use "
            "a simpler model."
        )


def _note_gaps(method: Method, notes: Notes) -> None:
    triangle = method.triangle
    for column, latest in method.state.latest.items():
        if (unknown := np.isnan(latest[:, 0])).any():
            notes.warn(
                f"The cumulative {column!r} of origin {listed(triangle.origins[unknown])} "
                "is unknown, as an increment is missing; so is its ultimate."
            )
    future = method.future
    overdue = (future.end <= triangle.end) & (future.dev < triangle.shape[1])
    if overdue.any():
        stale = triangle.origins[np.unique(future.origin[overdue])]
        notes.warn(
            f"Origin {listed(stale)} has no {method.model.value!r} on the latest diagonal. It is "
            "projected from its last value, so its reserve includes past periods."
        )
