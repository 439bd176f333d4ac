"""The simulation studies of the manual's pages on correlation, sensitivity and the bootstrap.

python tests/benchmarks/studies.py [rho] [flags]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import glmreserve as gr

TWO_WAY = "C(origin) + C(dev)"
RUNS = 500


def correlated_run(truth, structure, seed):
    """Fit one square of correlated gamma cells around the Taylor-Ashe fit, cut to a triangle."""
    warnings.simplefilter("ignore", gr.ReserveWarning)
    mean, scale = truth
    period = np.add.outer(range(10), range(10)).ravel()
    apart = np.abs(period[:, None] - period)
    matrix = structure.rho ** (1.0 + apart) * ((apart == 0) | isinstance(structure, gr.CalendarAR1))
    np.fill_diagonal(matrix, 1)
    normal = np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=100)
    square = stats.gamma.ppf(stats.norm.cdf(normal), mean / scale, scale=scale)
    tri = gr.Triangle.from_wide(
        np.where(period < 10, square, np.nan).reshape(10, 10), cumulative=False
    )
    row, outcome, open_ = {}, square[period >= 10].sum(), type(structure)()
    for name, options in {
        "independent": {"correlation": gr.Independence()},
        "moments": {"correlation": open_},
        "corrected": {"correlation": open_, "bias_correction": True},
        "known": {"correlation": structure, "bias_correction": True},
    }.items():
        try:
            res = gr.GEE(TWO_WAY, tri, **options).fit()
        except gr.ModelError:
            row["failed"] = 1
            continue
        row[f"covers: {name}"] = res.quantile(0.05) <= outcome <= res.quantile(0.95)
        if options["correlation"] is open_:
            row[f"rho: {name}"] = res.rho
        if name == "moments":
            lower, upper = res.rho_interval(rng=seed)[["lower", "upper"]]
            row["interval holds rho"] = lower <= structure.rho <= upper
    return {"failed": 0} | row


def rho():
    res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
    sample, mean = res.samples["paid"], res.predict(cumulative=False).to_numpy(copy=True)
    mean[sample.cells.origin, sample.cells.dev] = sample.mean
    table = {}
    for structure in (
        kind(r) for kind in (gr.CalendarExchangeable, gr.CalendarAR1) for r in (0, 0.25, 0.5)
    ):
        calls = (
            delayed(correlated_run)((mean.ravel(), res.scale), structure, k) for k in range(RUNS)
        )
        runs = pd.DataFrame(Parallel(-1)(calls)).astype(float)
        table[repr(structure)] = {**runs.mean(), "sd: corrected": runs["rho: corrected"].std()}
    print(pd.DataFrame(table).T.round(3).to_string())


def flag_rate(model, where, factors, runs=RUNS, by=None):
    """Return how often there is a flag, with any contaminated subset ranked first."""
    warnings.simplefilter("ignore", gr.ReserveWarning)
    truth = model(gr.datasets.load("uk_motor")).fit()
    ((kind, label),) = where.items() or [(by, None)]
    found = baseline = 0
    for k, tri in enumerate(truth.simulate(runs, **where, **factors, rng=1)):
        res = model(tri).fit()
        table = gr.sensitivity(res, by=kind, n=0, rng=k)
        found += table["flagged"].any() and label in (None, table["surprise"].idxmax())
        if model is gr.Mack and kind == "cell":
            t = res.resid("studentized").dropna().abs()
            p = pd.Series(2 * stats.t.sf(t, 6 - t.index.get_level_values("dev")), t.index)
            baseline += p.min() < 0.05 / len(p) and label in (None, p.idxmin())
    return {"flagged": found / runs, "baseline": baseline / runs if baseline else np.nan}


def flags():
    cases = {}
    for model in (gr.Mack, gr.ODP):
        for by in ("cell", "calendar", "origin"):
            cases[model.__name__, f"clean, by {by}", ""] = (model, {}, {}, 4 * RUNS, by)
        places = [{"cell": cell} for cell in [(2009, 2), (2008, 3), (2010, 4), (2008, 5)]]
        for where in [*places, {"calendar": 2011}, {"origin": 2009}]:
            for factors in [{"mean": 1.1}, {"mean": 1.5}, {"mean": 0.5}, {"spread": 2}]:
                cases[model.__name__, str(where), str(factors)] = (model, where, factors)
    rates = Parallel(-1)(delayed(flag_rate)(*case) for case in cases.values())
    print(pd.DataFrame(rates, pd.MultiIndex.from_tuples(cases)).round(3).to_string())


if __name__ == "__main__":
    for study in sys.argv[1:] or ["rho", "flags"]:
        {"rho": rho, "flags": flags}[study]()
