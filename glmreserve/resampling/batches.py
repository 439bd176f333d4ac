"""Running numbered batches in order, on threads if asked, with a progress bar if they take long."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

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


def tracked(items: Iterable[T], total: int, what: str, progress: bool | None) -> Iterator[T]:
    """Yield the items. With `progress` None, a bar appears on long runs that someone watches."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    remaining, started = iter(items), time.monotonic()
    done = 0
    if not progress:
        for done, item in enumerate(remaining, 1):
            yield item
            slow = time.monotonic() - started > _PATIENCE_SECONDS
            if progress is None and watched and slow and done < total:
                break
        else:
            return
    from tqdm import tqdm

    shape = "{l_bar}{bar}| {elapsed}<{remaining}"
    yield from tqdm(remaining, what, total, leave=False, initial=done, bar_format=shape)
