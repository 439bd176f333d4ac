"""The latest diagonal, against the forecast of the same model fitted one period earlier."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.analysis.movement.expected import actual_vs_expected
from glmreserve.contract.method import Estimator
from glmreserve.contract.state import TOTAL
from glmreserve.data.exclusions import Exclude
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError
from glmreserve.results.attempts import attempt
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import fit_with
from glmreserve.results.reserves import Reserves, standpoint_of
from glmreserve.results.standpoint import Standpoint, settings_of

_MOST_CELLS = 20_000


def latest_diagonal(result: Reserves) -> pd.DataFrame:
    """Return the table of `actual_vs_expected`, at the cost of one fit, or raise the reason."""
    seen = standpoint_of(result)
    triangle = seen.method.triangle
    grid = triangle.grid
    if grid.ends.size > _MOST_CELLS:
        raise ModelError(f"A report does not fit data of over {_MOST_CELLS:,} cells a second time.")
    before = grid.ends[grid.ends < triangle.end]
    if not len(before):
        raise ModelError("The data have no earlier diagonal.")
    period = grid.calendar_label(before.max())
    earlier, error, _ = attempt(_fitted_to, seen.method.model, triangle.as_of(period))
    if earlier is None:
        raise ModelError(
            f"The model cannot be fitted to the data as they stood at {period}. {error}"
        )
    return actual_vs_expected(_same_part(earlier, seen), triangle)


def _fitted_to(model: Estimator, earlier: Triangle) -> Fit:
    """Fit the model without what its options say of cells and origins that came later."""
    options: dict[str, object] = {"triangle": earlier}
    if not earlier.grid.segments:
        options["exclude"] = _known_then(model.exclude, model.triangle, earlier)
        prior = settings_of(model).get("loss_ratio")
        if isinstance(prior, list | tuple | np.ndarray) and np.ndim(prior) == 1:
            options["loss_ratio"] = prior[: len(earlier.origins)]
    return fit_with(model, **options)


def _known_then(exclude: Exclude, later: Triangle, earlier: Triangle) -> Exclude:
    grid = later.grid
    cells = [
        (origin, dev)
        for origin, dev in exclude.cells
        if grid.ends[grid.find("origin", origin), grid.find("dev", dev)] <= earlier.end
    ]
    new = {str(label) for label in later.origins[len(earlier.origins) :]}
    origins = [label for label in exclude.origins if str(label) not in new]
    calendars = [label for label in exclude.calendars if str(label) != str(later.valuation)]
    return replace(exclude, cells=cells, origins=origins, calendars=calendars)


def _same_part(fit: Fit, seen: Standpoint) -> Fit:
    segments = seen.method.triangle.grid.segments
    names = [segments.keys[seen.segment]] if segments and seen.segment is not None else []
    for name in names + [seen.part] * (seen.part != TOTAL):
        if name not in fit.parts:
            raise ModelError(f"The earlier data have no {name!r}.")
        fit = fit.parts[name]
    return fit
