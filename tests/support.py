"""Data and tolerances that many tests use."""

import contextlib
import functools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr

TESTS = Path(__file__).parent
SHARED = TESTS.parent.parent / "shared"
load = functools.cache(gr.datasets.load)


def shared(name):
    """Return the path of a file that may not be redistributed, or skip the test."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} may not be redistributed and is not beside this checkout")
    return SHARED / name


@functools.cache
def reference(name):
    """Return the values that R gives for a data set."""
    own = TESTS / "reference" / f"{name}.json"
    return json.loads((own if own.exists() else shared(f"reference/{name}.json")).read_text())


def outside(name, **options):
    return gr.Triangle(pd.read_csv(shared(f"data/{name}.csv")), **options)


def wide(text, cumulative=True, **options):
    """Build a triangle from "100 150 / 110", with origins from 2020 and "." for a gap."""
    rows = [[np.nan if x == "." else float(x) for x in row.split()] for row in text.split("/")]
    table = pd.DataFrame(map(pd.Series, rows), index=range(2020, 2020 + len(rows)))
    table.columns += 1
    return gr.Triangle.from_wide(table, cumulative=cumulative, name="paid", **options)


def close(actual, expected, rtol=1e-8, atol=None):
    expected = np.asarray(expected, dtype=float)
    if atol is None:
        atol = 1e-10 * np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(np.asarray(actual, dtype=float), expected, rtol=rtol, atol=atol)


@contextlib.contextmanager
def doubts_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.ReserveWarning)
        yield


def within_noise(sim, figure, expected):
    """Hold a simulated total's "reserve" or "se" to four Monte Carlo standard errors."""
    assert abs(sim.total[figure] - expected) < 4 * sim.mc_error()[figure]


thin_data = pytest.mark.filterwarnings("ignore:The variance rests on about")
"""For tests that bootstrap Schnieper's seven years, or a count model on eight."""
