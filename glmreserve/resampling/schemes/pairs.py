"""The pairs scheme: the observed rows, resampled as case weights.

Rows are drawn with replacement within each of a sample's groups. A regression with several
coefficients rarely keeps its rank that way, so its rows get gamma weights with mean 1 and variance
1 / (1 - leverage), or 1 if it is the regression of one column.

So few rows understate the error: n rows resampled give (n - 1) / n of the variance of their mean,
and one row none at all. Each response therefore also gets a share h / (2 - h) of its variance as
fresh noise, which makes up just that loss at a leverage h of 1 / n, and draws a row of leverage 1
whole.

Where the method's cells are correlated, only the whitened rows are independent. The weights then
act on their residuals, and the result is handed on as responses.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.regression.laws import gamma_quantile
from glmreserve.regression.sample import Sample
from glmreserve.resampling.joint import Group
from glmreserve.resampling.schemes.parametric import ParametricScheme
from glmreserve.resampling.sources import Sources


class PairsScheme:
    def __init__(self, sources: Sources) -> None:
        self._groups, self._samples = sources.groups, sources.samples
        self._parametric = ParametricScheme(sources)
        self._whitened = {}
        if (structure := sources.method.correlation) is not None:
            for name, sample in sources.method.samples.items():
                residuals = structure.power(sample.cells, -0.5) @ sample.scaled[:, None]
                self._whitened[name] = sample, structure.power(sample.cells, 0.5), residuals

    def _share(self, sample: Sample) -> Array:
        # Weights on whitened residuals, and a refit that draws its priors, lose no variance.
        if self._whitened or sample.penalty is not None:
            return 1.0 * (sample.leverage == 1)
        return sample.leverage / (2 - sample.leverage)

    def __call__(self, batch: Batch, rng: np.random.Generator) -> Batch:
        responses = {}
        weights: dict[str, Array] = {}
        for place, group in enumerate(self._groups):
            weights |= _group_weights(group, self._samples, batch.size, rng)
            for name, drawn in self._parametric.draw(place, batch.size, rng).items():
                sample = self._samples[name]
                alike = self._samples[group.names[0]] if _is_alike(group, self._samples) else sample
                share = self._share(alike)[:, None]
                noise = drawn - sample.mean[:, None]
                responses[name] = sample.response[:, None] + np.sqrt(share) * noise
        for name, (sample, root, residuals) in self._whitened.items():
            responses[name] += sample.sd[:, None] * (root @ ((weights.pop(name) - 1) * residuals))
            if sample.penalty is not None:
                # These responses scatter around the data, so the priors stay centred on zero.
                weights[name] = np.ones((len(sample), batch.size))
        return replace(batch, responses=responses, case_weights=weights)


def _is_alike(group: Group, samples: Mapping[str, Sample]) -> bool:
    """Whether a group's samples have the same rows, split into regressions in the same way."""
    kinds = {(samples[name].groups is None, samples[name].penalty is None) for name in group.names}
    return group.matched and len(kinds) == 1


def _group_weights(
    group: Group, samples: Mapping[str, Sample], size: int, rng: np.random.Generator
) -> dict[str, Array]:
    if _is_alike(group, samples):
        return dict.fromkeys(group.names, _weights(samples[group.names[0]], size, rng))
    # Each cell's weights share a rank. At a shape of 1 - h, gamma weights vary a column's mean
    # just as drawing its rows does.
    normal = rng.standard_normal((len(group.cells), size))
    weights = {}
    for name, rows in group.rows.items():
        sample = samples[name]
        shape = np.where(sample.penalty is None, 1 - sample.leverage, 1.0)[:, None]
        drawn = divide(gamma_quantile(shape, normal[rows]), shape)
        weights[name] = np.where(sample.leverage[:, None] == 1, 1.0, np.maximum(drawn, 1e-6))
    return weights


def _weights(sample: Sample, size: int, rng: np.random.Generator) -> Array:
    rows = len(sample)
    if sample.groups is None or sample.group_sum(sample.leverage).max() > 1.5:
        # A penalised refit draws its priors, which restores the variance that leverage hides.
        # A column has so few rows that more variable weights would often leave it singular.
        hidden = (sample.leverage < 1) & (sample.penalty is None and sample.groups is None)
        shape = np.where(hidden, 1 - sample.leverage, 1.0)[:, None]
        weights = np.maximum(rng.standard_gamma(shape, (rows, size)) / shape, 1e-6)
        weights[sample.leverage == 1] = 1.0
        return weights
    order = np.argsort(sample.groups, kind="stable")
    count = np.bincount(sample.groups)
    group = sample.groups[order, None]
    chosen = order[
        (np.cumsum(count) - count)[group] + (rng.random((rows, size)) * count[group]).astype(int)
    ]
    flat = np.bincount((chosen * size + np.arange(size)).ravel(), minlength=rows * size)
    return flat.reshape(rows, size).astype(float)
