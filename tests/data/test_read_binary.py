"""Workbooks and Parquet files."""

import datetime as dt
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.data.sheets import book_of, read, saved
from tests.support import close, wide

NAN = np.nan
VALUES = [[100, 150], [110, NAN]]


def table(cell=150):
    return [["AY", 12, 24], [2020, 100, cell], [2021, 110]]


def workbook(**sheets):
    return saved(book_of(**sheets))


def edited(data, old, new):
    """Change a workbook's XML, to hold what openpyxl does not write."""
    file, found = io.BytesIO(), False
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            text = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            found |= old in text
            target.writestr(name, text.replace(old, new))
    assert found
    return file.getvalue()


def test_the_only_sheet_with_a_table_is_read():
    tri = read(workbook(Notes=[["Read me"]], Empty=[], Paid=[["Motor"], [], *table("150")]))
    close(tri.to_array("paid"), VALUES)
    assert "Sheet 'Paid' is read" in tri.notes[0]


def test_one_of_several_tables_must_be_chosen():
    data = workbook(Gross=table(), Net=table(140))
    with pytest.raises(gr.DataError, match=r"'Gross', 'Net'.*sheet"):
        read(data)
    assert [read(data, sheet=sheet).latest()[2020] for sheet in ("net", 0)] == [140, 150]
    with pytest.raises(gr.DataError, match="no sheet 'Ceded'; the sheets are 'Gross', 'Net'"):
        read(data, sheet="Ceded")


def test_date_cells():
    rows = [
        ["Loss date", "Paid date", "Amount"],
        [dt.datetime(2020, 3, 14), dt.datetime(2020, 5, 1, 9, 30), 100],
        [dt.date(2020, 3, 14), "2021-12-31", 50],
        [44230, 44530, 110],
    ]
    close(read(workbook(Sheet=rows), cumulative=False).to_array(), VALUES)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=B2*1.5", "a formula with no saved result"), ("#N/A", "'#N/A'"), (True, "True")],
)
def test_a_cell_without_a_number_is_no_silent_gap(cell, message):
    with pytest.raises(gr.DataError, match=f"'24'.*{message}.* in row 2"):
        read(workbook(Sheet=table(cell)))


def test_a_column_of_unsaved_formulas_is_not_passed_over():
    rows = [["origin", "dev", "paid", "incurred"], [2020, 1, 5, "=C2*2"]]
    with pytest.raises(gr.DataError, match=r"'incurred'.*no saved result"):
        read(workbook(Sheet=rows))


def test_saved_results_of_formulas_are_read():
    data = workbook(Sheet=table("=B2*1.5"))
    close(read(edited(data, b"<v></v>", b"<v>150</v>")).to_array(), VALUES)
    with pytest.raises(gr.DataError, match="no saved result"):
        read(edited(data, b"<v></v>", b"<v>0</v>"))


def test_a_formula_that_gives_empty_text_is_a_blank():
    data = workbook(Sheet=[*table()[:2], [2021, 110, '=""']])
    close(read(edited(data, b'r="C3"', b'r="C3" t="str"')).to_array(), VALUES)


def test_a_wrong_stated_size_cuts_nothing_off():
    close(read(edited(workbook(Sheet=table()), b"A1:C3", b"A1:B2")).to_array(), VALUES)


def test_a_damaged_workbook_is_a_data_error():
    data = workbook(Sheet=table())
    for damaged in (data[:-200], edited(data, b"</sheetData>", b"")):
        with pytest.raises(gr.DataError, match="damaged"):
            read(damaged)


def test_parquet():
    pytest.importorskip("pyarrow")
    tri = wide("100 150 / 110")
    long, square = tri.to_frame(), tri.to_wide().rename(columns=str)
    for frame in (long, long.set_index(["origin", "dev"]), square, square.rename_axis(None)):
        close(read(frame.to_parquet()).to_array(), VALUES)
    with pytest.raises(gr.DataError, match="damaged"):
        read(long.to_parquet()[:-20])


def test_a_listing_in_parquet():
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(
        {
            "line": ["a", "a", "b"],
            "loss_date": [dt.date(2020, 3, 14), dt.date(2020, 4, 2), dt.date(2021, 2, 3)],
            "paid_date": pd.to_datetime(["2020-05-01", "2021-12-31", "2021-03-01"], utc=True),
            "amount": [100, 50, 110],
        }
    )
    close(read(frame.to_parquet(), cumulative=False, by="line").sum().to_array(), VALUES)
