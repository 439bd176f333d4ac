"""Trend on simulated claim-level books, as in docs/models/trend.md.

python tests/benchmarks/books.py [books of each kind] [first seed]

No book follows Trend's own law: each is a list of claims, with lognormal sizes that grow with
their delay, paid in instalments, and now and then partly recovered.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr

# The months from a loss to its settlement: their mean, and their gamma shape.
PATTERNS = {"early": (7, 1.2), "long": (28, 2.0), "late": (30, 40.0)}
CLAIMS_A_YEAR = {"few": 150, "many": 5000}
# The months in a period, and the years of origins.
GRAINS = {"quarterly": (3, 10), "monthly": (1, 5)}
KINDS = list(itertools.product(PATTERNS, CLAIMS_A_YEAR, GRAINS))


def losses(rng, claims_a_year, years):
    """Return each claim's month of loss. Volume grows, wanders and follows the seasons."""
    months = np.arange(12 * years)
    growth = rng.normal(0.02, 0.05) * months / 12
    wander = np.cumsum(rng.normal(0, 0.05 / np.sqrt(12), len(months)))
    seasons = rng.uniform(0, 0.25) * np.cos(2 * np.pi * (months / 12 + rng.random()))
    counts = rng.poisson(claims_a_year / 12 * np.exp(growth + wander + seasons))
    return np.repeat(months, counts) + rng.random(counts.sum())


def payments(rng, pattern, loss):
    """Return each payment's month of loss, month of payment and amount, before inflation."""
    mean, shape = PATTERNS[pattern]
    delay = rng.gamma(shape, mean / shape, len(loss))
    size = rng.lognormal(8, 1.2, len(loss)) * (delay / mean) ** 0.3
    # Late claims are settled in one sum; the others have up to two payments on account.
    on_account = rng.integers(0, 1 if pattern == "late" else 3, len(loss))
    early = np.repeat(np.arange(len(loss)), on_account)
    recovered = np.flatnonzero(rng.random(len(loss)) < 0.05)
    claim = np.r_[np.arange(len(loss)), early, recovered]
    waits = [delay, delay[early] * rng.random(len(early))]
    waits.append(delay[recovered] + rng.exponential(4, len(recovered)))
    amounts = [size * (1 - 0.2 * on_account), 0.2 * size[early], -0.3 * size[recovered]]
    return loss[claim], loss[claim] + np.concatenate(waits), np.concatenate(amounts)


def square(kind, seed):
    """Return a full square of paid increments, origin by dev."""
    pattern, claims, grain = kind
    months, years = GRAINS[grain]
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    loss, paid_at, amount = payments(rng, pattern, losses(rng, CLAIMS_A_YEAR[claims], years))
    size = 12 * years // months
    origin = (loss // months).astype(int)
    dev = (paid_at // months).astype(int) - origin
    # Prices rise at a steady rate of up to 10% a year, and wander by 3% a year around it.
    steps = rng.normal(rng.uniform(0, 0.1) * months / 12, 0.03 * np.sqrt(months / 12), 2 * size)
    inside = dev < size
    origin, dev = origin[inside], dev[inside]
    table = np.zeros((size, size))
    np.add.at(table, (origin, dev), amount[inside] * np.exp(np.cumsum(steps))[origin + dev])
    return table


def cut(kind, seed):
    """Return a book's triangle, and what was paid after it."""
    table, months = square(kind, seed), GRAINS[kind[2]][0]
    size = len(table)
    is_known = np.add.outer(np.arange(size), np.arange(size)) < size
    origins = pd.period_range("2010", periods=size, freq="Q" if months == 3 else "M")
    frame = pd.DataFrame(
        np.where(is_known, table, np.nan), origins, months * np.arange(1, size + 1)
    )
    return gr.Triangle.from_wide(frame, cumulative=False), table[~is_known].sum()


def scored(kind, seed):
    warnings.simplefilter("ignore", gr.ReserveWarning)
    triangle, outcome = cut(kind, seed)
    res = gr.Trend(triangle).fit()
    low, high = gr.bootstrap(res, 1000, rng=seed).quantile([0.05, 0.95])
    return {"ratio": res.total["reserve"] / outcome, "covered": low <= outcome <= high}


if __name__ == "__main__":
    count, first = (int(text) for text in [*sys.argv[1:], 20, 0][:2])
    books = list(itertools.product(KINDS, range(first, first + count)))
    index = pd.MultiIndex.from_tuples(
        [kind for kind, _ in books], names=["pattern", "claims", "grain"]
    )
    table = pd.DataFrame(Parallel(-1)(delayed(scored)(*book) for book in books), index)
    for keys in (index.names, *index.names):
        print(table.groupby(keys).agg({"ratio": "median", "covered": "mean"}).round(3), end="\n\n")
