"""The figures of docs/reference/performance.md. Peers come from the `benchmark` extra.

    python tests/benchmarks/speed.py [peers] [refits] [models] [scaling] [memory] [startup] [trend]
                                     [small] [counts] [features] [book] [formulas]

Times are the best of several runs. Peak memory is that of a fresh process, the fit included.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib.metadata import version
from itertools import pairwise, product

import numpy as np
import pandas as pd
from beside_peers import apart, book, peers, trend
from beside_release import counts, small
from timing import (
    TWO_WAY,
    N,
    cpu_seconds,
    cumulative,
    ours,
    peak_megabytes,
    seconds,
    show,
    triangle,
)

import glmreserve as gr


def whole(name, size):
    """Return the processor time of each stage of a large job, in a process of its own."""
    command = [sys.executable, __file__, "--stages", name, str(size)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def stages(name, size):
    size = int(size)
    months = pd.period_range("1970-01", periods=size, freq="M")
    table = pd.DataFrame(cumulative(size), months, range(1, size + 1))
    tri = gr.Triangle.from_wide(table, cumulative=True, name="paid")
    penalised = partial(gr.GLM, "walk(origin) + smooth(dev) + walk(calendar)")
    model = penalised if name == "penalised GLM" else getattr(gr, name)
    # A small run first, so that no import is timed.
    gr.bootstrap(model(triangle(10)).fit(), 100, rng=1).summary()
    clock = [time.process_time()]
    res = model(tri).fit()
    res.summary()
    clock.append(time.process_time())
    sim = gr.bootstrap(res, 1000, rng=1, progress=False)
    sim.summary()
    clock.append(time.process_time())
    sim.cashflow()
    clock.append(time.process_time())
    times = dict(zip(("fit s", "bootstrap s", "cash flows s"), np.diff(clock)))
    print(json.dumps(times | {"all s": clock[-1] - clock[0], "MB": peak_megabytes()}))


def refits():
    import statsmodels.api as sm

    tri, rows = triangle(10), {}
    for name, model in {
        "curve": gr.GLM("C(origin) + dev + log(dev)", tri),
        "calendar trend": gr.GLM("C(dev) + calendar", tri),
        "gamma": gr.GLM(TWO_WAY, tri, family="gamma"),
        "Tweedie 1.5": gr.GLM(TWO_WAY, tri, family=gr.Tweedie(1.5)),
        "GEE CalendarAR1": gr.GEE(TWO_WAY, tri, correlation=gr.CalendarAR1(0.3)),
        "GEE OriginAR1": gr.GEE(TWO_WAY, tri, correlation=gr.OriginAR1(0.3)),
    }.items():
        res = model.fit()
        own = res.regressions["paid"].model
        pseudo = [
            res.samples["paid"].cells.of(t.to_array(cumulative=False))
            for t in res.simulate(100, rng=1)
        ]

        def loop(own=own, pseudo=pseudo, name=name):
            for y in pseudo:
                if name.startswith("GEE"):
                    options = {
                        "family": own.family,
                        "cov_struct": own.cov_struct,
                        "update_dep": False,
                    }
                    sm.GEE(y, own.exog, own.groups, **options).fit(cov_type="naive", ctol=1e-2)
                else:
                    sm.GLM(y, own.exog, own.family).fit(scale="X2")

        looped, batched = seconds(loop) * N / len(pseudo), ours(res)
        rows[name] = {"batched s": batched, "loop s": looped, "ratio": looped / batched}
    show("10,000 refits at 10x10, against a statsmodels loop (100 timed, and scaled up)", rows)


def formulas():
    tri, terms = triangle(10), "random(origin{}) + smooth(dev{}) + walk(calendar{})"
    models = {
        "three penalised terms, fixed": gr.GLM(terms.format(",0.15", ",0.3", ",0.05"), tri),
        "three penalised terms, estimated": gr.GLM(terms.format("", "", ""), tri),
        "gaussian": gr.GLM(TWO_WAY, tri, family="gaussian"),
        "lognormal": gr.GLM(TWO_WAY, tri, family="lognormal"),
        "dispersion ~ log(dev)": gr.GLM(TWO_WAY, tri, dispersion="~ log(dev)"),
        "recursive": gr.GLM("C(dev) + offset(log(previous(paid)))", tri),
    }
    rows = {name: {"fit s": seconds(own.fit), "s": ours(own.fit())} for name, own in models.items()}
    show("A fit, and 10,000 replicates, at 10x10", rows)


def models():
    load, rows = gr.datasets.load, {}
    murphy = gr.WLS("paid ~ previous(paid)", load("taylor_ashe"), weights="1 / previous(paid)")
    for name, res, sides in [
        ("WLS with an intercept", murphy.fit(), 1),
        ("Munich", gr.Munich(load("lloyds")).fit(), 2),
        ("Schnieper", gr.Schnieper(load("schnieper")).fit(), 2),
        ("ThreeTriangle", gr.ThreeTriangle(load("three_triangles")).fit(), 14),
        ("DoubleChainLadder", gr.DoubleChainLadder(load("three_triangles")).fit(), 14),
    ]:
        taken, mack = ours(res), ours(gr.Mack(res.triangle, res.model.value).fit())
        rows[name] = {"s": taken, "Mack s": mack, "per cell": sides, "ratio": taken / mack / sides}
    show("Against Mack on the same triangle, for each column or delay simulated in a cell", rows)


def features():
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        questions = {
            "cashflow": lambda sim: sim.cashflow(),
            "discount": lambda sim: sim.discount(0.03),
            "workbook": lambda sim: gr.report(sim, f"{folder}/report.xlsx"),
            "page": lambda sim: gr.report(sim, f"{folder}/report.html"),
        }
        for model in (gr.Mack, gr.ODP):
            run = partial(gr.bootstrap, model(triangle(120)).fit(), N, rng=1, progress=False)
            rows[model.__name__] = {"bootstrap": cpu_seconds(run)} | {
                name: cpu_seconds(partial(question, run())) for name, question in questions.items()
            }
    show("Processor seconds for the first question put to 10,000 replicates at 120x120", rows)

    rows = {}
    for model in (gr.Mack, gr.ODP):
        run = partial(gr.sensitivity, model(triangle(40)).fit(), rng=1, progress=False)
        rows[model.__name__] = {"s": seconds(run)}
    show("Sensitivity with its defaults at 40x40", rows)


def scaling():
    rows = {}
    runs = [(10, N), (10, 10 * N), (10, 100 * N), (40, N), (120, N), (240, N)]
    for model in (gr.ODP, gr.Mack):
        for size, n in [*runs, (400, 1000), (600, 1000)]:
            tri, start = triangle(size), time.perf_counter()
            res = model(tri).fit()
            fit, taken = time.perf_counter() - start, ours(res, n)
            rows[model.__name__, size, n] = {
                "fit s": fit,
                "s": taken,
                "ns per cell": 1e9 * taken / n / size**2,
            }
    show("By size and replicates", rows)
    rows = {size: whole("ODP", size) for size in (100, 200, 400, 600)}
    for smaller, size in pairwise(rows):
        growth = rows[size]["all s"] / rows[smaller]["all s"]
        rows[size]["power of the side"] = np.log(growth) / np.log(size / smaller)
    show("The ODP from the fit to the cash flows of 1,000 replicates, in processor time", rows)


def memory():
    rows = {
        name: apart(name, 40, 100_000) | apart(name, 120, 100_000)
        for name in ("glmreserve ODP", "glmreserve Mack")
    }
    show("100,000 replicates", rows)
    show("1,000 replicates", {"GEE CalendarAR1": apart("glmreserve GEE", 120, 1000)})
    runs = [("ODP", 400), ("ODP", 600), *product(("Trend", "penalised GLM"), (120, 240))]
    rows = {run: whole(*run) for run in runs}
    show("From the fit to the cash flows of 1,000 replicates, in processor time", rows)


def startup():
    commands = {
        "import glmreserve": ["-c", "import glmreserve"],
        "glmreserve --help": ["-m", "glmreserve", "--help"],
        "import statsmodels' GLM": ["-c", "import statsmodels.genmod.generalized_linear_model"],
    }

    def run(arguments):
        return seconds(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        )

    show("Start-up", {name: {"s": run(arguments)} for name, arguments in commands.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        part.__name__: part
        for part in (
            peers,
            refits,
            formulas,
            models,
            scaling,
            memory,
            startup,
            trend,
            small,
            counts,
            book,
            features,
        )
    }
    if sys.argv[1:2] == ["--stages"]:
        stages(*sys.argv[2:])
    else:
        packages = [
            "glmreserve",
            "numpy",
            "scipy",
            "statsmodels",
            "chainladder",
            "prospicio",
            "open-riskpy",
        ]
        print(platform.machine(), os.cpu_count(), "cores, Python", platform.python_version())
        print(", ".join(f"{name} {version(name)}" for name in packages))
        for name in sys.argv[1:] or parts:
            parts[name]()
