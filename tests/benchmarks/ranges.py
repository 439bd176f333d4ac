"""The coverage study of docs/guide/coverage.md: each model and scheme, on squares from its own law.

python tests/benchmarks/ranges.py [10 | 40] [squares] [model ...] [scheme ...]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

import glmreserve as gr

TWO_WAY = "paid ~ C(origin) + C(dev)"
REPLICATES = 400
SQUARE_ROOT = sm.families.Poisson(sm.families.links.Sqrt(), check_link=False)
MODELS = {
    "Mack": gr.Mack,
    "WLS, intercept": partial(gr.WLS, "paid ~ previous(paid)", weights="1 / previous(paid)"),
    "WLS, log ratios": partial(gr.WLS, "log_ratio(paid) ~ 1"),
    "WLS, two lines": partial(
        gr.WLS,
        ["paid ~ 0 + previous(paid)", "other ~ 0 + previous(other)"],
        weights=["1 / previous(paid)", "1 / previous(other)"],
        sur=True,
    ),
    "Two segments": lambda tri: gr.GLM("paid ~ C(line):C(origin) + C(dev)", as_book(tri)),
    "ODP": gr.ODP,
    "Gamma curve": partial(gr.GLM, "paid ~ C(origin) + dev + log(dev)", family="gamma"),
    "Gaussian": partial(gr.GLM, TWO_WAY, family="gaussian"),
    "Lognormal": partial(gr.GLM, "paid ~ C(origin) + dev + log(dev)", family="lognormal"),
    "Square-root link": partial(gr.GLM, "paid ~ origin + C(dev)", family=SQUARE_ROOT),
    "Dispersion formula": partial(gr.GLM, TWO_WAY, dispersion="~ log(dev)"),
    "Recursive": partial(gr.GLM, "paid ~ C(dev) + offset(log(previous(paid)))"),
    "Penalised, fixed": partial(
        gr.GLM, "paid ~ random(origin, sd=0.15) + smooth(dev, sd=0.3) + walk(calendar, sd=0.05)"
    ),
    "Penalised, estimated": partial(gr.GLM, "paid ~ walk(origin) + smooth(dev)"),
    "Calendar walk, estimated": partial(
        gr.GLM, "paid ~ random(origin) + smooth(dev) + walk(calendar)"
    ),
    "GEE": partial(gr.GEE, TWO_WAY, correlation=gr.CalendarAR1(0.2)),
    "Trend": gr.Trend,
    "Bornhuetter-Ferguson": partial(gr.BornhuetterFerguson, loss_ratio=0.5),
    "Benktander": partial(gr.Benktander, loss_ratio=0.5),
    "Cape Cod": gr.CapeCod,
    "Clark": gr.Clark,
    "Clark, Weibull Cape Cod": partial(gr.Clark, curve="weibull", method="cape_cod"),
    "Munich": gr.Munich,
    "Paid-incurred chain": gr.PaidIncurredChain,
    "Schnieper": gr.Schnieper,
    "ThreeTriangle": gr.ThreeTriangle,
    "DCL": gr.DoubleChainLadder,
}
# At forty quarters these get a book with no zeros, whose volume and prices move.
STEADY = (
    "Gaussian",
    "Lognormal",
    "Square-root link",
    "Penalised, estimated",
    "Calendar walk, estimated",
)
SCHEMES = ("residual", "pairs", "parametric", "wild")


def annual(name):
    """Return a ten-by-ten triangle that suits the model."""
    load = gr.datasets.load
    if name in ("Munich", "Paid-incurred chain"):
        return load("lloyds")
    if name == "Schnieper":  # the published one has seven years
        frame = quarterly(name).regrain("Y").to_frame(cumulative=False)
        # What arises and falls within an origin's first year is new at its first valuation.
        first = frame["decrease"] * (frame["dev"] == 12)
        frame[["new", "decrease"]] = frame[["new", "decrease"]].sub(first, axis=0)
        return gr.Triangle(frame, cumulative=False)
    if name in ("ThreeTriangle", "DCL"):
        return load("three_triangles").as_of(10)
    paid = load("taylor_ashe").to_wide()
    exposure = 1e7 + 4e5 * np.arange(10)
    return gr.Triangle.from_wide(paid, cumulative=True, name="paid", exposure=exposure)


def quarterly(name):
    """Return a made-up book of 40 quarters, with 400 claims in each and lumpy payments."""
    rng = np.random.default_rng(1)
    origin, dev = np.indices((40, 40))
    reported = rng.poisson(400 * 0.4 * 0.6**dev)
    delay = (dev[0] + 1) * np.exp(-dev[0] / 4)
    lag = dev - origin
    spread = np.where(lag >= 0, (2 * delay / delay.sum())[lag], 0.0)
    payments = rng.poisson(reported @ spread)
    paid = rng.gamma(0.5 * payments, 2000)
    expected = np.cumsum(paid.mean(axis=0)) / paid.mean(axis=0).sum()
    cases = paid.sum(axis=1, keepdims=True) * (1 - expected) * rng.gamma(50, 1 / 50, paid.shape)
    columns = {"paid": paid}
    if name in STEADY:
        walks = np.cumsum(rng.standard_normal((2, 79)), axis=1) * [[0.05], [0.02]]
        level = walks[0, origin] + walks[1, origin + dev]
        columns["paid"] = rng.gamma(20, 2e3 * (dev + 1) * np.exp(level - dev / 16))
    if name in ("Munich", "Paid-incurred chain"):
        columns["incurred"] = paid + np.diff(cases, prepend=0)
    if name == "Schnieper":
        new = rng.gamma(60 * 0.9**dev, 1000)
        known = np.cumsum(new, axis=1) - new
        columns = {"new": new, "decrease": rng.normal(0.01 * known, 3 * np.sqrt(known))}
    if name in ("ThreeTriangle", "DCL"):
        columns |= {"reported_counts": reported, "payment_counts": payments}
    seen = origin + dev < 40
    quarters = pd.period_range("2010Q1", periods=40, freq="Q")
    frame = pd.DataFrame({"origin": quarters[origin[seen]], "dev": 3 * dev[seen] + 3})
    frame = frame.assign(exposure=1.6e6, **{key: own[seen] for key, own in columns.items()})
    return gr.Triangle(frame, cumulative=False)


def with_second_line(tri):
    """Add a made-up column that moves with paid."""
    frame = tri.to_frame(cumulative=False)
    noise = np.random.default_rng(1).gamma(20, 1 / 20, len(frame))
    return gr.Triangle(frame.assign(other=frame["paid"] * noise), cumulative=False)


def as_book(tri):
    other = gr.ODP(tri).fit().simulate(rng=1)
    return gr.Portfolio.from_triangles({"a": tri, "b": other}, by="line")


def entry(res, scheme, squares):
    options = {} if scheme == "default" else {"method": scheme}
    test = gr.coverage(res, squares, n=REPLICATES, rng=1, n_jobs=2, **options)
    scores, warned = test.scores, (test.table["warning"] != "").mean()
    return (
        f"{scores['coverage_90']:.0%}, {scores['error_ratio']:.2f}"
        f" [warned {warned:.0%}, failed {scores['failed']:.0f}]"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReserveWarning)
    size, squares, *names = sys.argv[1:] or ["10", "400"]
    for name in [own for own in names if own in MODELS] or MODELS:
        tri = annual(name) if size == "10" else quarterly(name)
        res = MODELS[name](with_second_line(tri) if name == "WLS, two lines" else tri).fit()
        every = ["default", *(own for own in SCHEMES if own != res.scheme)]
        schemes = [own for own in every if own in names or not {"default", *SCHEMES} & set(names)]
        row = {scheme: entry(res, scheme, int(squares)) for scheme in schemes}
        print(name, row, flush=True)
