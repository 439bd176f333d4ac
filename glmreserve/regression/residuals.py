"""Every kind of residual, for any sample."""

from __future__ import annotations

import numpy as np
from scipy import special

from glmreserve.arrays import Array, divide
from glmreserve.errors import ModelError, check_choice
from glmreserve.regression.sample import Sample

KINDS = (
    "raw",
    "pearson",
    "standardized",
    "studentized",
    "lognormal",
    "deviance",
    "standardized_deviance",
    "anscombe",
    "quantile",
)
FAMILY_KINDS = ("deviance", "standardized_deviance", "anscombe", "quantile")


def obstacle(sample: Sample, kind: str) -> str | None:
    """Say why a kind of residual is undefined for a sample, or return None."""
    if kind == "lognormal":
        if not sample.cumulative or sample.transform:
            return "they are for recursive models of cumulative values"
        bad = ((sample.response <= 0) | (sample.mean <= 0)) & (sample.sd > 0)
        return f"the value is not positive at {sample.cells[bad]}" if bad.any() else None
    if sample.family is None and kind in FAMILY_KINDS:
        return "they need a GLM family"
    if sample.family and not sample.family.has_distribution and kind in ("anscombe", "quantile"):
        return "the family's distribution is not known"
    if kind == "studentized" and not (sample.df > 1).any():
        return "they need two degrees of freedom"
    if sample.family is not None and kind in (*FAMILY_KINDS, "studentized"):
        bad = ~sample.family.supports(sample.response, sample.mean)
        if bad.any():
            return f"the family has no likelihood for the increment at {sample.cells[bad]}"
    return None


def suitable(samples: list[Sample]) -> list[str]:
    return [kind for kind in KINDS if not any(obstacle(sample, kind) for sample in samples)]


def check_kind(samples: list[Sample], kind: str) -> None:
    check_choice("The residual kind", kind, KINDS)
    for sample in samples:
        if reason := obstacle(sample, kind):
            raise ModelError(
                f"{kind.capitalize()} residuals are undefined here: {reason}. "
                f"These kinds work: {', '.join(suitable(samples))}."
            )


def residuals(sample: Sample, kind: str, rng: np.random.Generator) -> Array:
    """Return residuals as R and statsmodels define them, NaN where they are undefined."""
    raw = sample.response - sample.mean
    spare = np.where(sample.informative, 1 - sample.leverage, np.nan)
    with np.errstate(all="ignore"):
        if kind == "raw":
            return raw
        if kind == "pearson" and sample.family is None:
            return np.where(sample.variance > 0, sample.scaled, np.nan)
        if kind == "pearson":
            return raw / np.sqrt(sample.variance)
        if kind == "standardized":
            return sample.scaled / np.sqrt(spare)
        if kind == "studentized":
            return _studentized(sample, spare)
        if kind == "lognormal":
            spread = np.log1p((sample.sd / sample.mean) ** 2)
            logged = (np.log(sample.response / sample.mean) + spread / 2) / np.sqrt(spread)
            return np.where(sample.sd > 0, logged, np.nan)
        jitter = rng.random((len(sample), 1))
        values = family_residuals(sample, kind, sample.response[:, None], jitter)[:, 0]
        if kind == "quantile":
            return np.where(sample.sd > 0, values, np.nan)
        return values / np.sqrt(sample.scale * spare) if kind == "standardized_deviance" else values


def family_residuals(
    sample: Sample, kind: str, y: Array, jitter: Array, rows: slice = slice(None)
) -> Array:
    """Return the deviance, Anscombe or quantile residuals of responses, rows by columns."""
    family, mean = sample.family, sample.mean[rows, None]
    assert family is not None
    weight = family.variance(mean) / sample.variance[rows, None]
    if kind == "quantile":
        scale = np.where(sample.scale > 0, sample.scale, 1.0)[rows, None] / weight
        return special.ndtri(np.clip(family.probability(y, mean, scale, jitter), 1e-15, 1 - 1e-15))
    if kind == "anscombe":
        shift = family.anscombe(y) - family.anscombe(mean)
        return np.sqrt(weight) * shift / family.variance(mean) ** (1 / 6)
    return np.sign(y - mean) * np.sqrt(weight * np.maximum(family.deviance(y, mean), 0))


def cooks_distance(sample: Sample) -> Array:
    spare = np.where(sample.informative, 1 - sample.leverage, np.nan)
    share = divide(sample.leverage, sample.group_sum(sample.leverage))
    return sample.scaled**2 * share / spare**2


def _studentized(sample: Sample, spare: Array) -> Array:
    pearson = divide(sample.response - sample.mean, np.sqrt(sample.variance))
    own = pearson
    if sample.family is not None:
        own = family_residuals(sample, "deviance", sample.response[:, None], np.zeros(1))[:, 0]
    total = sample.group_sum(own**2)
    others = total - own**2 / spare
    scale = np.where((sample.df > 1) & (others > 1e-12 * total), others / (sample.df - 1), np.nan)
    if sample.family is not None and not sample.family.dispersed:
        scale = sample.scale
    return np.sign(own) * np.sqrt((own**2 + sample.leverage * pearson**2 / spare) / scale)
