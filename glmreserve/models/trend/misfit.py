"""The warning that a penalised fit has drawn away from its data."""

from __future__ import annotations

import numpy as np

from glmreserve.errors import Notes
from glmreserve.regression.sample import Sample

# In standard deviations of the sum. A fit with a free level all but matches the whole triangle's,
# so a smaller gap counts there than in one year's.
_WHOLE = 1.2
_LATEST_YEAR = 3.0
_LEAST_SHARE = 0.02


def note_misfit(sample: Sample, notes: Notes) -> None:
    """Warn if the fitted increments add up to far more or less than the actual ones."""
    ends = sample.cells.end
    for where, rows, limit in (
        ("the whole triangle", ends > -np.inf, _WHOLE),
        ("the latest twelve months", ends > ends.max() - 12, _LATEST_YEAR),
    ):
        actual, fitted = sample.response[rows].sum(), sample.mean[rows].sum()
        least = _LEAST_SHARE * np.abs(sample.response[rows]).sum()
        if abs(actual - fitted) > max(limit * np.linalg.norm(sample.sd[rows]), least):
            side = "low" if fitted < actual else "high"
            notes.warn(
                f"Trend misses the data: over {where} it fits {fitted:,.6g} where {actual:,.6g} "
                f"was paid, so its reserve is probably too {side}. Try a coarser grain, or compare "
                "with gr.ODP."
            )
            return
