"""Random draws with a given mean and variance.

A law on the positive numbers takes a negative mean by symmetry. A variance of zero gives the
mean, and a mean of zero with some variance gives a normal draw.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from glmreserve.arrays import Array
from glmreserve.errors import ModelError

LAWS = ("gamma", "normal", "lognormal", "poisson", "negative_binomial", "tweedie", "shifted_gamma")
NEAR_GAMMA = "near_gamma"
"""The gamma law, by a formula for its quantiles that is quicker where it is narrow."""
_NARROW_CV = 0.2
_LARGEST_RATE = 1e15
_SERIES_SHAPE = 4.0
# The shifted gamma starts this many standard deviations below zero.
_SHIFT = 0.5


def draw(
    law: str, mean: Array, variance: Array, rng: np.random.Generator, power: float = 1.5
) -> Array:
    """Draw independently, in the shape of `mean`. `power` shapes the Tweedie law."""
    if law in ("normal", "lognormal", NEAR_GAMMA):
        return from_normal(law, mean, variance, rng.standard_normal(mean.shape))
    if law == "shifted_gamma":
        shift = _shift(mean, variance)
        return draw("gamma", mean + shift, variance, rng) - shift

    def positive(mean: Array, variance: Array) -> Array:
        unit = variance / mean
        shape = mean / unit
        if law == "gamma":
            return np.multiply(standard_gamma(shape, rng), unit, out=shape)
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
    if law == NEAR_GAMMA:
        return _near_gamma(mean, variance, normal)
    if law == "shifted_gamma":
        shift = _shift(mean, variance)
        return from_normal("gamma", mean + shift, variance, normal) - shift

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


@np.errstate(divide="ignore", invalid="ignore")
def _near_gamma(mean: Array, variance: Array, normal: Array) -> Array:
    """Return Wilson and Hilferty's mean (1 + s z - s^2)^3, where s is a third of the cv.

    Up to a cv of 0.2 it is within 0.01 standard deviations of the gamma quantile for |z| < 3.
    """
    s = np.sqrt(variance / 9) / mean
    root = normal - s
    root *= s
    root += 1
    values = np.square(root)
    values *= root
    values *= mean
    if not (narrow := np.abs(s, out=s) <= _NARROW_CV / 3).all():
        mean, variance, normal = np.broadcast_arrays(mean, variance, normal)
        wide = np.broadcast_to(~narrow, values.shape)
        values[wide] = from_normal("gamma", mean[wide], variance[wide], normal[wide])
    return values


def lognormal_moments(log_mean: Array, log_variance: Array) -> tuple[Array, Array]:
    """Return the mean and variance of an amount whose logarithm is normal."""
    mean = np.exp(log_mean + log_variance / 2)
    return mean, mean**2 * np.expm1(log_variance)


def standard_gamma(shape: Array, rng: np.random.Generator) -> Array:
    """Draw exact gammas. For large shapes, Marsaglia and Tsang's method on whole arrays is faster.

    With d = shape - 1/3 and t = z / sqrt(9 d), it accepts d (1 + t)^3 with a probability above
    1 - 2 d t^4, so that the full test is needed for very few.
    """
    if shape.size < 2000 or not shape.min() >= 10:
        return rng.standard_gamma(shape)
    d = shape - 1 / 3
    t = normals(d.size, rng).reshape(d.shape)
    work = 9 * d
    t /= np.sqrt(work, out=work)
    rejected = _rejected(t.ravel(), d.ravel(), rng.random(d.size))
    t += 1
    drawn = np.square(t, out=work)
    drawn *= t
    drawn *= d
    if len(rejected):
        drawn.flat[rejected] = rng.standard_gamma(shape.flat[rejected])
    return drawn


def _rejected(t: Array, d: Array, uniform: Array) -> Array:
    """Return the places that fail Marsaglia and Tsang's test."""
    risk = np.square(t)
    risk *= risk
    risk *= d
    risk *= 2
    (doubtful,) = (uniform < risk).nonzero()
    if not len(doubtful):
        return doubtful
    t, d = np.maximum(t[doubtful], 1e-9 - 1), d[doubtful]
    accepted = 3 * d * (np.log1p(t) - t + t**2 / 2 - t**3 / 3)
    return doubtful[np.log1p(-uniform[doubtful]) > accepted]


def _shift(mean: Array, variance: Array) -> Array:
    return np.copysign(_SHIFT * np.sqrt(variance), mean)


def normals(count: int, rng: np.random.Generator, dtype: type[np.floating] = np.float64) -> Array:
    half = (count + 1) // 2
    return box_muller(1 - rng.random(half, dtype), rng.random(half, np.float32))[:count]


def box_muller(level: Array, turn: Array) -> Array:
    """Make two standard normals from each pair of uniforms, which it uses up.

    They are sqrt(-2 log level) times the cosine and the sine of 2 pi turn. `turn` is in single
    precision, whose sine is several times faster.
    """
    radius = np.log(level, out=level)
    radius *= -2
    np.sqrt(radius, out=radius)
    turn *= np.float32(2 * np.pi)
    pairs = np.empty((2, len(radius)), radius.dtype)
    np.cos(turn, out=pairs[0])
    np.sin(turn, out=pairs[1])
    pairs *= radius
    return pairs.ravel()


def poisson(rate: Array, rng: np.random.Generator) -> Array:
    """Draw Poisson counts as floats; past NumPy's largest rate the noise is below rounding."""
    capped = np.minimum(rate, _LARGEST_RATE)
    return rng.poisson(capped) + (rate - capped)


def gamma_quantile(shape: Array, z: Array) -> Array:
    """Return standard gamma quantiles, by the Cornish-Fisher series where it is accurate."""
    root, zz = np.sqrt(np.maximum(shape, _SERIES_SHAPE)), z * z
    fourth = (((12 * zz - 243) * zz - 923) * zz + 1472) / 204_120
    third = fourth / root + z * ((9 * zz + 256) * zz - 433) / 38_880
    second = third / root - ((3 * zz + 7) * zz - 16) / 810
    quantile = shape + root * z + (zz - 1) / 3 + (second / root + z * (zz - 7) / 36) / root
    exact = (shape < _SERIES_SHAPE) | (zz > np.minimum(1.5 * shape, 20))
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
    if not mean.size or (variance.min() > 0 and (mean.min() > 0 or mean.all())):
        return positive(mean, variance)
    if (variance < 0).any():
        raise ModelError(
            "The method gives some cell a negative variance. A refit can make a mean negative, so "
            "build the variance on np.abs(mean)."
        )
    variance = np.broadcast_to(variance, mean.shape)
    regular = (variance != 0) & (mean != 0)
    values = positive(np.where(regular, mean, 1.0), np.where(regular, variance, 1.0))
    values = np.where(regular, values, mean)
    centred = (variance != 0) & (mean == 0)
    values[centred] = np.sqrt(variance[centred]) * normal(centred)
    return values
