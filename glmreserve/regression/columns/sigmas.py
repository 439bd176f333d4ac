"""Sigma for the columns that have no residual to estimate it from."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.arrays import Array, divide
from glmreserve.errors import ModelError, Notes, check_choice, check_number, listed


def check_last_sigma(rule: str | float) -> None:
    if isinstance(rule, str):
        check_choice("last_sigma", rule, ("mack", "log-linear"))
    else:
        check_number("last_sigma", rule)


def completed(
    name: str,
    labels: pd.Index,
    sigma2: Array,
    squares: Array,
    missing: Array,
    rule: str | float | Array,
    notes: Notes,
) -> Array:
    """Fill in the `missing` variances. `sigma2` is NaN where there is no estimate."""
    known = ~np.isnan(sigma2)
    values = np.nan_to_num(sigma2)
    if not missing.any():
        return values
    if not isinstance(rule, str):
        return np.where(missing, np.square(rule), values)
    if not known.any():
        known = squares > 0
        if not known.any():
            raise ModelError(
                f"No development step of {name!r} has two usable observations, so "
                "sigma cannot be estimated. Give last_sigma a number."
            )
        notes.warn(
            f"No development step of {name!r} has two usable observations; sigma rests "
            f"on the single residual of {listed(labels[known])}."
        )
        values, missing = squares.copy(), missing & ~known
    if rule == "log-linear":
        return np.where(missing, _log_linear(name, values, notes), values)
    return _macks_rule(values, known, missing)


def _macks_rule(sigma2: Array, known: Array, missing: Array) -> Array:
    usable = known.copy()
    for column in np.flatnonzero(missing):
        before = sigma2[:column][usable[:column]][-2:]
        sigma2[column] = before.min() if len(before) else sigma2[known][0]
        if len(before) == 2 and before[0] > 0:
            sigma2[column] = min(sigma2[column], before[1] ** 2 / before[0])
        usable[column] = True
    return sigma2


def _log_linear(name: str, sigma2: Array, notes: Notes) -> Array:
    at = np.flatnonzero(sigma2 > 0)
    if len(at) < 2:
        raise ModelError(
            f"last_sigma='log-linear' needs two positive sigmas of {name!r}. "
            "Use 'mack' or a number."
        )
    line = np.polyfit(at, np.log(sigma2[at]), 1)
    scatter = np.log(sigma2[at]) - np.polyval(line, at)
    explained = line[0] ** 2 * at.var() * len(at)
    unexplained = divide(scatter @ scatter, scatter @ scatter + explained, 1.0)
    if len(at) > 2 and (p := special.betainc(len(at) / 2 - 1, 0.5, unexplained)) > 0.05:
        notes.warn(
            f"The log-linear trend in the sigmas of {name!r} is weak (p = {p:.2f}); "
            "R's ChainLadder would switch to last_sigma='mack'."
        )
    return np.exp(np.polyval(line, np.arange(len(sigma2))))
