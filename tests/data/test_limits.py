"""Large inputs work, and those past a limit are refused."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.data import limits


def test_twenty_years_of_months():
    months = pd.period_range("2004-01", periods=240, freq="M")
    known = np.add.outer(range(240), range(240)) < 240
    table = pd.DataFrame(np.where(known, 2.5, np.nan), months, range(1, 241))
    tri = gr.read(io.StringIO(table.to_csv()), cumulative=False)
    assert (tri.shape, tri.valuation) == ((240, 240), "2023-12")
    assert tri.regrain("Y").latest().sum() == 2.5 * 240 * 241 / 2


def test_a_listing_past_the_size_that_is_read_row_by_row():
    rows = "1,2020-03-14,2020-05-01,1.25\n2,2021-07-19,2021-12-31,2\n" * 30_000
    tri = gr.read(io.StringIO(f"Ledger\n\nid,loss date,paid date,amount\n{rows}Total,,,97500\n"))
    assert tri.latest().tolist() == [37_500, 60_000]
    assert "Skipped as totals: row 60004." in tri.notes


def test_too_many_periods():
    count = limits.MAX_PERIODS + 1
    frame = pd.DataFrame({"origin": range(count), "dev": 1, "paid": 1.0})
    assert gr.Triangle(frame[1:], cumulative=True).shape == (limits.MAX_PERIODS, 1)
    for build in (
        lambda: gr.Triangle(frame, cumulative=True),
        lambda: gr.Triangle(frame, origin="dev", dev="origin", cumulative=True),
        lambda: gr.Triangle.from_wide(np.ones((count, 2)), cumulative=True),
        lambda: gr.Triangle.from_wide(np.ones((2, 5 * count)), cumulative=True),
    ):
        with pytest.raises(gr.DataError, match=f"limit is {limits.MAX_PERIODS}"):
            build()


def test_a_listing_that_spans_too_many_periods():
    frame = pd.DataFrame({"loss": ["1922-05-01", "2022-05-01"], "paid": "2022-12-31"})
    with pytest.raises(gr.DataError, match="1922-05 to 2022-12, past the limit"):
        gr.Triangle.from_claims(frame, origin="loss", valuation="paid", grain="M")


def test_too_large_a_file_or_stream(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    (path := tmp_path / "large.csv").write_bytes(b"x" * 101)
    for source in (path, io.BytesIO(b"x" * 101)):
        with pytest.raises(gr.DataError, match="larger than the limit"):
            gr.read(source)


def test_a_parquet_file_that_unpacks_too_large(monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(gr.DataError, match="Parquet file unpacks to"):
        gr.read(io.BytesIO(pd.DataFrame({"paid": np.zeros(50_000)}).to_parquet()))


def test_a_workbook_that_unpacks_too_large(monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 100_000)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_001)
    with pytest.raises(gr.DataError, match="workbook unpacks to"):
        gr.read(io.BytesIO(file.getvalue()))


def test_a_sheet_that_spans_too_many_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD1000"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(gr.DataError, match="limit of 10,000,000 cells"):
        gr.read(tmp_path / "sparse.xlsx")
