"""Trial refits before a run, which refuse a method that would give a wrong range in silence."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import FAILED, Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, State
from glmreserve.contract.tail import estimated
from glmreserve.errors import ModelError, quietly
from glmreserve.regression.params import Events
from glmreserve.resampling.loop import Loop, attempted, refitted, replicates


def wiggle(rows: int) -> Array:
    """Return one column of irregular values from -1 to 1."""
    return np.sin(1.0 + np.arange(rows) ** 2)[:, None]


def check_refit(method: Method, *, weighted: bool) -> None:
    """Refuse a method whose refits would stay as fitted, or would lose what they estimate."""
    samples = method.samples
    if method.batched and not weighted:
        return
    if not any(sample.scaled[sample.informative].any() for sample in samples.values()):
        return
    weights = {name: 1 + 0.5 * wiggle(len(sample)) for name, sample in samples.items()}
    if weighted and _stays(method, Batch(samples, 1, case_weights=weights)):
        raise ModelError(
            "The pairs scheme resamples through case weights, and this model's fit ignores "
            "them. Use them (a wrapped function gets cells['weight'], and `estimate` gets "
            "rows.weights), or use method='residual', 'wild' or 'parametric'."
        )
    if method.batched:
        return
    responses = {
        name: sample.response[:, None] + 0.1 * sample.sd[:, None] * wiggle(len(sample))
        for name, sample in samples.items()
    }
    batch = Batch(samples, 1, responses)
    if _stays(method, batch):
        raise ModelError(
            "This model's parameters do not move when its responses are resampled. `estimate` "
            "must read them through data.rows(), and give all that it estimates as params."
        )
    _check_complete(method, batch)


def _stays(method: Method, batch: Batch) -> bool:
    events = Events(1)
    fitted = method.state.params
    with quietly():
        params = refitted(method, replace(batch, count=events), Loop())
    if FAILED in events.counts():
        return False
    return all(
        np.allclose(params.get(name, values), values, rtol=1e-9, atol=0)
        for name, values in fitted.items()
    )


def _check_complete(method: Method, batch: Batch) -> None:
    """The loop keeps a refit's parameters alone, so they must be all that its law uses."""
    with quietly():
        other = attempted(partial(estimated, method.model), next(replicates(method, batch))).value
        if other is None:
            return
        state = replace(method.state, params=other.state.params)
        if not np.allclose(_moments(method, state), _moments(other, state), rtol=1e-6, atol=0):
            raise ModelError(
                "This method keeps an estimate outside its params, where the bootstrap cannot "
                "refit it. Give everything that `draw` uses as params, and read it from there."
            )


def _moments(method: Method, state: State) -> Array:
    """Return the total's expected increments, and the sum of the variances within the last age."""
    inside = method.future.dev < method.triangle.shape[1]
    variances = np.zeros((len(inside), 1))

    def listen(sample: str, places: Array, mean: Array, variance: Array) -> None:
        variances[places] += variance

    noise = Noise(np.arange(len(inside)), listener=listen)
    return np.r_[method.flows(state, method.future, noise)[TOTAL][:, 0], variances[inside].sum()]
