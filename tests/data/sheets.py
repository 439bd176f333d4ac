"""Made-up files, and the two interfaces that read them."""

import ast
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
from click.testing import CliRunner

import glmreserve as gr
from glmreserve.cli import main

FILES = Path(__file__).parent / "files"
NAN = np.nan
PAID = [[100, 150, 170], [110, 160, NAN], [120, NAN, NAN]]
INCURRED = [[200, 210, 215], [220, 230, NAN], [240, NAN, NAN]]


def wide_rows(values=PAID, title=None):
    body = [[2020 + i, *(x for x in row if x == x)] for i, row in enumerate(values)]
    return [*([[title]] if title else []), ["Year", 12, 24, 36], *body]


def csv(rows):
    return "\n".join(",".join("" if x is None else str(x) for x in row) for row in rows)


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    return book


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def read(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return gr.read(io.BytesIO(data), **{"cumulative": True} | options)


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def total(line):
    """Return the total row of a command that fits one triangle, and what it warned of."""
    result = run(f"{line} --format json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["tables"]["Reserves"][-1], result.stderr


def advised_options(message):
    """Return the first options that a message spells out, as a user would copy them."""
    one = r"""\w+=(?:'[^']*'|\[.*?\]|\{.*?\}|True|False|\d+)"""
    call = ast.parse(f"f({re.search(rf'{one}(?:, {one})*', str(message))[0]})", mode="eval").body
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}


def advised_flags(message):
    switch = "--(?:cumulative|incremental|dayfirst|monthfirst|transpose|no-transpose)"
    one = rf"(?:{switch}|--[a-z-]+ (?:'[^']*'|\.|[\w:=,-]*\w))"
    return re.search(rf"{one}(?: {one})*", message)[0]
