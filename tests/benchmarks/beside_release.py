"""The parts of speed.py that time the first release too. As a script, it takes one measure."""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from timing import N, cpu_seconds, seconds, show, triangle

import glmreserve as gr

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "6edd49a"


def small_fit(name):
    """Return a model's processor milliseconds for each segment."""
    book, model = gr.datasets.schedule_p().as_of(1997), getattr(gr, name)
    # The first fit pays for imports.
    model(triangle(10)).fit()
    run = partial(gr.run, book, lambda t: model(t, "paid").fit(), progress=False)
    return 1e3 * cpu_seconds(run) / len(book)


def count_bootstrap(name):
    res = getattr(gr, name)(gr.datasets.load("three_triangles")).fit()
    return seconds(partial(gr.bootstrap, res, N, rng=1), 4)


def beside_release(measure, names, rounds=3):
    """Measure each model with the first release and with today's code, in turn."""

    def timed(name, folder):
        command = [sys.executable, __file__, measure.__name__, name]
        environment = os.environ | {"PYTHONPATH": str(folder)}
        output = subprocess.check_output(command, env=environment, text=True)
        imported, taken = output.splitlines()
        assert Path(imported) == folder, f"{imported} was timed in place of {folder}."
        return float(taken)

    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "glmreserve"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name in names:
            times = [
                [timed(name, at) for at in (Path(folder).resolve(), ROOT)] for _ in range(rounds)
            ]
            release, now = np.min(times, axis=0)
            rows[name] = {"release": release, "now": now, "ratio": release / now}
    return rows


def small():
    rows = beside_release(small_fit, ("Mack", "ODP"))
    show("Milliseconds for one 10x10 fit and its totals through gr.run, on Schedule P", rows)


def counts():
    rows = beside_release(count_bootstrap, ("ThreeTriangle", "DoubleChainLadder"))
    show("Seconds for 10,000 replicates of a count model", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    measure, name = sys.argv[1:]
    print(Path(gr.__file__).resolve().parents[1])
    print(globals()[measure](name))
