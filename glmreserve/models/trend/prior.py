"""The constants of `Trend`."""

from __future__ import annotations

import math
from dataclasses import dataclass

from glmreserve.errors import check_number


@dataclass(frozen=True, kw_only=True)
class TrendPrior:
    """How far `Trend` lets each effect move. Every prior is centred on no trend.

    Standard deviations are on the log scale and for one year, so they do not depend on the
    currency, and are rescaled for other grains. They stay fixed unless `df` is given. Without a
    prior, `Trend` uses the defaults here with `volume` 0.2, `case_error` 0.15, `drift` 0.1,
    `speed_noise` 0.05 and `df` 2. `gr.calibrate_trend` chooses the constants on a portfolio.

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
        How firmly each age's dispersion is tied to its neighbours': its logarithm is a random
        walk in age, whose step has the variance 1 / (2 `dispersion_df`).
    volatility : float
        The doubt about all those sizes together: each replicate scales its errors by one
        lognormal factor with this log standard deviation.
    case_error : float
        The error of the reserve that incurred claims imply, beyond that of their own law.
    drift : float
        A steady calendar trend, such as inflation, that goes on into the future.
    speed_noise : float
        Each origin year's own departure in settlement speed.
    season : float
        The effects of the seasons of origin and of payment, at grains below a year.
    df : float
        If finite, the sizes of the origin, development, calendar and seasonal effects are
        estimated from the triangle, and each constant counts as this many observations.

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
    drift: float = 0.0
    speed_noise: float = 0.0
    season: float = 0.1
    df: float = math.inf

    def __post_init__(self) -> None:
        for name in ("loss_ratio", "volume", "curvature", "calendar", "speed", "dispersion_df"):
            check_number(name, getattr(self, name), strict=True)
        for name in ("volatility", "case_error"):
            check_number(name, getattr(self, name), 0, 1)
        for name in ("drift", "speed_noise", "season"):
            check_number(name, getattr(self, name))
        if self.df != math.inf:
            check_number("df", self.df, strict=True)


ESTIMATED = TrendPrior(volume=0.2, case_error=0.15, drift=0.1, speed_noise=0.05, df=2.0)
"""The constants of a `Trend` that is given none."""
