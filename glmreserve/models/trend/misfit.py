"""The warning that a penalised fit has drawn away from its data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.errors import Notes
from glmreserve.regression.sample import Sample

# In standard deviations of the sum. A fit with a free level all but matches the whole triangle's,
# so a smaller gap counts there than in a part.
_WHOLE = 1.2
_PART = 3.0
_LEAST_SHARE = 0.02


def note_misfit(sample: Sample, notes: Notes) -> None:
    """Warn if the fitted increments add up to far more or less than the actual ones."""
    for where, rows, limit, among in _groups(sample.cells):
        actual, fitted = sample.response[rows].sum(), sample.mean[rows].sum()
        least = _LEAST_SHARE * np.abs(sample.response[among]).sum()
        if abs(actual - fitted) > max(limit * np.linalg.norm(sample.sd[rows]), least):
            side = "low" if fitted < actual else "high"
            notes.warn(
                f"Trend misses the data: {where} it fits {fitted:,.6g} where {actual:,.6g} was "
                f"paid, so its reserve is probably too {side}. Try larger constants or a coarser "
                "grain, or compare with gr.ODP."
            )
            return


def _groups(cells: Cells) -> Iterator[tuple[str, Array, float, Array]]:
    """Yield each group's name, rows and limit, and the rows against which a gap is small."""
    every = np.ones(len(cells), dtype=bool)
    latest = cells.end > cells.end.max() - 12
    yield "over the whole triangle", every, _WHOLE, every
    yield "over the latest twelve months", latest, _PART, latest
    for dev in np.unique(cells.dev):
        yield f"at dev {cells.grid.dev_label(dev)}", cells.dev == dev, _PART, every
