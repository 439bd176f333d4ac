"""What the count models share: chain ladders, the delay regression, and RBNS against IBNR."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_choice, listed
from glmreserve.models.chain_ladder import ChainLadder
from glmreserve.regression.irls import Params
from glmreserve.regression.links import same_cells
from glmreserve.results.analytic import Variances
from glmreserve.results.contract import Basis, Flows
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.noise import OWN_LAW
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.reserves import TOTAL, with_total


class CountModel(Model):
    """A model in which reported claims are paid after a delay."""

    def __init__(
        self,
        triangle: Triangle,
        paid: str,
        reported: str,
        simulation: str,
        exclude: Any,
        tail: bool,
    ) -> None:
        super().__init__(triangle, paid, exclude=exclude)
        if not isinstance(tail, bool):
            raise ModelError("A count model's tail comes from its delays; it can only be left out.")
        check_choice("simulation", simulation, ("unbiased", "published"))
        self.reported, self.simulation, self._delay_tail = (
            triangle.column(reported),
            simulation,
            tail,
        )

    def _chain_ladders(self, columns: Mapping[str, str], notes: Notes) -> dict[str, ChainLadder]:
        triangle = self.triangle
        same_cells(triangle, list(columns.values()))
        seen = np.arange(triangle.shape[1]) <= triangle.last(self.value)[:, None]
        for role, column in columns.items():
            increments = triangle.to_array(column, cumulative=False)
            if (gaps := seen & np.isnan(increments)).any():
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
        return {role: ChainLadder(self, role, column, notes) for role, column in columns.items()}


def convolve(kernel: Array, values: Array) -> Array:
    return np.array([(kernel[j::-1] * values[: j + 1]).sum(axis=0) for j in range(len(kernel))])


def deconvolve(kernel: Array, target: Array) -> Array:
    """Solve convolve(kernel, x) = target by forward substitution."""
    solution = np.zeros(np.broadcast_shapes(kernel.shape, target.shape))
    for j in range(len(kernel)):
        solution[j] = (target[j] - (kernel[j:0:-1] * solution[:j]).sum(axis=0)) / kernel[0]
    return solution


class CountFit(Fit):
    """Results with the parts "rbns" (reported, not settled) and "ibnr" (not yet reported)."""

    scheme = "parametric"
    process_law = OWN_LAW
    _no_variance: str | None = None

    def _prepare(
        self, model: CountModel, ladders: dict[str, ChainLadder], longest_delay: int
    ) -> PseudoData:
        """Lay out the cells, and return the observed data as a batch of one."""
        triangle, self._ladders, self._longest = model.triangle, ladders, longest_delay
        self._published, self._delay_tail = model.simulation == "published", model._delay_tail
        dev = np.arange(triangle.shape[1] + longest_delay * model._delay_tail)
        grid, after = triangle.grid, dev > triangle.last(model.value)[:, None]
        unpaid = (dev < triangle.shape[1]) | (grid.starts[:, None] + grid.age(dev) > triangle.end)
        self._future = triangle.cells(after & unpaid)
        self._past = triangle.cells(~after[:, : triangle.shape[1]])
        self._unreported = triangle.cells(after[:, : triangle.shape[1]])
        if not ladders["reported"].observed[:, 0].any():
            raise DataError(
                "No claim is reported at the first age, so the delays cannot be estimated."
            )
        claims, paid = (ladders[role].observed.any(axis=(1, 2)) for role in ("reported", "paid"))
        if (orphan := paid & ~claims).any():
            raise DataError(
                f"Origin {listed(triangle.origins[orphan])} has payments but no reported claim."
            )
        return PseudoData(triangle, {role: ladder.sample for role, ladder in ladders.items()}, 1)

    @property
    def _is_fitted(self) -> bool:
        """False while `refit` makes the fit itself; then replicates can fall back on that fit."""
        return "_best" in vars(self)

    @property
    def future(self) -> Cells:
        return self._future

    def _chain_ladder_fits(self) -> dict[str, Any]:
        return {role: own.fit.regressions[own.column] for role, own in self._ladders.items()}

    def flow_names(self) -> dict[str, str]:
        return {
            own.column: TOTAL if role == "paid" else role for role, own in self._ladders.items()
        }

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        paid = super().bases(latest)[TOTAL]
        return {TOTAL: paid, "rbns": paid, "ibnr": Basis(paid.opening, paid.opening)}

    def _landings(
        self, source: Cells, target: Cells, active: Any = True
    ) -> Iterator[tuple[int, Array, Array]]:
        """For each delay: the source rows whose payments land among the target cells, and where."""
        place = np.full((source.grid.shape[0], 2 * source.grid.shape[1]), -1)
        place[target.origin, target.dev] = np.arange(len(target))
        for delay in range(self._longest + 1):
            lands = place[source.origin, source.dev + delay]
            rows = np.flatnonzero((lands >= 0) & active)
            yield delay, rows, lands[rows]

    def _delayed(self, source: Cells, target: Cells, amounts: Array, by_delay: Array) -> Array:
        """Spread the source cells' amounts over the target cells."""
        spread = np.zeros((len(target), max(amounts.shape[1], by_delay.shape[1])))
        for delay, rows, lands in self._landings(source, target, amounts.any(axis=1)):
            spread[lands] += amounts[rows] * by_delay[delay]
        return spread

    def _claims(self, params: Params) -> dict[str, tuple[Cells, Array]]:
        """Return each part's claims: those reported, and those expected."""
        coming = self._unreported
        expected = params["count level"][coming.origin] * params["count pattern"][coming.dev]
        return {"rbns": (self._past, params["claims"]), "ibnr": (coming, expected)}

    def _assembled(self, parts: Flows, reported: Array) -> Flows:
        counts = np.zeros((len(self._future), reported.shape[1]))
        counts[: len(reported)] = reported
        return {TOTAL: parts["rbns"] + parts["ibnr"], **parts, "reported": counts}

    def _need_variance(self) -> None:
        if self._no_variance:
            raise ModelError(
                f"{self._no_variance} Only method='residual' or 'pairs' with process=False can run."
            )

    def _process_variance(self, part: str, cells: Cells, claims: Array) -> Array:
        """Return the process variance of the future payments on each cell's claims."""
        raise NotImplementedError

    def _future_share(self, cells: Cells, by_delay: Array) -> Array:
        """Return, for each cell, the sum over the delays that land in the future."""
        share = np.zeros((len(cells), 1))
        for delay, rows, _ in self._landings(cells, self._future):
            share[rows] += by_delay[delay]
        return share

    def variances(self) -> dict[str, Variances]:
        if self._no_variance:
            return {}
        process = {
            part: with_total(cells.by_origin @ self._process_variance(part, cells, claims))[:, 0]
            for part, (cells, claims) in self._claims(self._best).items()
        }
        process[TOTAL] = process["rbns"] + process["ibnr"]
        return {part: Variances(own, np.full(len(own), np.nan)) for part, own in process.items()}

    @cached_property
    def _delay_index(self) -> pd.Index:
        return pd.RangeIndex(self._past.grid.shape[1], name="delay")

    def conventions(self) -> dict[str, Any]:
        return {
            "tail": "payments past the last age are "
            + ("included" if self._delay_tail else "left out")
        }
