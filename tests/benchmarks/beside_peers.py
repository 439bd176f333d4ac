"""The parts of speed.py that time other packages too. As a script, it times one contender."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from timing import TWO_WAY, N, cumulative, peak_megabytes, seconds, show, triangle

import glmreserve as gr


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
    command = [sys.executable, __file__, name, str(size), str(n)]
    taken, megabytes = subprocess.run(
        command, capture_output=True, text=True, check=True
    ).stdout.split()
    return {f"s at {size}": float(taken), f"MB at {size}": float(megabytes)}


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, size, n = sys.argv[1:]
    print(seconds(contender(name, int(size), int(n))), peak_megabytes())
