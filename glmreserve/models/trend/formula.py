"""The formulas of `Trend`: its constants, written out in the steps of one triangle."""

from __future__ import annotations

import math

import numpy as np

from glmreserve.data.grid import Grid
from glmreserve.models.trend.prior import TrendPrior

_SPEED_MONTHS = 48
_EARLY_MONTHS = 24
_EARLY_STEP = 2.0
_SLOPE = 5.0


def mean_formula(grid: Grid, prior: TrendPrior, *, exposed: bool) -> str:
    """Return the right-hand side of the formula of the mean."""
    terms = [
        *(["offset(log(exposure))"] if exposed else []),
        *_origin_terms(grid, prior, prior.loss_ratio if exposed else prior.volume),
        *_pattern_terms(grid, prior),
        *_calendar_terms(grid, prior),
        *_speed_terms(grid, prior),
    ]
    return " + ".join(terms)


def dispersion_formula(grid: Grid, prior: TrendPrior) -> str:
    step = math.sqrt(grid.dev_months / 12 / (2 * prior.dispersion_df))
    return "~ " + _term("walk", "dev", step)


def speed_unit(grid: Grid) -> float:
    """Return the speed term's coefficient at a change of 1 for each origin year and year of age."""
    return grid.origin_months * grid.dev_months / 144


def _term(kind: str, variable: str, sd: float, df: float = math.inf, slope: float = 0) -> str:
    options = {"sd": sd, "df": df, "slope": slope}
    given = [f"{name}={size:.4g}" for name, size in options.items() if 0 < size < math.inf]
    return f"{kind}({variable}, {', '.join(given)})"


def _origin_terms(grid: Grid, prior: TrendPrior, step: float) -> list[str]:
    if grid.shape[0] == 1:
        return []
    return [
        _term("walk", "origin", step * math.sqrt(grid.origin_months / 12), prior.df),
        _term("random", "origin", step / 2, prior.df),
        *_season_terms("origin", grid.origin_months, prior),
    ]


def _pattern_terms(grid: Grid, prior: TrendPrior) -> list[str]:
    years = grid.dev_months / 12
    early_step = _EARLY_STEP * math.sqrt(years)
    if grid.shape[1] == 2:
        return [_term("walk", "dev", early_step)]
    terms = [_term("smooth", "dev", prior.curvature * years**1.5, prior.df, _SLOPE * years)]
    # The pattern bends sharply while an origin's claims still come in, so that is nearly free.
    if (early := (_EARLY_MONTHS - grid.ages[0]) // grid.dev_months + 1) > 1:
        terms.append(_term("walk", f"np.minimum(dev, {early})", early_step))
    return terms


def _calendar_terms(grid: Grid, prior: TrendPrior) -> list[str]:
    years = grid.calendar_months / 12
    terms = [_term("walk", "calendar", prior.calendar * math.sqrt(years), prior.df)]
    if prior.drift:
        terms.append("calendar:" + _term("random", "1", prior.drift * years))
    return terms + _season_terms("calendar", grid.calendar_months, prior)


def _season_terms(axis: str, months: int, prior: TrendPrior) -> list[str]:
    if months >= 12 or 12 % months or not prior.season:
        return []
    return [_term("random", f"{axis} % {12 // months}", prior.season, prior.df)]


def _speed_terms(grid: Grid, prior: TrendPrior) -> list[str]:
    if grid.shape[0] == 1:
        return []
    age = f"np.minimum(dev - 1, {max(_SPEED_MONTHS // grid.dev_months, 1)})"
    middle = np.mean(grid.starts - grid.starts[0]) / grid.origin_months + 1
    speed = _term("random", "1", prior.speed * speed_unit(grid))
    terms = [f"I(({middle:g} - origin) * {age}):{speed}"]
    if prior.speed_noise:
        in_a_year = 12 // grid.origin_months
        year = f"(origin - 1) // {in_a_year}" if in_a_year > 1 else "origin"
        terms.append(f"{age}:" + _term("random", year, prior.speed_noise * grid.dev_months / 12))
    return terms
