"""The randomness that a method's law is handed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.errors import ModelError
from glmreserve.regression import laws
from glmreserve.regression.params import Counter, uncounted
from glmreserve.regression.pools import Pool, picks_by_rank

OWN_LAW = "model"
"""The process law of a method that draws from `Noise.rng` itself, as with numbers of claims."""


class Shape(NamedTuple):
    """How one sample's draws differ from the plain law. Factors have a row for each cell."""

    law: str | None = None
    power: float = 1.5
    pool: Pool | None = None
    mean_factors: Array | None = None
    variance_factors: Array | None = None


class Copula:
    """Standard normal values for all cells, drawn afresh for each further use of a cell."""

    def __init__(self, draw: Callable[[], Array], count: int, *, dependent: bool) -> None:
        self.dependent = dependent
        self._draw = draw
        self._count = count
        self._lead = ""
        self._drawn: dict[tuple[str, int], Array] = {}
        self._uses: dict[str, Array] = {}

    def again(self, lead: str) -> Copula:
        """Return the same values from their first use, for another method with this lead sample."""
        other = Copula(self._draw, self._count, dependent=self.dependent)
        vars(other).update(_drawn=self._drawn, _lead=lead)
        return other

    def __call__(self, sample: str, places: Array) -> Array:
        sample = "" if sample == self._lead else sample
        uses = self._uses.setdefault(sample, np.zeros(self._count, dtype=int))
        use = int(uses[places].max(initial=0))
        uses[places] = use + 1
        if (sample, use) not in self._drawn:
            self._drawn[sample, use] = self._draw()
        return self._drawn[sample, use][places]


@dataclass(frozen=True)
class Noise:
    """Turns means and variances into draws, or leaves the means if it has no law.

    The law, the correlation and the dispersion groups are the bootstrap's choices; a method
    says only what the two moments are. Separate calls are independent of each other.
    """

    places: Array
    """Where the cells to draw stand among those that the noise was made for."""
    size: int = 1
    law: str | None = None
    rng: np.random.Generator | None = None
    lead: str = ""
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    copula: Copula | None = None
    count: Counter = uncounted
    listener: Callable[[str, Array, Array, Array], None] | None = None
    """Is told each call's sample, places, mean and variance."""
    parts_only: bool = False
    """Whether only the total and the parts are used, so that other columns need not be drawn."""

    def within(self, rows: Array | slice) -> Noise:
        """Return the same noise for some of its cells."""
        # This runs at every age of every batch, where `dataclasses.replace` is felt.
        other = object.__new__(type(self))
        vars(other).update(vars(self), places=np.atleast_1d(self.places[rows]))
        return other

    def __call__(self, mean: Array, variance: ArrayLike, *, sample: str | None = None) -> Array:
        """Draw amounts, cells by replicates, with the residuals and dispersion of `sample`."""
        name, mean, variance = self._received(mean, variance, sample)
        if self.law is None:
            return mean
        shape = self.shapes.get(name, Shape())
        if shape.mean_factors is not None:
            mean = mean * shape.mean_factors[self.places]
        if shape.variance_factors is not None:
            variance = variance * shape.variance_factors[self.places]
        return self._draw(shape.law or self.law, name, mean, variance)

    def log(self, mean: Array, variance: ArrayLike, *, sample: str | None = None) -> Array:
        """Draw amounts whose logarithms have these moments; with no law, exp(mean + variance/2)."""
        name, mean, variance = self._received(mean, variance, sample)
        if self.law is None:
            return np.exp(mean + variance / 2)
        shape = self.shapes.get(name, Shape())
        if shape.mean_factors is not None:
            mean = mean + np.log(shape.mean_factors[self.places])
        if shape.variance_factors is not None:
            variance = variance * shape.variance_factors[self.places]
        law = shape.law or self.law
        if law in ("normal", "lognormal", "residual"):
            on_logs = "residual" if law == "residual" else "normal"
            return np.exp(self._draw(on_logs, name, mean, variance))
        return self._draw(law, name, *laws.lognormal_moments(mean, variance))

    def _received(
        self, mean: Array, variance: ArrayLike, sample: str | None
    ) -> tuple[str, Array, Array]:
        mean, variance = np.asarray(mean), np.asarray(variance)
        cells = len(self.places)
        widths = (1, self.size)
        if mean.ndim != 2 or len(mean) != cells or mean.shape[1] not in widths:
            raise self._misshapen("mean", mean)
        if variance.size != 1 and (
            variance.ndim != 2 or len(variance) not in (1, cells) or variance.shape[1] not in widths
        ):
            raise self._misshapen("variance", variance)
        name = self.lead if sample is None else sample
        if self.shapes and name not in self.shapes:
            raise ModelError(f"noise knows the samples {list(self.shapes)}, not {name!r}.")
        if self.listener is not None:
            self.listener(name, self.places, mean, variance)
        return name, mean, variance

    def _misshapen(self, what: str, values: Array) -> ModelError:
        return ModelError(
            f"noise was given a {what} of shape {values.shape}, for {len(self.places)} cell(s) "
            f"and {self.size} replicate(s). It needs a row for each cell, and one column or one "
            "for each replicate. To draw some of the cells, use noise.within(rows); to go age by "
            "age, subclass gr.RecursiveMethod."
        )

    def _draw(self, law: str, name: str, mean: Array, variance: Array) -> Array:
        assert self.rng is not None
        shape = self.shapes.get(name, Shape())
        if mean.shape[1] != self.size:
            mean = np.broadcast_to(mean, (len(mean), self.size))
        normal = None if self.copula is None else self.copula(name, self.places)
        if law == "residual":
            assert shape.pool is not None
            if normal is None:
                picks = self.rng.integers(len(shape.pool), size=mean.shape)
            else:
                picks = np.argsort(shape.pool.values)[picks_by_rank(normal, len(shape.pool))]
            return shape.pool.around(mean, np.sqrt(variance), picks)
        law = "gamma" if law == OWN_LAW else law
        if normal is None:
            return laws.draw(law, mean, variance, self.rng, shape.power)
        return laws.from_normal(law, mean, variance, normal, shape.power)
