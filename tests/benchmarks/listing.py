"""Time a large listing through gr.read against pandas, and the refusal at each limit.

Run as ``python tests/benchmarks/listing.py [ROWS]``. The exit status is 1 if a target is missed.
"""

import contextlib
import io
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import glmreserve as gr
from glmreserve.data import limits
from glmreserve.data.parsing import periods

REPEATS = 3


def write_listing(path, rows):
    """Write twenty years of payments, and return their total."""
    rng = np.random.default_rng(1)
    days = np.arange("2004-01-01", "2024-01-01", dtype="M8[D]").astype(str)
    loss = rng.integers(len(days), size=rows)
    paid = np.minimum(loss + rng.exponential(400, rows).astype(int), len(days) - 1)
    amount = rng.lognormal(6, 1.5, rows).round(2)
    pd.DataFrame(
        {
            "claim_id": np.arange(rows),
            "loss_date": pd.Categorical.from_codes(loss, days),
            "payment_date": pd.Categorical.from_codes(paid, days),
            "amount": amount,
        }
    ).to_csv(path, index=False)
    return amount.sum()


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def listing_meets_target(folder, rows):
    path = folder / "listing.csv"
    total = write_listing(path, rows)
    theirs, ours = [], []
    for _ in range(REPEATS):
        theirs.append(
            timed(lambda: pd.read_csv(path, parse_dates=["loss_date", "payment_date"]))[0]
        )
        periods._from_label.cache_clear()  # Each run reads its dates afresh.
        seconds, triangle = timed(lambda: gr.read(path, grain="M"))
        ours.append(seconds)
        np.testing.assert_allclose(triangle.latest().sum(), total)
    ratio = min(ours) / min(theirs)
    print(f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB, to {triangle.shape}")
    print(f"pandas {min(theirs):.2f} s, gr.read {min(ours):.2f} s, ratio {ratio:.2f}")
    return ratio <= 2


def past_the_limits(folder):
    """Return one source past each limit."""
    with open(folder / "large.csv", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with (
        zipfile.ZipFile(folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as part,
    ):
        for _ in range(limits.MAX_WORKBOOK_BYTES // 2**20 + 1):
            part.write(b" " * 2**20)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000"] = "origin", 1
    book.save(folder / "sparse.xlsx")
    ages = "".join(f"1,{age},1\n" for age in range(1, limits.MAX_PERIODS + 2))
    return {
        "file size": folder / "large.csv",
        "workbook's unpacked size": folder / "packed.xlsx",
        "cells in a sheet": folder / "sparse.xlsx",
        "columns": io.StringIO(",".join(["1"] * 400_000)),
        "periods": io.StringIO("origin,dev,paid\n" + ages),
        "mistyped origin": io.StringIO("origin,dev,paid\n2021,1,5\n2022,1,6\n20223,1,7\n"),
    }


def refusals_meet_target(folder):
    met = True
    for limit, source in past_the_limits(folder).items():
        refused, start = True, time.perf_counter()
        with contextlib.suppress(gr.DataError):
            gr.read(source, cumulative=True)
            refused = False
        seconds = time.perf_counter() - start
        print(f"{limit}: {'refused' if refused else 'NOT refused'} in {seconds:.3f} s")
        met &= refused and seconds < 1
    return met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        size = int(sys.argv[1]) if len(sys.argv) > 1 else 5_000_000
        results = [listing_meets_target(Path(name), size), refusals_meet_target(Path(name))]
    sys.exit(not all(results))
