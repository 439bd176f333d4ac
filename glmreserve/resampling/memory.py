"""What a run keeps besides its reserves, so that later questions cost less."""

from __future__ import annotations

from glmreserve.contract.state import Flows, State

_MOST_BYTES = 32 * 1024**2


class States:
    """Each batch's refitted state, if those of all batches are small enough together."""

    def __init__(self, fitted: State, batches: int) -> None:
        self._fitted = fitted
        self._allowance = _MOST_BYTES // batches
        self._kept: dict[int, State] = {}

    def get(self, k: int) -> State | None:
        return self._kept.get(k)

    def offer(self, k: int, state: State) -> None:
        shared = {id(own) for own in (*self._fitted.params.values(), *self._fitted.latest.values())}
        arrays = (*state.params.values(), *state.latest.values(), state.tail)
        # A view keeps all of the array behind it alive.
        sizes = (getattr(own.base, "nbytes", own.nbytes) for own in arrays if id(own) not in shared)
        if sum(sizes) <= self._allowance:
            self._kept[k] = state


def cell_sums(cells: Flows) -> Flows:
    """Return each part's cells added up over a batch's replicates, as one column."""
    return {name: values.sum(axis=1, keepdims=True) for name, values in cells.items()}
