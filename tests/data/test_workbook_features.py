"""What a workbook says besides its values, in each of the three formats."""

import datetime as dt
import io
import sys

import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import glmreserve as gr
from tests.data.sheets import PAID, book_of, read, saved, wide_rows
from tests.support import close

LONG = [["origin", "dev", "paid"], [2020, 1, 100], [None, 2, 150.5], [2021, 1, 110]]


def xlsx(rows, merged=None, hidden=None, from_1904=False):
    book = book_of(Paid=rows)
    if merged:
        book["Paid"].merge_cells(None, merged[0] + 1, merged[1] + 1, merged[0] + 2, merged[1] + 1)
    if hidden:
        book["Paid"].row_dimensions[hidden + 1].hidden = True
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    return saved(book)


def xls(rows, merged=None, hidden=None, from_1904=False):
    pytest.importorskip("xlrd")
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    page = book.add_sheet("Paid", cell_overwrite_ok=True)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell == "#DIV/0!":
                page.row(i).set_cell_error(j, cell)
            elif isinstance(cell, dt.date):
                page.write(i, j, cell, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
            else:
                page.write(i, j, cell)
    if merged:
        page.merge(merged[0], merged[0] + 1, merged[1], merged[1])
    if hidden:
        page.row(hidden).hidden = True
    return saved(book)


def ods(rows, merged=None, hidden=None, from_1904=False):
    pytest.importorskip("odf")
    from odf import opendocument, table, text

    book, page = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Paid")
    if from_1904:
        settings = table.CalculationSettings()
        settings.addElement(table.NullDate(datevalue="1904-01-01"), check_grammar=False)
        book.spreadsheet.addElement(settings)
    for i, row in enumerate(rows):
        line = table.TableRow(visibility="collapse" if i == hidden else "visible")
        for j, value in enumerate(row):
            attributes = {"numberrowsspanned": 2} if (i, j) == merged else {}
            if value == "#DIV/0!":
                attributes |= {"formula": "of:=1/0", "valuetype": "float", "value": 0}
            elif isinstance(value, dt.date):
                attributes |= {"valuetype": "date", "datevalue": value.isoformat()}
            elif isinstance(value, int | float):
                attributes |= {"valuetype": "float", "value": value}
            cell = table.TableCell(**attributes)
            cell.addElement(text.P(text="" if value is None else str(value)))
            line.addElement(cell)
        line.addElement(table.TableCell(numbercolumnsrepeated=16_000))
        page.addElement(line)
    page.addElement(table.TableRow(numberrowsrepeated=1_000_000))
    book.spreadsheet.addElement(page)
    return saved(book)


@pytest.fixture(params=[xlsx, xls, ods])
def write(request):
    return request.param


def test_values_and_the_sheets_name(write):
    close(read(write(wide_rows()), sheet="paid").to_array("paid"), PAID)


def test_an_error_is_neither_a_gap_nor_a_zero(write):
    with pytest.raises(gr.DataError, match="'#DIV/0!' in row 2"):
        read(write(wide_rows([[100, "#DIV/0!", 170], *PAID[1:]])))


def test_merged_keys_are_filled_down(write):
    assert read(write(LONG, merged=(1, 0))).latest().tolist() == [150.5, 110]


def test_a_merged_amount_is_not_repeated(write):
    rows = [LONG[0], [2020, 1, 100], [2020, 2, None], [2021, 1, 110]]
    assert read(write(rows, merged=(1, 2))).shape == (2, 1)


def test_hidden_rows_are_read_and_noted(write):
    tri = read(write(wide_rows(), hidden=2))
    close(tri.to_array(), PAID)
    assert "Hidden in the sheet, and read all the same: row 3." in tri.notes


@pytest.mark.parametrize("from_1904", [False, True])
def test_date_serials_follow_the_workbooks_epoch(write, from_1904):
    epoch = dt.date(1904, 1, 1) if from_1904 else dt.date(1899, 12, 30)
    loss = (dt.date(2021, 3, 14) - epoch).days
    rows = [["Loss date", "Paid date", "Amount"], [loss, dt.date(2021, 12, 31), 5]]
    tri = read(write(rows, from_1904=from_1904), cumulative=False, layout="claims")
    assert tri.latest().to_dict() == {2021: 5}


def test_an_index_as_pandas_writes_it():
    cells = read(saved(book_of(Paid=wide_rows()))).to_frame()
    both = pd.concat([cells.assign(line="a"), cells.assign(line="b")])
    file = io.BytesIO()
    both.set_index(["line", "origin", "dev"]).to_excel(file, engine="openpyxl")
    close(read(file.getvalue(), by="line")["b"].to_array(), PAID)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(gr.DataError, match=r"glmreserve\[workbooks\]"):
        read(b"\xd0\xcf\x11\xe0")
