"""Names stay distinct, and missing values stay missing, in JSON and workbooks."""

import json

import openpyxl
import pandas as pd

import glmreserve as gr
from tests.support import load


def test_json_keeps_row_labels_beside_a_column_called_name(tmp_path):
    table = pd.DataFrame({"name": ["x", "y"], "count": pd.array([1, pd.NA])}, index=["a", "b"])
    gr.report(table, tmp_path / "table.json")
    assert json.loads((tmp_path / "table.json").read_text())["tables"]["Table"] == [
        {"name 2": "a", "name": "x", "count": 1},
        {"name 2": "b", "name": "y", "count": None},
    ]


def test_long_sheet_names_keep_what_tells_their_columns_apart(tmp_path):
    names = {name: f"motor liability net of reinsurance {name}" for name in ("paid", "incurred")}
    tri = gr.Triangle(load("quarg_mack").to_frame().rename(columns=names), cumulative=True)
    gr.report(gr.Munich(tri, **names).fit(), tmp_path / "book.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "book.xlsx").sheetnames
    assert [name.split()[-1] for name in sheets if name.startswith("Data")] == ["paid", "incurred"]
    assert max(map(len, sheets)) <= 31
