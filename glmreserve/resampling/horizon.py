"""The one-year view: simulate the coming diagonals, then set the reserve again."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.exclusions import PinnedExclude
from glmreserve.data.grid import Cells
from glmreserve.errors import DataError, ModelError, Notes, quietly
from glmreserve.regression.irls import Counter
from glmreserve.results.contract import Flows
from glmreserve.results.fit import Fit
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import PseudoData, filled
from glmreserve.results.reserves import TOTAL
from glmreserve.results.synthetic import like


class Rereserving:
    """The same model on the longer triangle, fitted once and then refitted in batches."""

    def __init__(self, fit: Fit, years: int, notes: Notes) -> None:
        triangle, cells = fit.triangle, fit._cells
        limit = triangle.end + 12 * years
        self._columns, self._later = fit.flow_names(), cells.end > limit
        if unseen := [c for c, name in self._columns.items() if name not in fit._best_flows]:
            raise ModelError(
                f"This model reads {unseen[0]!r} but does not forecast it, so it cannot be "
                "refitted "
                "on a simulated diagonal. Use horizon= with a model that does without it."
            )
        self._arriving = ~self._later & (cells.dev < triangle.shape[1])
        self._new = cells[self._arriving]
        self._past = {column: filled(triangle, column)[..., None] for column in self._columns}
        self.parts = [name for name in fit._bases if name in (TOTAL, *self._columns.values())]
        added = np.zeros(triangle.shape, dtype=bool)
        added[self._new.origin, self._new.dev] = True
        expected = {
            name: values[..., 0] for name, values in self._triangles(fit._best_flows).items()
        }
        try:
            with quietly():
                rules = PinnedExclude(**vars(fit._model.exclude), triangle=triangle)
                longer = like(triangle, expected, added)
                self._longer = fit._model._with(triangle=longer, exclude=rules).fit()
        except (DataError, ModelError) as error:
            raise ModelError(
                f"The model cannot be refitted after {years} year(s). {error}"
            ) from None
        self._remaining = _matching(cells[self._later], self._longer._cells)
        opening = fit._best_flows[TOTAL]
        drift = self._longer._best_flows[TOTAL][self._remaining].sum() - opening[self._later].sum()
        if abs(drift) > 0.01 * abs(opening.sum()):
            notes.add(
                f"If the period goes exactly as expected, the refit still moves the ultimate by "
                f"{drift:+,.6g}. Measure the result from the fit's reserve, not from the mean."
            )

    def _triangles(self, flows: Flows) -> dict[str, Array]:
        triangles = {}
        for column, name in self._columns.items():
            table = np.zeros((*self._new.grid.shape, flows[name].shape[1]))
            table[self._new.origin, self._new.dev] = flows[name][self._arriving]
            triangles[column] = self._past[column] + table.cumsum(axis=1)
        return triangles

    def __call__(self, flows: Flows, size: int, count: Counter) -> Flows:
        """Replace the cells past the horizon by their best estimate at the horizon."""
        longer = self._longer
        data = PseudoData(
            longer.triangle,
            longer.samples,
            size,
            triangles=self._triangles(flows),
            restart=True,
            count=count,
        )
        closing = longer._flows(longer._params_from(data), Noise())
        result = {
            name: np.array(np.broadcast_to(flows[name], (len(self._later), size)))
            for name in self.parts
        }
        for name, values in result.items():
            values[self._later] = closing[name][self._remaining]
        return result


def _matching(wanted: Cells, among: Cells) -> Array:
    """Return where each wanted cell stands among the others."""
    places = {cell: k for k, cell in enumerate(zip(among.origin.tolist(), among.dev.tolist()))}
    found = [places.get(cell) for cell in zip(wanted.origin.tolist(), wanted.dev.tolist())]
    if None in found:
        raise ModelError("The model forecasts other cells once the triangle has grown.")
    return np.array(found, dtype=int)
