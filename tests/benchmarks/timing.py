"""The triangles, clocks and tables that the measures of speed.py share."""

import time

import numpy as np
import pandas as pd

import glmreserve as gr

N = 10_000
TWO_WAY = "C(origin) + C(dev)"


def cumulative(size):
    """Return Taylor-Ashe at size 10, and else gamma increments with a decaying pattern."""
    if size == 10:
        return gr.datasets.load("taylor_ashe").to_array()
    i, j = np.indices((size, size))
    paid = np.random.default_rng(1).gamma(40 * np.exp(-2 * j / size), 1000)
    return np.where(i + j < size, paid.cumsum(axis=1), np.nan)


def triangle(size):
    return gr.Triangle.from_wide(cumulative(size), cumulative=True, name="paid")


def seconds(work, budget=2.0):
    times = []
    while sum(times) < budget and len(times) < 50:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def ours(res, n=N, **options):
    return seconds(lambda: gr.bootstrap(res, n, rng=1, progress=False, **options).total)


def peak_megabytes():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:.4g}'.format)}", flush=True)
