"""Running numbered batches in order, on threads if asked, with a progress bar if they take long."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")
_PATIENCE_SECONDS = 1.5
_KEPT_BYTES = 24 * 1024**2


def in_order(work: Callable[[int], T], count: int, n_jobs: int) -> Iterator[T]:
    # Freeing one large block makes glibc keep later ones, instead of handing each batch's
    # temporaries back to the system and faulting them in again. The block is never touched.
    np.empty(_KEPT_BYTES, np.uint8)
    threads = min(count, (os.cpu_count() or 1) if n_jobs == -1 else n_jobs)
    if threads == 1:
        yield from map(work, range(count))
        return
    with ThreadPoolExecutor(threads) as pool:
        # A window at a time, so that finished batches cannot pile up in memory.
        for start in range(0, count, 8 * threads):
            yield from pool.map(work, range(start, min(count, start + 8 * threads)))


class Progress:
    """Counts work done. With `show` None, a bar appears on long runs that someone watches."""

    def __init__(self, total: int, what: str, show: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        patience = 0.0 if show else _PATIENCE_SECONDS if show is None and watched else np.inf
        self._due = time.monotonic() + patience
        self._total = total
        self._what = what
        self._done = 0
        self._bar: tqdm | None = None

    def __enter__(self) -> Self:
        self.advance(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() >= self._due and self._done < self._total:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._what,
                total=self._total,
                initial=self._done,
                leave=False,
                bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            )


def tracked(items: Iterable[T], total: int, what: str, progress: bool | None) -> Iterator[T]:
    """Yield the items, counting each as one step."""
    with Progress(total, what, progress) as bar:
        for item in items:
            yield item
            bar.advance(1)
