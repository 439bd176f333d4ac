"""The constants of `Trend`, and the design and priors that they give on a grid."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy import linalg, sparse

from glmreserve.arrays import Array, Sparse, summing
from glmreserve.data.grid import Cells
from glmreserve.errors import check_number

_SPEED_YEARS = 4.0
_EARLY_MONTHS = 24


@dataclass(frozen=True, kw_only=True)
class TrendPrior:
    """How far `Trend` lets each effect move. Every prior is centred on no trend.

    Standard deviations are on the log scale and for one year, so they do not depend on the
    currency, and are rescaled for other grains. `gr.calibrate_trend` re-estimates them.

    Parameters
    ----------
    loss_ratio : float
        The step of the origin level's random walk, given an exposure. Each origin also has
        noise of half that size.
    volume : float
        The same, without an exposure.
    curvature : float
        The second differences of the development pattern, after two years.
    calendar : float
        The step of the calendar random walk.
    speed : float
        The change in settlement speed for each origin year and year of age, up to four.
    dispersion_df : float
        The degrees of freedom with which each age's dispersion is shrunk to the common one.
    volatility : float
        The doubt about all those sizes together: each replicate scales its errors by one
        lognormal factor with this log standard deviation.
    case_error : float
        The error of the reserve that incurred claims imply, beyond that of their factors.

    Examples
    --------
    >>> calm = gr.TrendPrior(calendar=0.02)
    >>> res = gr.Trend(gr.datasets.load("uk_motor"), prior=calm).fit()
    """

    loss_ratio: float = 0.1
    volume: float = 0.4
    curvature: float = 0.3
    calendar: float = 0.12
    speed: float = 0.01
    dispersion_df: float = 8.0
    volatility: float = 0.35
    case_error: float = 0.2

    def __post_init__(self) -> None:
        for field in fields(self):
            optional = field.name in ("volatility", "case_error")
            high = 1 if optional else np.inf
            check_number(field.name, getattr(self, field.name), 0, high, strict=not optional)


class TrendDesign:
    """Columns for each origin, age and calendar period, future ones too, and one for speed."""

    def __init__(self, cells: Cells) -> None:
        self.grid = grid = cells.grid
        self.ends = np.unique(cells.end)
        self.labels = {
            "origin": list(grid.origins),
            "dev": list(grid.devs),
            "calendar": [grid.calendar_label(end) for end in self.ends],
        }

    @property
    def names(self) -> list[str]:
        return [f"{axis}[{label}]" for axis, labels in self.labels.items() for label in labels] + [
            "speed"
        ]

    def matrix(self, cells: Cells) -> Sparse:
        grid = self.grid
        codes = cells.origin, cells.dev, np.searchsorted(self.ends, cells.end)
        blocks = [summing(code, len(labels)) for code, labels in zip(codes, self.labels.values())]
        year = (grid.starts - grid.starts.mean()) / 12
        age = np.minimum((grid.ages - grid.ages[0]) / 12, _SPEED_YEARS)
        faster = sparse.csr_array(-(year[cells.origin] * age[cells.dev])[None])
        return sparse.csr_array(sparse.vstack([*blocks, faster]).T)

    def prior(self, constants: TrendPrior, walk: float) -> Array:
        """Return the rows whose products with the coefficients are standard normal a priori."""
        grid = self.grid
        year = (grid.starts - grid.starts[0]) / 12
        levels = walk**2 * (np.minimum.outer(year, year) + np.eye(len(year)) / 4)
        origin = np.linalg.inv(np.linalg.cholesky(levels))

        gap = np.diff(grid.ages)[:, None] / 12
        slopes = np.diff(np.eye(grid.shape[1]), axis=0) / gap
        # The pattern bends sharply while an origin's claims still come in, so that is nearly free.
        early = grid.ages[1:-1, None] <= _EARLY_MONTHS
        bend = np.where(early, 2.0, constants.curvature * np.sqrt((gap[1:] + gap[:-1]) / 2))
        dev = np.vstack([slopes[:1] * gap[:1] / 5, np.diff(slopes, axis=0) / bend])

        years = np.diff(self.ends, prepend=self.ends[0] - 12)[:, None] / 12
        steps = np.diff(np.eye(len(years)), axis=0, prepend=0) / (
            constants.calendar * np.sqrt(years)
        )
        return linalg.block_diag(origin, dev, steps, 1 / constants.speed)
