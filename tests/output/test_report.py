import csv
import json
import os
import re

import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.data.display import text_of
from tests.support import close, load


@pytest.fixture(scope="module")
def sim():
    table = load("uk_motor").to_wide().rename(index=lambda year: f"=<script>{year}")
    return gr.bootstrap(
        gr.ODP(gr.Triangle.from_wide(table, cumulative=True, name="=1+1")).fit(), 200, rng=77
    )


def test_the_page_is_complete_self_contained_and_escaped(sim, tmp_path):
    page = gr.report(sim, tmp_path / "r.html").read_text(encoding="utf-8")
    for text in (
        f"{sim.total['reserve']:,.0f}",
        "99.5%",
        ">77<",
        gr.__version__,
        "12,690",
        "Diagnostics",
        "=&lt;script&gt;2007",
    ):
        assert text in page
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="([a-z]+):', page)) == {"data"}


def test_a_workbook_keeps_numbers_as_numbers_and_text_as_text(sim, tmp_path):
    book = openpyxl.load_workbook(gr.report(sim, tmp_path / "r.xlsx"))
    rows = list(book["Reserves"].values)
    close(rows[-1][1:], sim.total)
    assert rows[1][0] == "=<script>2007"
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert ("seed", 77) in book["About"].values


def test_csv_and_json_keep_every_digit(sim, tmp_path):
    rows = list(csv.reader(gr.report(sim, tmp_path / "r.csv").read_text().splitlines()))
    assert [rows[0][0], rows[1][0], rows[-1][0]] == ["origin", "'=<script>2007", "total"]
    assert list(map(float, rows[-1][1:])) == sim.total.tolist()
    content = json.loads(gr.report(sim, tmp_path / "r.json").read_text())
    assert content["tables"]["Reserves"][-1] == {"origin": "total", **sim.total}
    assert content["tables"]["Reserves"][0]["cv"] is None


@pytest.mark.parametrize(
    "subject",
    [
        lambda: gr.Munich(load("lloyds")).fit(),
        lambda: gr.Mack(load("raa")).fit().one_year(),
        lambda: {"mack": gr.Mack(load("raa")).fit(), "odp": gr.ODP(load("raa")).fit()},
        lambda: gr.aggregate(
            {(1, "a"): gr.Mack(load("raa")).fit(), (2, "b"): gr.ODP(load("raa")).fit()}, 50, rng=1
        ),
        lambda: gr.backtest(load("uk_motor"), gr.ODP, holdout=1),
        lambda: gr.compare({"mack": gr.Mack(load("raa")).fit()}, by="origin"),
    ],
)
def test_every_kind_of_result_goes_into_every_format(subject, tmp_path):
    obj = subject()
    table = pd.read_csv(gr.report(obj, tmp_path / "r.csv"))
    assert pd.read_excel(gr.report(obj, tmp_path / "r.xlsx")).shape == table.shape
    assert len(
        next(iter(json.loads(gr.report(obj, tmp_path / "r.json").read_text())["tables"].values()))
    ) == len(table)
    page = gr.report(obj, tmp_path / "r.html").read_text(encoding="utf-8")
    assert f">{text_of(table.iloc[-1, 1])}<" in page
    assert not re.search(r"\bgr\.\w|`", page)


def test_a_failed_write_leaves_the_old_file(sim, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "r.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gr.DataError, match="No space left"):
        gr.report(sim, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"), [("r.pdf", "ends in"), ("missing/r.csv", "no folder")]
)
def test_a_bad_destination_is_refused(sim, tmp_path, name, message):
    with pytest.raises(gr.DataError, match=message):
        gr.report(sim, tmp_path / name)
