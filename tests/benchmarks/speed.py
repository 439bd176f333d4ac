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
from pathlib import Path

import numpy as np
import pandas as pd

import glmreserve as gr

N = 10_000
TWO_WAY = "C(origin) + C(dev)"
ROOT = Path(__file__).resolve().parents[2]
RELEASE = "6edd49a"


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


def ours(res, n=N, **options):
    return seconds(lambda: gr.bootstrap(res, n, rng=1, progress=False, **options).total)


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:.4g}'.format)}", flush=True)


def long(values):
    i, j = np.nonzero(~np.isnan(values))
    return i + 1980, j + 1, values[i, j]


def prospicio_triangle(values, **columns):
    from prospicio import reserving

    origin, dev, paid = long(values)
    columns = {name: np.asarray(own)[origin - 1980].tolist() for name, own in columns.items()}
    return reserving.Triangle.from_long(
        origin=origin.tolist(),
        development=(12 * dev).tolist(),
        values={"paid": paid.tolist(), **columns},
    )


def contender(name, size, n=N):
    """Return a function that runs one package's bootstrap, with its set-up done."""
    values = cumulative(size)
    if name.startswith("glmreserve"):
        model = name.split()[1]
        if model == "GEE":
            res = gr.GEE(TWO_WAY, triangle(size), correlation=gr.CalendarAR1()).fit()
        else:
            res = getattr(gr, model)(triangle(size)).fit()
        jobs = 2 if "threads" in name else 1
        return lambda: gr.bootstrap(res, n, rng=1, n_jobs=jobs, progress=False).total
    if name.startswith("prospicio"):
        from prospicio import reserving

        model, data = getattr(reserving, name.split()[1])(n_sims=n), prospicio_triangle(values)
        return lambda: model.fit(data, "paid")
    if name.startswith("open-riskpy"):
        from riskpy import reserving

        data = reserving.Triangle(values)
        return lambda: reserving.bootstrap_chain_ladder(data, n=n, seed=1)
    import chainladder

    origin, dev, paid = long(values)
    frame = pd.DataFrame({"origin": origin, "valuation": origin + dev - 1, "paid": paid})
    data = chainladder.Triangle(frame, "origin", "valuation", "paid", cumulative=True)
    return lambda: chainladder.Chainladder().fit(
        chainladder.BootstrapODPSample(n).fit_transform(data)
    )


def apart(name, size, n=N):
    """Return the time and the peak memory of a contender in a process of its own."""
    command = [sys.executable, __file__, "--alone", name, str(size), str(n)]
    taken, megabytes = subprocess.run(
        command, capture_output=True, text=True, check=True
    ).stdout.split()
    return {f"s at {size}": float(taken), f"MB at {size}": float(megabytes)}


def alone(name, size, n):
    print(seconds(contender(name, int(size), int(n))), peak_megabytes())


def peak_megabytes():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024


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


def peers(rounds=3):
    names = [
        "glmreserve ODP",
        "glmreserve ODP threads",
        "open-riskpy",
        "prospicio OdpBootstrap",
        "chainladder",
    ]
    names += ["glmreserve Mack", "glmreserve Mack threads", "prospicio MackBootstrap"]
    # They take turns, so that a slow spell of the machine does not fall on one alone.
    turns = [pd.Series(apart(name, 10) | apart(name, 40), name=name) for name in names * rounds]
    show("10,000 replicates", pd.DataFrame(turns).groupby(level=0, sort=False).min().T)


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


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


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


def trend():
    from prospicio import reserving

    book = gr.datasets.schedule_p().as_of(1997)
    tri = book["commercial_auto", 353]
    data = prospicio_triangle(tri.to_array("paid"), premium=tri.exposure)
    own = seconds(lambda: gr.bootstrap(gr.Trend(tri, "paid").fit(), N, rng=1).total)
    meyers = seconds(lambda: reserving.Meyers("csr").fit(data, "paid", "premium"), 5)
    show(
        "Fit and 10,000 draws",
        {"commercial_auto 353": {"Trend s": own, "Meyers s": meyers, "ratio": meyers / own}},
    )

    def segment(t):
        return gr.bootstrap(gr.ODP(t, "paid").fit(), N, rng=1)

    show(
        "An ODP fit and 10,000 replicates, for each of 319 segments",
        {
            f"{jobs} core(s)": {
                "ms": 1e3
                * seconds(lambda jobs=jobs: gr.run(book, segment, n_jobs=jobs), 10)
                / len(book)
            }
            for jobs in (1, 2)
        },
    )


def book():
    import chainladder

    keys = ["line", "company"]
    frame = gr.datasets.schedule_p(panel=False).as_of(1997).to_frame()
    frame = frame[[*keys, "origin", "dev", "paid"]]
    dated = frame.assign(valued=frame["origin"] + frame["dev"] - 1)

    def own(model):
        return model(gr.Portfolio(frame, by=keys, cumulative=True), "paid").fit().segments()

    def peer():
        tri = chainladder.Triangle(dated, "origin", "valued", "paid", keys, cumulative=True)
        return chainladder.MackChainladder().fit(tri).total_mack_std_err_

    works = {"Mack": partial(own, gr.Mack), "ODP": partial(own, gr.ODP), "chainladder": peer}
    rows = {name: {"s": seconds(work)} for name, work in works.items()}
    show(f"{len(frame.groupby(keys))} segments with their errors, from the long table", rows)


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
        command = [sys.executable, __file__, "--measure", measure.__name__, name]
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
    if sys.argv[1:2] == ["--alone"]:
        alone(*sys.argv[2:])
    elif sys.argv[1:2] == ["--stages"]:
        stages(*sys.argv[2:])
    elif sys.argv[1:2] == ["--measure"]:
        print(Path(gr.__file__).resolve().parents[1])
        print(globals()[sys.argv[2]](sys.argv[3]))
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
