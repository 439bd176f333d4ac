"""What the count models share: chain ladders, and a law in two parts, RBNS and IBNR."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array, with_total
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import Method
from glmreserve.contract.noise import OWN_LAW, Noise
from glmreserve.contract.state import TOTAL, Basis, Flows, State, Totals, Variances
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    ModelError,
    check_choice,
    listed,
)
from glmreserve.models.blocks.chain_ladder import PoissonLadder, Table
from glmreserve.models.blocks.inputs import same_cells, too_few_df
from glmreserve.models.counts import variates
from glmreserve.models.counts.delays import Claims
from glmreserve.models.counts.variates import in_bulk
from glmreserve.regression.laws import poisson
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model

Tables = dict[str, Table]

# Payments are so skewed that on fewer degrees of freedom their variance usually comes out too low.
_LEAST_DF = 28


class CountModel(Model):
    """A model in which reported claims are paid after a delay."""

    def __init__(
        self,
        triangle: Triangle,
        paid: str,
        reported: str,
        simulation: str,
        exclude: ExcludeLike,
        tail: bool,
    ) -> None:
        super().__init__(triangle, paid, exclude=exclude)
        if not isinstance(tail, bool):
            raise ModelError("A count model's tail comes from its delays; it can only be left out.")
        check_choice("simulation", simulation, ("unbiased", "published"))
        self.reported = triangle.column(reported)
        self.simulation = simulation
        self._delay_tail = tail

    def _chain_ladders(self, data: Data, columns: Mapping[str, str]) -> dict[str, PoissonLadder]:
        triangle = self.triangle
        same_cells(triangle, list(columns.values()))
        for role, column in columns.items():
            increments = triangle.to_array(column, cumulative=False)
            if (gaps := past_of(self).mask & np.isnan(increments)).any():
                raise DataError(
                    f"The increment of {column!r} is unknown at {triangle.cells(gaps)}."
                )
            if role in ("reported", "payments") and (increments < 0).any():
                raise DataError(
                    f"The count {column!r} is negative at {triangle.cells(increments < 0)}. Net it "
                    "off against an earlier age."
                )
        if len(set(np.diff(triangle.grid.ages))) != 1:
            raise DataError("A count model needs two or more evenly spaced development ages.")
        ladders = {role: PoissonLadder(data, role, column) for role, column in columns.items()}
        reported, paid = (ladders[role].observed.amounts[..., 0] for role in ("reported", "paid"))
        if not reported[:, 0].any():
            raise DataError(
                "No claim is reported at the first age, so the delays cannot be estimated."
            )
        if (orphan := paid.any(axis=1) & ~reported.any(axis=1)).any():
            raise DataError(
                f"Origin {listed(triangle.origins[orphan])} has payments but no reported claim."
            )
        return ladders

    def _future(self, longest_delay: int) -> Cells:
        triangle, grid = self.triangle, self.triangle.grid
        dev = np.arange(grid.shape[1] + longest_delay * self._delay_tail)
        after = dev > triangle.last(self.value)[:, None]
        unpaid = (dev < grid.shape[1]) | (grid.starts[:, None] + grid.age(dev) > triangle.end)
        return triangle.cells(after & unpaid)


def past_of(model: Model) -> Cells:
    triangle = model.triangle
    return triangle.cells(np.arange(triangle.shape[1]) <= triangle.last(model.value)[:, None])


def base_origin(ladders: Mapping[str, PoissonLadder]) -> int | None:
    """Return the first origin whose columns all have a positive total. It sets the scale."""
    sound = np.all([own.observed.amounts.sum(axis=(1, 2)) > 0 for own in ladders.values()], axis=0)
    return int(np.argmax(sound)) if sound.any() else None


def at_base(base: int, *ultimates: Array) -> list[Array]:
    """Return ultimates at the base origin, or at the first sound one where a replicate has none."""
    columns = np.broadcast_arrays(*ultimates)
    is_live = np.all([own[base] != 0 for own in columns], axis=0)
    if is_live.all():
        return [own[base] for own in ultimates]
    first_sound = np.all([own > 0 for own in columns], axis=0).argmax(axis=0)
    rows = np.where(is_live, base, first_sound)
    return [own[rows, np.arange(len(rows))] for own in columns]


def delay_index(triangle: Triangle) -> pd.Index:
    return pd.RangeIndex(triangle.shape[1], name="delay")


class CountMethod(Method):
    """Claims are reported as Poisson counts, and each is then paid as `payments` says.

    The part "rbns" is paid on the claims reported so far, and "ibnr" on those to come. The counts
    always follow the model; another process law, or a copula, acts on the amounts given them.
    `no_variance` says why the amounts cannot be drawn, if that is so.
    """

    model: CountModel

    def __init__(
        self,
        model: CountModel,
        ladders: Mapping[str, PoissonLadder],
        samples: Mapping[str, Sample],
        params: Mapping[str, ArrayLike],
        future: Cells,
        no_variance: str | None,
    ) -> None:
        super().__init__(model, samples, params)
        self.scheme = "parametric"
        self.process_law = OWN_LAW
        self.columns = {own.column: role for role, own in ladders.items()} | {model.value: TOTAL}
        self.past = past_of(model)
        self.future = future
        self._ladders = ladders
        self._no_variance = no_variance

    def payments(self, params: Params, claims: Claims, target: Cells, noise: Noise) -> Flows:
        """Return what some claims pay in the target cells: "total", and any further column."""
        raise NotImplementedError

    def expected_sums(self, params: Params, claims: Claims) -> Array:
        """Return what some claims are expected to pay in the future, by origin."""
        raise NotImplementedError

    def claim_variance(self, claims: Claims, *, reported: bool) -> Array:
        """Return the variance of the future payments for each claim, known or yet to come."""
        raise NotImplementedError

    def draw(self, state: State, cells: Cells, noise: Noise) -> Flows:
        known, coming = self._claims(state.params, cells)
        if noise.law is not None:
            self._need_variance()
            coming = Claims(
                coming.cells, self._reported(coming, noise, future=cells is self.future)
            )
        rbns = self.payments(state.params, known, cells, noise)
        ibnr = self.payments(state.params, coming, cells, noise)
        reported = np.zeros((len(cells), coming.number.shape[1]))
        reported[coming.cells.among(cells)] = coming.number
        both = {name: rbns[name] + ibnr[name] for name in rbns}
        return both | {"rbns": rbns[TOTAL], "ibnr": ibnr[TOTAL], "reported": reported}

    def totals(self, state: State) -> Totals:
        known, coming = self._claims(state.params, self.future)
        rbns, ibnr = (self.expected_sums(state.params, claims) for claims in (known, coming))
        return Totals({TOTAL: rbns + ibnr, "rbns": rbns, "ibnr": ibnr})

    def _claims(self, params: Params, cells: Cells) -> tuple[Claims, Claims]:
        """Return the claims reported before some cells, and those expected within them."""
        before = self.past.among(cells) < 0
        coming = cells[cells.dev < self.triangle.shape[1]]
        expected = params["count level"][coming.origin] * params["count pattern"][coming.dev]
        return Claims(self.past[before], params["claims"][before]), Claims(coming, expected)

    def _reported(self, expected: Claims, noise: Noise, *, future: bool) -> Array:
        return counted(expected.number, noise)

    def _recounted(self, expected: Array, noise: Noise) -> Table:
        """Draw a table of reported claims around some means, origin by dev by 1."""
        number = counted(expected.reshape(-1, 1), noise).reshape(*expected.shape[:2], -1)
        return Table(number, self._ladders["reported"].observed.weights)

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        paid = latest[self.model.value]
        return {TOTAL: Basis(paid), "rbns": Basis(paid), "ibnr": Basis(np.zeros(paid.shape))}

    def caveat(self, scheme: str) -> str | None:
        df = self.samples["paid"].df[0]
        return too_few_df(df) if df < _LEAST_DF else None

    def variances(self) -> dict[str, Variances]:
        if self._no_variance:
            return {}
        process = {}
        for part, claims in zip(("rbns", "ibnr"), self._claims(self.state.params, self.future)):
            by_cell = claims.number * self.claim_variance(claims, reported=part == "rbns")
            process[part] = with_total(claims.cells.by_origin @ by_cell)[:, 0]
        process[TOTAL] = process["rbns"] + process["ibnr"]
        return {part: Variances(own, np.full(len(own), np.nan)) for part, own in process.items()}

    def _tables(self, batch: Batch) -> Tables:
        return {role: own.table_of(batch) for role, own in self._ladders.items()}

    def _or_fitted(self, params: Params, batch: Batch) -> Params:
        """Give the fitted parameters to replicates too thin to have their own, and count those."""
        fitted, failed = self.state.params, np.zeros(batch.size, dtype=bool)
        for name, values in params.items():
            failed |= ~np.isfinite(values[np.isfinite(fitted[name][:, 0])]).all(axis=0)
        if not failed.any():
            return params
        batch.failed(failed)
        return {name: np.where(failed, fitted[name], values) for name, values in params.items()}

    def _drawn_table(self, role: str, increments: Array) -> Table:
        """Lay out simulated increments of the past cells."""
        amounts = np.zeros((*self.triangle.shape, increments.shape[1]))
        amounts[self.past.origin, self.past.dev] = increments
        return Table(amounts, self._ladders[role].observed.weights)

    def _own_noise(self, batch: Batch) -> Noise:
        self._need_variance()
        return Noise(np.arange(len(self.past)), batch.size, OWN_LAW, batch.rng)

    def _need_variance(self) -> None:
        if self._no_variance:
            raise ModelError(
                f"{self._no_variance} Only method='residual' or 'pairs' with process=False can run."
            )


def rates(expected: Array, size: int) -> Array:
    return np.broadcast_to(np.maximum(expected, 0), (len(expected), size))


def counted(expected: Array, noise: Noise) -> Array:
    """Draw Poisson counts, cells by replicates."""
    assert noise.rng is not None
    if not in_bulk(noise):
        return poisson(rates(expected, noise.size), noise.rng)
    return variates.poisson(np.maximum(expected, 0), noise.size, noise.rng)


class CountFit(Fit):
    """Results with the parts "rbns" (reported, not settled) and "ibnr" (not yet reported)."""

    def conventions(self) -> dict[str, object]:
        beyond = (self.future.dev >= self.triangle.shape[1]).any()
        return {"tail": f"payments past the last age are {'included' if beyond else 'left out'}"}
