"""The advice in a message works when it is followed, in Python and on the command line."""

import io

import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.cli.spelling import as_flags, in_flags
from tests.data.sheets import (
    FILES,
    INCURRED,
    advised_flags,
    advised_options,
    book_of,
    csv,
    run,
    saved,
    wide_rows,
)

CELLS = "2020,1,100\n2020,2,150\n2020,3,170\n2021,1,110\n2021,2,160\n2022,1,120\n"
WIDE = csv(wide_rows())
TWO_LINES = "line,origin,dev,paid\n" + "".join(f"{k},{x}\n" for k in "ab" for x in CELLS.split())
HALVES = "AY,6,12,18\n2021-01,100,150,170\n2021-02,110,160\n2022-01,120"
QUARTERS = "AY,1,2,3\n2022.1,100,150,170\n2022.2,110,160\n2022.3,120"
CUMULATIVE, INCREMENTAL = {"cumulative": True}, {"cumulative": False}

# A file, the first attempt, and the total of the latest values once the advice is followed.
CASES = {
    "form": (WIDE, {}, 450),
    "wrong form": (FILES / "increments_as_cumulative.csv", CUMULATIVE, 14_640),
    "square": (FILES / "completed_square.csv", CUMULATIVE, 11_510),
    "months": (FILES / "monthly_listing.csv", INCREMENTAL, 11_510),
    "omitted zeros": (FILES / "zero_rows_omitted.csv", INCREMENTAL, 5820),
    "repeated lags": ("AY,dev,x\n2020,1,90\n2020,2,40\n2021,1,70\n2021,1,5", INCREMENTAL, 205),
    "headings": ("when is it,step,x\n" + CELLS, CUMULATIVE, 450),
    "one heading": ("origin,step,x\n" + CELLS, CUMULATIVE, 450),
    "two origins": (
        "UW year,AY,dev,x\n" + "".join(f"{x[:4]},{x}\n" for x in CELLS.split()),
        CUMULATIVE,
        450,
    ),
    "segments": (TWO_LINES, CUMULATIVE, 900),
    "numbered segments": (TWO_LINES.replace("a,", "7,").replace("b,", "9,"), CUMULATIVE, 900),
    "wide segments": ("line,AY,1,2\na,2020,1,2\na,2021,3\nb,2020,4,5\nb,2021,6", CUMULATIVE, 16),
    "sheets": (
        saved(book_of(**{"Motor, net": wide_rows(), "Home": wide_rows()})),
        CUMULATIVE,
        450,
    ),
    "numbers below": (WIDE + "\nLDF,1.5,1.1", CUMULATIVE, 450),
    "second table": (WIDE + "\n\n" + csv(wide_rows(INCURRED)), CUMULATIVE, 685),
    "no heading": (WIDE.replace("170", "170,175"), CUMULATIVE, 450),
    "rectangle": ("100,150\n110,160", CUMULATIVE | {"as_of": 2}, 260),
    "decimal": ("AY;1;2\n2020;1.234;2.345\n2021;1.500", CUMULATIVE, 3.845),
    "day order": ("AY,1,2\n02/03/2020,1,2\n02/03/2021,3", CUMULATIVE, 5),
    "halves": (HALVES, CUMULATIVE, 450),
    "quarters": (QUARTERS, CUMULATIVE, 450),
    "loss run": (FILES / "loss_run.csv", {}, 260),
    "transactions": (
        "Loss date,Payment date,Amount\n2020-03-14,2020-05-01,100\n2021-07-19,2021-12-31,70",
        CUMULATIVE,
        170,
    ),
    "claim as amount": (
        "Loss date,Payment date,Claim\n2020-03-14,2020-05-01,100\n2021-07-19,2021-12-31,700",
        INCREMENTAL,
        800,
    ),
}


@pytest.fixture(params=CASES)
def case(request, tmp_path):
    content, options, latest = CASES[request.param]
    if isinstance(content, str | bytes):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        content = path
    return content, options, latest


def test_in_python(case):
    path, options, latest = case
    with pytest.raises((gr.DataError, gr.ReserveWarning)) as caught:
        gr.read(path, **options)
    data = gr.read(path, **options | advised_options(caught.value))
    triangle = data.sum() if isinstance(data, gr.Portfolio) else data
    assert triangle.latest().sum() == pytest.approx(latest)


def test_on_the_command_line(case):
    path, options, latest = case
    line = f"fit {path} --last-sigma 1 --format csv {as_flags(options)}"
    message = run(line).stderr.splitlines()[0]
    result = run(f"{line} {advised_flags(message)}")
    assert result.exit_code == 0, result.stderr
    assert message not in result.stderr
    table = pd.read_csv(io.StringIO(result.stdout), dtype={"origin": str})
    assert table.query("origin == 'total'")["latest"].sum() == pytest.approx(latest)


def test_the_second_way_to_read_segments_adds_them_up():
    with pytest.raises(gr.DataError, match="use layout='claims'"):
        gr.read(io.StringIO(TWO_LINES), cumulative=True)
    tri = gr.read(io.StringIO(TWO_LINES), cumulative=True, layout="claims")
    assert tri.latest().tolist() == [340, 320, 240]


def test_advice_about_a_frame_names_the_constructor():
    frame = pd.read_csv(FILES / "monthly_listing.csv")
    keys = {"origin": "accident_month", "valuation": "paid_month", "values": "paid"}
    with pytest.raises(gr.DataError, match=r"use Triangle\.from_claims with") as caught:
        gr.Triangle(frame, cumulative=False, **keys)
    tri = gr.Triangle.from_claims(frame, **keys, **advised_options(caught.value))
    assert tri.latest().tolist() == [2350, 2590, 2700, 2450, 1420]


def test_tables_without_titles_are_joined_by_the_ranges_advised(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text(WIDE + "\n\n" + csv(wide_rows(INCURRED)))
    with pytest.raises(gr.DataError, match="titles do not tell") as caught:
        gr.read(path, cumulative=True, values=["paid", "incurred"])
    tri = gr.read(path, cumulative=True, **advised_options(caught.value))
    assert (tri.latest("paid").sum(), tri.latest("incurred").sum()) == (450, 685)
    flags = advised_flags(in_flags(caught.value))
    assert flags == "--range paid=A1:D4 --range incurred=A6:D9"
    assert "685.00" in run(f"inspect {path} --cumulative {flags}").stdout


def test_a_users_own_text_is_not_respelt():
    message = "Column 'by=line' is odd. Pass origin=\"it's; here\", cumulative=False."
    assert in_flags(message) == (
        "Column 'by=line' is odd. Pass --origin 'it'\"'\"'s; here' --incremental."
    )
