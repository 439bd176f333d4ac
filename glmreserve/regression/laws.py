"""Random draws with a given mean and variance.

A law on the positive numbers takes a negative mean by symmetry. A variance of zero gives the
mean, and a mean of zero with some variance gives a normal draw.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from glmreserve.arrays import Array

LAWS = ("gamma", "normal", "lognormal", "poisson", "negative_binomial", "tweedie")
_LARGEST_RATE = 1e15
_SERIES_SHAPE = 16.0


def draw(
    law: str, mean: Array, variance: Array, rng: np.random.Generator, power: float = 1.5
) -> Array:
    """Draw independently, in the shape of `mean`. `power` shapes the Tweedie law."""
    if law in ("normal", "lognormal"):
        return from_normal(law, mean, variance, rng.standard_normal(mean.shape))

    def positive(mean: Array, variance: Array) -> Array:
        unit = variance / mean
        shape = mean / unit
        if law == "gamma":
            return np.multiply(rng.standard_gamma(shape), unit, out=shape)
        if law == "poisson":
            return unit * poisson(shape, rng)
        if law == "tweedie":
            claims = poisson(shape / (2 - power), rng)
            return rng.standard_gamma(claims * (2 - power) / (power - 1)) * unit * (power - 1)
        extra = np.maximum(np.abs(unit) - 1, 1e-12)
        mixed = np.sign(mean) * poisson(rng.standard_gamma(np.abs(mean) / extra) * extra, rng)
        narrow = np.abs(unit) < 1
        return np.where(narrow, unit * poisson(shape, rng), mixed) if narrow.any() else mixed

    return _with_edges(positive, mean, variance, lambda where: rng.standard_normal(where.sum()))


def from_normal(law: str, mean: Array, variance: Array, normal: Array, power: float = 1.5) -> Array:
    """Return the law's quantiles at the probabilities of standard normal values."""
    if law == "normal":
        return mean + np.sqrt(variance) * normal

    def positive(mean: Array, variance: Array) -> Array:
        unit = variance / mean
        shape, z = mean / unit, normal * np.sign(mean)
        if law == "gamma":
            return gamma_quantile(shape, z) * unit
        if law == "lognormal":
            spread = np.log1p(1 / shape)
            return mean * np.exp(np.sqrt(spread) * z - spread / 2)
        if law == "tweedie":
            return _tweedie_quantile(shape, z, power) * unit
        scaled = unit * _count_quantile(shape, z, 1.0)
        if law == "poisson":
            return scaled
        counts = _count_quantile(np.abs(mean), z, np.maximum(np.abs(unit), 1.0))
        return np.where(np.abs(unit) < 1, scaled, np.sign(mean) * counts)

    return _with_edges(positive, mean, variance, lambda where: normal[where])


def poisson(rate: Array, rng: np.random.Generator) -> Array:
    """Draw Poisson counts as floats; past NumPy's largest rate the noise is below rounding."""
    capped = np.minimum(rate, _LARGEST_RATE)
    return rng.poisson(capped) + (rate - capped)


def gamma_quantile(shape: Array, z: Array) -> Array:
    """Return standard gamma quantiles, by the Cornish-Fisher series where it is accurate."""
    root, zz = np.sqrt(np.maximum(shape, _SERIES_SHAPE)), z * z
    third = z * ((9 * zz + 256) * zz - 433) / 38_880
    second = third / root - ((3 * zz + 7) * zz - 16) / 810
    quantile = shape + root * z + (zz - 1) / 3 + (second / root + z * (zz - 7) / 36) / root
    exact = np.broadcast_to(shape < _SERIES_SHAPE, quantile.shape)
    probability = special.ndtr(np.clip(z[exact], -8, 8))
    quantile[exact] = special.gammaincinv(np.broadcast_to(shape, exact.shape)[exact], probability)
    return np.nan_to_num(quantile, copy=False)


def _count_quantile(mean: Array, z: Array, dispersion: Array | float) -> Array:
    """Return Poisson (dispersion 1) or negative binomial quantiles, by bisection."""
    extra = np.broadcast_to(dispersion - 1.0, mean.shape)
    sd, probability = np.sqrt(mean * dispersion), special.ndtr(np.clip(z, -8, 8))
    reach = (z * z + 2) * dispersion + 0.1 * sd
    low, high = np.maximum(np.floor(mean + z * sd - reach), -1), np.ceil(mean + z * sd + reach)
    high = np.maximum(high, np.ceil(reach))
    for _ in range(int(np.log2(np.max(high - low, initial=1))) + 1):
        middle = np.ceil((low + high) / 2)
        if extra.any():
            spread = np.maximum(extra, 1e-9)
            below = special.betainc(mean / spread, middle + 1, 1 / (1 + spread))
        else:
            below = special.pdtr(middle, mean)
        enough = below >= probability
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _tweedie_quantile(shape: Array, z: Array, power: float) -> Array:
    """Return a Tweedie law's exact mass at zero, and above it a gamma with the right moments."""
    some = -np.expm1(-shape / (2 - power))
    mean = shape / some
    variance = np.maximum((shape + shape**2) / some - mean**2, 1e-12 * mean)
    above = special.ndtr(-z) / some
    inner = -special.ndtri(np.clip(above, 1e-15, 1 - 1e-15))
    return np.where(above < 1, gamma_quantile(mean**2 / variance, inner) * variance / mean, 0.0)


def _with_edges(
    positive: Callable[[Array, Array], Array],
    mean: Array,
    variance: Array,
    normal: Callable[[Array], Array],
) -> Array:
    if np.all(variance) and np.all(mean):
        return positive(mean, variance)
    variance = np.broadcast_to(variance, mean.shape)
    regular = (variance != 0) & (mean != 0)
    values = positive(np.where(regular, mean, 1.0), np.where(regular, variance, 1.0))
    values = np.where(regular, values, mean)
    centred = (variance != 0) & (mean == 0)
    values[centred] = np.sqrt(variance[centred]) * normal(centred)
    return values
