"""Random triangles, written in random spellings, are read back exactly."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import glmreserve as gr
from tests.support import close, doubts_allowed

ORIGINS = [
    ("Y", "%Y"),
    ("Y", "AY%Y"),
    ("Y", "%Y-01-01"),
    ("Y", "31/12/%Y"),
    ("Q", "%YQ%q"),
    ("Q", "Q%q %Y"),
    ("M", "%Y%m"),
    ("M", "%b-%y"),
    ("M", "%Y-%m-%d"),
]
MONTHS = {"Y": 12, "Q": 3, "M": 1}


def one_of(*choices):
    return st.sampled_from(choices)


@st.composite
def triangles(draw):
    origins, ages = draw(st.integers(3, 7)), draw(st.integers(3, 7))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    cents = rng.integers(-(10**5), 10 ** draw(st.integers(3, 9)), (origins, ages))
    known = np.add.outer(range(origins), range(ages)) < max(origins, ages)
    return np.where(known, np.where(cents == 0, 1, cents) / 100, np.nan)


@st.composite
def number_styles(draw):
    mark, group = draw(one_of((".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")))
    positive = draw(one_of("{}", "£{}", "{} €", " {} "))
    negative = draw(one_of("-{}", "({})", "{}-"))

    def write(value):
        digits = f"{abs(value):,.2f}".translate({ord(","): group, ord("."): mark})
        return positive.format(negative.format(digits) if value < 0 else digits)

    return write


@st.composite
def tables(draw, values):
    """Return the rows of a sheet, and the last origin's period."""
    grain, style = draw(st.sampled_from(ORIGINS))
    first = f"{draw(st.integers(1995, 2020))}-{draw(st.integers(1, 12)):02d}"
    periods = pd.period_range(first, periods=len(values), freq=grain)
    origins = [period.strftime(style) for period in periods]
    start, step = draw(one_of((0, 1), (1, 1), (MONTHS[grain], MONTHS[grain])))
    ages = [start + step * j for j in range(values.shape[1])]
    write, case = draw(number_styles()), draw(one_of(str.lower, str.upper, str.title))
    corner = case(draw(one_of("origin", "accident year", "AY", "UW year ")))
    if draw(st.booleans()):
        header = [corner, *ages]
        body = [
            [origin, *("" if np.isnan(x) else write(x) for x in row)]
            for origin, row in zip(origins, values)
        ]
    else:
        header = [corner, case(draw(one_of("dev", "lag", " age", "development"))), "paid"]
        cells = zip(*np.nonzero(~np.isnan(values)))
        body = [[origins[i], ages[j], write(values[i, j])] for i, j in cells]
    above = draw(one_of([], [["Motor, net; final"], []], [["Exported", "2024-01-15"]]))
    below = draw(one_of([], [["Total", "", write(1.5)]], [[], ["Source: ledger 7"]]))
    margin = [""] * draw(st.integers(0, 2))
    rows = [*above, header, *draw(st.permutations(body)), *below]
    return [margin + row for row in rows], periods[-1]


@st.composite
def files(draw, rows):
    if draw(st.integers(0, 4)) == 0:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(file)
        return file.getvalue()
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(one_of(",", ";", "\t")),
        lineterminator=draw(one_of("\n", "\r\n")),
        quoting=draw(one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)),
    ).writerows(rows)
    return text.getvalue().encode(draw(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252")))


@settings(max_examples=150)
@given(triangles(), st.booleans(), st.data())
def test_a_triangle_is_read_back_from_any_spelling(values, cumulative, data):
    rows, last = data.draw(tables(values))
    with doubts_allowed():
        tri = gr.read(io.BytesIO(data.draw(files(rows))), cumulative=cumulative)
    close(tri.to_array(cumulative=cumulative), values, rtol=0, atol=0)
    assert str(tri.valuation) == str(last + max(values.shape) - len(values))
