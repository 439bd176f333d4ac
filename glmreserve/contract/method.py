"""The contract: a model estimates a method from data, and the method states how data arise."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array, frozen
from glmreserve.contract.abilities import Abilities
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data, Rows
from glmreserve.contract.noise import Noise
from glmreserve.contract.schedule import Schedule
from glmreserve.contract.state import TOTAL, Basis, Flows, State, Totals, Variances
from glmreserve.contract.stated import stated_sample
from glmreserve.data.exclusions import Exclude
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.data.view import latest_values
from glmreserve.errors import ModelError
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import Tail


class Estimator(Protocol):
    """What the library needs of a model. `gr.Model` is one."""

    triangle: Triangle
    value: str
    exclude: Exclude
    tail: Tail | None

    def estimate(self, data: Data) -> Method: ...


E = TypeVar("E", bound=Estimator)


def changed(model: E, **options: object) -> E:
    """Return a copy of a model with other data or options."""
    other = copy.copy(model)
    vars(other).update(options)
    return other


def observed(model: Estimator) -> Data:
    """Return the data of a model's first fit."""
    return Data(model.triangle, model.value, model.exclude)


def _numbers(given: ArrayLike) -> Array:
    # NumPy probes a Series for attributes, each of which pandas looks for among the labels.
    plain = given.to_numpy() if isinstance(given, pd.Series) else given
    return np.atleast_1d(np.asarray(plain, dtype=float))


