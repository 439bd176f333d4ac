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

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.regression.sample import Sample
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
        for place, names in enumerate(self._groups):
            first = self._samples[names[0]]
            weights |= dict.fromkeys(names, _weights(first, batch.size, rng))
            share = self._share(first)[:, None]
            for name, drawn in self._parametric.draw(place, batch.size, rng).items():
                sample = self._samples[name]
                noise = drawn - sample.mean[:, None]
                responses[name] = sample.response[:, None] + np.sqrt(share) * noise
        for name, (sample, root, residuals) in self._whitened.items():
            responses[name] += sample.sd[:, None] * (root @ ((weights.pop(name) - 1) * residuals))
            if sample.penalty is not None:
                # These responses scatter around the data, so the priors stay centred on zero.
                weights[name] = np.ones((len(sample), batch.size))
        return replace(batch, responses=responses, case_weights=weights)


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
