"""Silencing warnings in one thread leaves the others, and the process, as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import glmreserve as gr
from glmreserve.errors import Notes, quietly
from tests.support import close, load


def test_every_kind_of_warning_is_silenced_inside_the_block_only():
    with quietly():
        warnings.warn("from a library", FutureWarning, stacklevel=1)
        Notes().warn("of our own")
        assert np.isinf(np.ones(1) / 0).all()
    with pytest.raises(FutureWarning):
        warnings.warn("from a library", FutureWarning, stacklevel=1)


def test_threads_may_leave_in_any_order():
    before = list(warnings.filters)
    entered, released = threading.Event(), threading.Event()

    def other():
        with quietly():
            entered.set()
            released.wait(10)
            warnings.warn("still quiet", UserWarning, stacklevel=1)

    with ThreadPoolExecutor(1) as pool:
        with quietly():
            future = pool.submit(other)
            entered.wait(10)
        with pytest.raises(UserWarning):
            warnings.warn("not quiet here", UserWarning, stacklevel=1)
        released.set()
        future.result()
    assert warnings.filters == before


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_run_on_other_back_ends(backend):
    book = gr.Portfolio.from_triangles({k: load("taylor_ashe") for k in range(6)})
    with joblib.parallel_config(backend=backend, n_jobs=2):
        table = gr.run(book, lambda triangle: gr.ODP(triangle).fit())
    close(table["reserve"], [18_680_856] * 6, atol=1)
    assert ("ignore", None, Warning, None, 0) not in warnings.filters
