"""The default refit: a plain loop of real fits, in several processes if asked."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import FAILED, Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import Estimator, Method, changed, observed
from glmreserve.contract.tail import method_from
from glmreserve.errors import ModelError, Notes, quietly
from glmreserve.regression.params import Counter, Params

T = TypeVar("T")
F = TypeVar("F")
REPAIRED = "had no solution, and were refitted with negative increments at zero"
_CHUNK = 25


class Attempt(NamedTuple, Generic[T]):
    value: T | None
    repaired: bool = False
    reason: str = ""


@dataclass(frozen=True)
class Loop:
    """Runs real fits. `advance` is told how many have been done."""

    n_jobs: int = 1
    advance: Callable[[int], object] = int

    def __call__(
        self,
        fit: Callable[[Data], F],
        keep: Callable[[F], T],
        datasets: Iterable[Data],
        count: Counter,
    ) -> list[T | None]:
        """Return what `keep` makes of each fit, or None where a fit fails even when repaired."""
        attempts: list[Attempt[T]] = []
        reasons: list[str] = []
        for done in self._mapped(partial(_attempts, fit, keep), _chunks(datasets)):
            attempts += done
            reasons += [own.reason for own in done if own.reason]
            self.advance(len(done))
            if len(reasons) > max(len(attempts) / 4, 5) or len(reasons) == len(attempts) > 1:
                raise ModelError(
                    f"{len(reasons)} of the first {len(attempts)} refits fail. {reasons[0]} "
                    "Another scheme or law may give pseudo data that the model can take."
                )
        count(REPAIRED, np.array([own.repaired for own in attempts]))
        count(FAILED, np.array([bool(own.reason) for own in attempts]))
        return [own.value for own in attempts]

    def _mapped(self, work: Callable[[list[Data]], T], chunks: Iterator[list[Data]]) -> Iterator[T]:
        if self.n_jobs == 1:
            return map(work, chunks)
        from joblib import Parallel, delayed

        return Parallel(self.n_jobs, return_as="generator")(map(delayed(work), chunks))


def _chunks(datasets: Iterable[Data]) -> Iterator[list[Data]]:
    remaining = iter(datasets)
    while chunk := list(islice(remaining, _CHUNK)):
        yield chunk


def _attempts(
    fit: Callable[[Data], F], keep: Callable[[F], T], datasets: list[Data]
) -> list[Attempt[T]]:
    with quietly():
        fits = (attempted(fit, data) for data in datasets)
        return [
            Attempt(None if own.value is None else keep(own.value), own.repaired, own.reason)
            for own in fits
        ]


def attempted(fit: Callable[[Data], F], data: Data) -> Attempt[F]:
    # The fit is the user's code or statsmodels', and may refuse in any way.
    try:
        return Attempt(fit(replace(data, notes=Notes())))
    except Exception as error:
        reason = f"{str(error).rstrip('.') or type(error).__name__}."
    try:
        return Attempt(fit(_without_negatives(data)), repaired=True)
    except Exception:
        return Attempt(None, reason=reason)


def _without_negatives(data: Data) -> Data:
    """Raise negative pseudo increments to next to nothing, which every family can take."""

    def floored(amounts: Array, drawn: Array | bool = True) -> Array:
        return np.where(drawn & (amounts <= 0), 1e-9 * np.nanmean(np.abs(amounts)), amounts)

    resampled = {name: floored(amounts) for name, amounts in data.resampled.items()}
    regenerated = {}
    for column, values in data.regenerated.items():
        increments = np.diff(values, prepend=0.0)
        drawn = ~np.isclose(increments, data.triangle.to_array(column, cumulative=False))
        regenerated[column] = floored(increments, drawn).cumsum(axis=1)
    return replace(data, resampled=resampled, regenerated=regenerated, notes=Notes())


def replicates(method: Method, batch: Batch, *, holding: bool = True) -> Iterator[Data]:
    """Yield a batch's data sets. If `holding`, they carry the first fit's parameters."""
    base = replace(observed(method.model), fitted=method.state.params if holding else None)
    return (batch.replicate(k, base) for k in range(batch.size))


def refitted(method: Method, batch: Batch, loop: Loop) -> Params:
    """Return a batch's parameters, by the method's own refit if it has one."""
    if method.batched:
        return method.refit(batch)
    fitted = method.state.params
    fit = partial(_parameters, changed(method.model, **method.held), fitted)
    each = [own or fitted for own in loop(fit, copy.copy, replicates(method, batch), batch.count)]
    return {name: np.concatenate([own[name] for own in each], axis=-1) for name in fitted}


def _parameters(model: Estimator, fitted: Params, data: Data) -> Params:
    params = method_from(model, data).state.params
    for name, values in fitted.items():
        if name not in params or params[name].shape != values.shape:
            raise ModelError(f"The parameter {name!r} does not have the shape of the first fit's.")
        if not np.isfinite(params[name][np.isfinite(values)]).all():
            raise ModelError(f"The parameter {name!r} is not finite.")
    return params