class Method(Abilities):
    """A fitted method: its samples, its parameters, and the law by which its data arise.

    A subclass must write `draw`. Every other member has a default; see the manual's page on
    writing a model.

    Parameters
    ----------
    model : Model
        The model whose `estimate` made this.
    samples : Rows, Sample, or a mapping of names to them
        The rows of the regressions, which the bootstrap resamples. Those from ``data.rows``
        take their means and variances from `draw`.
    params : mapping of str to Series, float or array
        Everything estimated that `draw` uses. It gets each as an array with a last axis of
        replicates. Series and floats are shown to the user; plain arrays are not.
    regressions : mapping of str to statsmodels results, optional

    Examples
    --------
    >>> class Level(gr.Method):
    ...     def draw(self, state, cells, noise):
    ...         mean = state.params["level"][cells.dev]
    ...         return noise(mean, state.params["dispersion"] * np.abs(mean))
    >>> class ByAge(gr.Model):
    ...     def estimate(self, data):
    ...         rows = data.rows()
    ...         age, weights = rows.cells.dev, rows.weights
    ...         level = np.bincount(age, weights * rows.response) / np.bincount(age, weights)
    ...         return Level(self, rows, {"level": level, "dispersion": 50.0})
    >>> round(ByAge(gr.datasets.load("uk_motor")).fit().total["reserve"])
    21818
    """

    def __init__(
        self,
        model: Estimator,
        samples: Rows | Sample | Mapping[str, Rows | Sample],
        params: Mapping[str, ArrayLike],
        *,
        regressions: Mapping[str, Results] | None = None,
    ) -> None:
        self.model = model
        self.triangle = model.triangle
        self._rows = dict(samples) if isinstance(samples, Mapping) else {samples.column: samples}
        self._given = dict(params)
        self._regressions = dict(regressions or {})

    # The law.

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array | Flows:
        """Return the increments of some cells, past or future, passing their moments to `noise`.

        A method with parts or several columns returns a mapping: "total", each part, and each
        name that `columns` gives. If ``noise.parts_only`` is set, it may leave those last out.

        Parameters
        ----------
        state : State
            The parameters and the latest values, each with a last axis of replicates.
        cells : Cells
            The cells to draw, with their `origin` and `dev` as positions from 0.
        noise : Noise
            ``noise(mean, variance)`` draws amounts, or gives back the mean for a forecast.

        Returns
        -------
        array, or mapping of str to array
            The increments, cell by replicate.
        """
        raise NotImplementedError

    # Declarations, with defaults that suit one column and no parts.

    @cached_property
    def scheme(self) -> str:
        """The bootstrap scheme that suits the method."""
        return "residual"

    @cached_property
    def correlation(self) -> Structure | None:
        """The correlation among the cells, if the law has one."""
        return None

    @cached_property
    def cluster(self) -> str | None:
        """The clusters of the method's wild scheme, if that is the one that suits it."""
        return None

    @cached_property
    def process_law(self) -> str:
        """The default law of the cells."""
        return "lognormal" if self._rows[self.lead].transform == "log" else "gamma"

    @cached_property
    def future(self) -> Cells:
        """The cells to forecast: those after each origin's latest value."""
        last = self.triangle.last(self.model.value)
        ages = self.triangle.shape[1] + (self.payout is not None)
        return self.triangle.cells(np.arange(ages) > last[:, None])

    @cached_property
    def payout(self) -> Array | None:
        """For a law that goes on past the last age, the share of that paid in each period.

        `future` then ends with one more cell for each origin, which stands for all of it.
        """
        return None

    @cached_property
    def own_tail(self) -> Tail | None:
        """The tail to wrap around the method if its model asks for none, as a pattern's."""
        return None

    @cached_property
    def past(self) -> Cells:
        """The observed cells that the law covers: those of the reserved column's sample."""
        return self.triangle.cells(self._rows[self.lead].cells.mask)

    @cached_property
    def columns(self) -> dict[str, str]:
        """For each column that the method reads, its name in what `draw` returns."""
        return {self.model.value: TOTAL}

    @cached_property
    def paid_like(self) -> dict[str, str]:
        """For each part whose increments are not payments, the part whose timing it follows."""
        return {}

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        """Return where the total and each part start, given the columns' latest values.

        Parameters
        ----------
        latest : mapping of column to array
            Cumulative values, origin by replicate.

        Returns
        -------
        dict of str to Basis
            Under "total" and each part's name.
        """
        return {TOTAL: Basis(latest[self.model.value])}

    def caveat(self, scheme: str) -> str | None:
        """Say why a scheme's range is not to be trusted on these data, if that is so.

        Parameters
        ----------
        scheme : str
            The bootstrap scheme, such as "pairs".

        Returns
        -------
        str or None
            A warning for the user, or None.
        """
        return None

    def labelled(self, state: State) -> tuple[list[str], Array]:
        """Return the names and values of the parameters that the user sees.

        Parameters
        ----------
        state : State

        Returns
        -------
        names : list of str
        values : array
            Parameter by replicate.
        """
        names: list[str] = []
        values = [np.empty((0, state.size))]
        for name, given in self._given.items():
            if isinstance(given, pd.Series):
                names += [f"{name}[{label}]" for label in given.index]
            elif np.ndim(given) == 0:
                names.append(name)
            else:
                continue
            values.append(np.broadcast_to(state.params[name], (np.size(given), state.size)))
        return names, np.vstack(values)

    # What follows from the above, and from the `Abilities`.

    @cached_property
    def state(self) -> State:
        """The fitted parameters and the latest values, as a batch of one."""
        params = {name: frozen(_numbers(given)[..., None]) for name, given in self._given.items()}
        latest = {
            column: frozen(latest_values(self.triangle, column)[:, None]) for column in self.columns
        }
        return State(params, latest)

    @cached_property
    def samples(self) -> dict[str, Sample]:
        """The regressions' rows, with their fitted means and variances."""
        return {
            name: rows if isinstance(rows, Sample) else stated_sample(self, name, rows)
            for name, rows in self._rows.items()
        }

    @cached_property
    def regressions(self) -> dict[str, Results]:
        """The statsmodels results, by name."""
        return self._regressions

    @cached_property
    def lead(self) -> str:
        """The name of the sample of the column to reserve."""
        own = [name for name, rows in self._rows.items() if rows.column == self.model.value]
        if not own:
            raise ModelError(f"No sample has the column to reserve, {self.model.value!r}.")
        return own[0]

    @cached_property
    def parts(self) -> dict[str, Basis]:
        """Where the total and each part start."""
        return self.bases(self.state.latest)

    @cached_property
    def forecast(self) -> Flows:
        """The expected increments of the future cells, at the fit."""
        with np.errstate(all="ignore"):
            return self.flows(self.state, self.future)

    @cached_property
    def errors(self) -> dict[str, Variances]:
        """What `variances` gives."""
        return self.variances()

    @cached_property
    def schedule(self) -> Schedule:
        """The cells over which the amounts of the future cells are paid."""
        if self.payout is None:
            return Schedule.whole(self.future)
        return Schedule.paid_out(self.future, self.payout)

    @property
    def unforecast(self) -> list[str]:
        """The columns that the method reads, and has no law for."""
        return [column for column, name in self.columns.items() if name not in self.forecast]

    @property
    def batched(self) -> bool:
        """Whether the method has a `refit` of its own."""
        return type(self).refit is not Method.refit

    @property
    def recursive(self) -> bool:
        """Whether the law builds each age on the ones before."""
        return any(sample.recursive and not sample.auxiliary for sample in self.samples.values())

    def flows(self, state: State, cells: Cells, noise: Noise | None = None) -> Flows:
        """Return what `draw` gives, by name and checked. Without noise, the expected increments.

        Parameters
        ----------
        state : State
        cells : Cells
        noise : Noise, optional

        Returns
        -------
        dict of str to array
            Increments, cell by replicate, under "total" and any other names that `draw` gives.
        """
        noise = noise or Noise(np.arange(len(cells)), state.size)
        drawn = self.draw(state, cells, noise)
        flows = dict(drawn) if isinstance(drawn, Mapping) else {TOTAL: drawn}
        if TOTAL not in flows:
            raise ModelError(f"The projection has {list(flows)}, and needs an entry 'total'.")
        for name, values in flows.items():
            if np.shape(values) not in ((len(cells), 1), (len(cells), noise.size)):
                raise ModelError(
                    f"The projection of {name!r} has shape {np.shape(values)}. It needs a row for "
                    f"each of {len(cells)} cells, and a column for each replicate or one for all."
                )
        return flows

    def expected(self, state: State) -> Totals:
        """Return each part's expected future sum by origin.

        Parameters
        ----------
        state : State

        Returns
        -------
        Totals
            From `totals`, or else by adding up the cells.
        """
        if (totals := self.totals(state)) is not None:
            return totals
        means = Noise(np.arange(len(self.future)), state.size, parts_only=True)
        flows = self.flows(state, self.future, means)
        return Totals({name: self.future.by_origin @ flows[name] for name in self.parts})

    def state_from(self, params: Params, batch: Batch) -> State:
        """Return the state after a refit.

        Parameters
        ----------
        params : mapping of str to array
            The refitted parameters. The others stay as fitted.
        batch : Batch
            Its triangles give the latest values if it restarts the projection, as one year on.

        Returns
        -------
        State
            What the replicates project from.
        """
        state = replace(self.state, params=self.state.params | params)
        if not batch.restart:
            return state
        origins = np.arange(self.triangle.shape[0])
        latest = {
            column: batch.triangles[column][origins, self.triangle.last(column)]
            for column in self.columns
        }
        return replace(state, latest=latest)
