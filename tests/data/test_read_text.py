"""Delimited text files, as people save them."""

import io
import sys

import numpy as np
import pytest

import glmreserve as gr
from glmreserve.data.files.formats import delimited, large
from tests.support import close

NAN = np.nan
VALUES = [[100, 150, 170], [110, 160, NAN], [120, NAN, NAN]]
WIDE = "origin,12,24,36\n2020,100,150,170\n2021,110,160\n2022,120\n"
CELLS = "2020,1,100\n2020,2,150\n2020,3,170\n2021,1,110\n2021,2,160\n2022,1,120\n"
LONG = "origin,dev,paid\n" + CELLS
LISTING = (
    "Claim No,Loss Date,Payment Date,Amount\n1,2020-03-14,2020-05-01,100\n"
    "1,2020-03-14,2021-02-01,50\n2,2021-07-19,2021-12-31,70\n"
)


@pytest.fixture(autouse=True, params=["small", "large"])
def _either_route(request, monkeypatch):
    """Run every test also by the route that large files take."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "_LARGE_BYTES", 0)
        monkeypatch.setattr(delimited, "_FIRST_ROWS", 6)
        monkeypatch.setattr(large, "_PIECE_BYTES", 110)


def read(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return gr.read(io.BytesIO(data), **{"cumulative": True} | options)


def amounts(*cells, separator=";", **options):
    rows = [separator.join([str(2000 + k), "1", f'"{cell}"']) for k, cell in enumerate(cells)]
    text = "\n".join([separator.join(["origin", "dev", "paid"]), *rows])
    return read(text, **options).latest().tolist()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    tri = read(LONG.replace("paid", "Payé (€)").encode(encoding))
    close(tri.to_array("payé (€)"), VALUES)


def test_a_stated_encoding():
    data = LONG.replace("paid", "Убыток").encode("cp1251")
    assert read(data, encoding="cp1251").columns == ("Убыток",)


@pytest.mark.parametrize("text", [LONG, WIDE])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", ", ", " ; "])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_separators_and_line_ends(text, separator, end):
    close(read(text.replace(",", separator).replace("\n", end)).to_array(), VALUES)


def test_paths_text_files_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "claims é.XLS"
    path.write_text(LONG)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(LONG.encode("utf-16"))))
    with open(path) as file:
        for source in (path, str(path), file, io.StringIO("\ufeff" + LONG), sys.stdin):
            close(gr.read(source, cumulative=True).to_array(), VALUES)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234"], [1.5, 1234]),
        (["1.5", "1,234"], [1.5, 1234]),
        (["1,234,567", "1.234"], [1234567, 1.234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1 234,5", "1\u00a0234", "1'234"], [1234.5, 1234, 1234]),
        (["12,34,567.5"], [1234567.5]),
        (["$1,234.50", "-$5", "$-5", "($5)", "$ (5)", "$ -"], [1234.5, -5, -5, -5, -5, 0]),
        (["12,5 €", "€ 7"], [12.5, 7]),
        (["EUR 12", "13EUR"], [12, 13]),
        (["(1,234.0)", "-", "5-", "\u22125", "+5"], [-1234, 0, -5, -5, 5]),
        (["1.5E+03", "2e-1", ".5", "\uff11\uff12"], [1500, 0.2, 0.5, 12]),
        (["987", "1.234", "2.345", "13.456"], [987, 1234, 2345, 13456]),
    ],
)
def test_numbers(cells, expected):
    assert amounts(*cells) == expected


@pytest.mark.parametrize("cells", [["1,234", "2,345"], ["1.234", "5"], [*["5"] * 8, "1.234"]])
def test_a_mark_that_nothing_settles_is_asked_for(cells):
    with pytest.raises(gr.DataError, match=r"1[.,]234' in row \d+, column 'paid'.*decimal="):
        amounts(*cells)
    assert {1.234, 1234} <= {*amounts(*cells, decimal="."), *amounts(*cells, decimal=",")}


def test_commas_between_cells_show_a_decimal_point():
    assert amounts("1,234", "2,345", separator=",") == [1234, 2345]
    assert "decimal overrides this" in read("origin,dev,paid\n2020,1,1.234").notes[0]


def test_another_column_may_settle_the_mark():
    assert read("origin;dev;paid;x\n2020;1;1.234;0,5", values="paid").latest().tolist() == [1234]


@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "#N/A", "inf", "about 5", "12%", "1.2k", "(5", "1,23,4", "5 6", "1e999"]
)
def test_what_is_no_amount_is_refused_with_row_and_column(cell):
    with pytest.raises(gr.DataError, match=r"'paid'.* in row 4"):
        amounts("1", "2", cell)
    with pytest.raises(gr.DataError, match=r"'24'.* in row 4"):
        read("Title\n" + WIDE.replace("160", f'"{cell}"'))


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1.5", "2,5"], {}, "decimal point.*row 2.*decimal comma.*row 3"),
        (["1.5"], {"decimal": ","}, r"'1.5' \(with decimal=','\) in row 2"),
        (["$1", "€2"], {}, "Use one currency"),
    ],
)
def test_numbers_that_disagree_are_refused(cells, options, message):
    with pytest.raises(gr.DataError, match=message):
        amounts(*cells, **options)


@pytest.mark.parametrize("filler", ["NA", "-", "0", "0.00", " "])
def test_fillers_in_the_lower_triangle(filler):
    text = WIDE.replace("160", f"160,{filler}").replace("120", f"120,{filler},{filler}")
    close(read(text).to_array(), VALUES)


@pytest.mark.parametrize(
    "header",
    [
        "Accident Year,Development Lag,Paid ",
        " AY , AGE , PAID",
        "UW year,lag,paid",
        "accident_year,development,paid",
        "OriginPeriod,Dev. period (years),paid",
        "Year,Development year,paid",
    ],
)
def test_usual_headings(header):
    close(read(f"{header}\n{CELLS}").to_array("paid"), VALUES)


def test_other_headings_are_named():
    with pytest.raises(gr.DataError, match=r"'when', 'step', 'x'.*origin='when', dev='step'"):
        read("when,step,x\n" + CELLS)
    tri = read("when,step,x\n" + CELLS, origin="WHEN", dev="step", name="paid", as_of=2021)
    assert tri.latest("paid").tolist() == [150, 110]


def test_a_calendar_column_beside_the_ages_is_no_value():
    rows = [f"{row},2022-12-31,{k}" for k, row in enumerate(CELLS.split())]
    tri = read("\n".join(["AY,lag,paid,Valuation date,id", *rows]))
    close(tri.to_array(), VALUES)


def test_what_surrounds_a_long_table_is_skipped_and_noted():
    text = LONG.replace("2021,1", "2020 Total,,420\n,,\n2021,1").replace("paid\n", "paid\n,,£000\n")
    tri = read(f"Motor, 2022\n\n{text}Total,,810\n\nSource: ledger\n")
    close(tri.to_array(), VALUES)
    assert tri.notes == (
        "Skipped above the header: row 1 ('Motor').",
        "Skipped as totals: row 8, 13.",
        "Skipped as text: row 4, 15.",
    )


def test_what_surrounds_a_wide_table_is_skipped_and_noted():
    tri = read(
        ",Incurred claims\n,Years,2020,2022\n,Accident year,Development year\n"
        ",,0,1,2,,Total,Premium\n,2020,100,150,170,,420,8\n,2021,110,160,,,270,9\n"
        ",2022,120,,,,120,10\n,Total,330,310,170,,810,27\n,Unaudited\n"
    )
    close(tri.to_array("incurred"), VALUES)
    assert tri.exposure.tolist() == [8, 9, 10]
    assert all(any(part in note for note in tri.notes) for part in ("row 8", "row 9", "'Total'"))


@pytest.mark.parametrize(
    ("text", "options", "name"),
    [
        (WIDE, {}, "value"),
        ("Cumulative PAID\n" + WIDE, {}, "paid"),
        (WIDE.replace("origin", "incurred_loss"), {}, "incurred"),
        ("Paid to incurred\n" + WIDE, {}, "value"),
        ("Unpaid\n" + WIDE, {}, "value"),
        ("Paid\n" + WIDE, {"name": "net"}, "net"),
        (WIDE, {"values": "paid"}, "paid"),
    ],
)
def test_the_name_of_a_wide_table(text, options, name):
    assert read(text, **options).columns == (name,)


@pytest.mark.parametrize(
    "text",
    [
        "AY,2020,2021,2022\n2020,100,150,170\n2021,,110,160\n2022,,,120",
        "AY,31/12/2020,31/12/2021,31/12/2022\n2020,100,150,170\n2021,0,110,160\n2022,0,0,120",
        "36,24,12,origin\n170,150,100,2020\n,160,110,2021\n,,120,2022",
        "lag,2020,2021,2022\n1,100,110,120\n2,150,160\n3,170",
        ",Dev 1,Dev 2,Dev 3\n1,100,150,170\n2,110,160\n3,120",
        ",origin,1,2,3\n0,2020,100,150,170\n1,2021,110,160\n2,2022,120",
        'origin,12.0,24.0,36.0\n"2,020",100,150,170\n"2,021",110,160\n"2,022",120',
        WIDE.replace("12,", "1.2E+01,"),
        "sep=;\n" + WIDE.replace(",", ";"),
    ],
)
def test_wide_layouts(text):
    close(read(text).to_array(), VALUES)


@pytest.mark.parametrize(
    "below", ["\nFactors,1.48,1.13\n", "\nIncurred\n" + WIDE, "\n,12-24,24-36\n2020,1.5,1.13\n"]
)
def test_numbers_below_a_wide_table_are_left_with_a_warning(below):
    with pytest.warns(gr.ReserveWarning, match=r"A[67]:[CD]\d+"):
        close(read(WIDE + below).to_array(), VALUES)


def test_a_premium_is_the_exposure_only_if_constant_within_origin():
    rows = CELLS.split()
    steady = read("\n".join(["AY,lag,paid,Earned Premium", *(f"{r},{r[2:4]}" for r in rows)]))
    assert (steady.columns, steady.exposure.tolist()) == (("paid",), [20, 21, 22])
    assert "is the exposure" in steady.notes[0]
    moving = read("\n".join(["AY,lag,paid,premium", *(f"{r},{r[5]}" for r in rows)]))
    assert (moving.columns, moving.exposure) == (("paid", "premium"), None)


def test_a_listing_is_recognised_by_its_dates():
    tri = read(LISTING + "Total,,,220\n", cumulative=None)
    close(tri.to_array("amount"), [[100, 150], [70, NAN]])
    assert tri.columns == ("Amount",)
    assert read(LISTING, cumulative=False, grain="Q", as_of="2020Q2").latest().to_dict() == {
        "2020Q1": 100,
        "2020Q2": 0,
    }
    with pytest.raises(gr.DataError, match=r"listing of claims.*cumulative=False"):
        read(LISTING)


def test_duplicates_are_added_up_only_on_request():
    text = "AY,CY,paid\n2020,2020,1\n2020,2020,2\n2020,2021,4\n2021,2021,8\n"
    for options in ({"cumulative": False}, {"grain": "Y"}):
        with pytest.raises(gr.DataError, match=r"rows 2, 3.*layout='claims'"):
            read(text, **options)
    for options in ({"grain": "Y"}, {"layout": "claims"}):
        assert read(text, cumulative=False, **options).latest().tolist() == [7, 8]


def test_claims_valued_at_year_ends_are_not_taken_for_transactions():
    text = "loss date,valuation,paid\n2020-03-14,2020-12-31,1\n2020-03-14,2021-12-31,3\n"
    with pytest.raises(gr.DataError, match="totals to date"):
        read(text + "2020-05-02,2021-12-31,2", cumulative=None)


def test_a_listing_is_counted_only_if_it_has_no_amounts():
    dates = "\n".join(row.rsplit(",", 1)[0] for row in LISTING.splitlines())
    assert read(dates, cumulative=None).latest("count").tolist() == [2, 1]
    with pytest.raises(gr.DataError, match=r"no column of amounts among .*'Amount'"):
        read(LISTING.replace("0\n", "0k\n"), cumulative=None)


def test_dates_that_name_periods_are_no_listing():
    text = "origin,valuation,paid\n2020-01-01,2020-01-31,1\n2020-01-01,2020-02-29,3\n"
    tri = read(text + "2020-02-01,2020-02-29,2\n")
    assert (tri.latest().tolist(), tri.valuation) == ([3, 2], "2020-02")


@pytest.mark.parametrize("text", [LONG, WIDE])
def test_segments(text):
    header, *rows = text.split()
    lines = [f"{line},{row}" for line in ("007", "8", "9", "Total") for row in rows]
    lines[2 * len(rows)] = lines[2 * len(rows)].replace("100", "#REF!")
    with pytest.warns(gr.ReserveWarning, match=f"'#REF!' in row {2 * len(rows) + 2}"):
        book = read("\n".join([f"Company,{header}", *lines]), by="company")
    assert (list(book), list(book.failed), book.by) == (["007", "8"], ["9"], ("Company",))
    close(book["8"].to_array(), VALUES)


def test_quoted_line_breaks_and_long_rows_anywhere_in_a_file():
    rows = [f'{2000 + k},1,{k},"two\nlines"' for k in range(20)]
    assert read("\n".join(["origin,dev,paid,note", *rows])).latest().tolist() == list(range(20))
    for k in range(8, 20):
        rows = [f"{2000 + i},1,1{',234' * (i == k)}" for i in range(20)]
        with pytest.raises(gr.DataError, match=f"Row {k + 2} has"):
            read("\n".join(["origin,dev,paid", *rows]))


def test_segments_of_a_listing():
    book = read(LISTING, cumulative=False, by="claim no")
    assert {key: tri.latest().tolist() for key, tri in book.items()} == {1: [150, 0], 2: [0, 70]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("origin,dev,paid\n", {}, "no data below its header"),
        (bytes(range(256)), {}, "not CSV"),
        (b"\xd0\xcf\x11\xe0 and so on", {}, r"not an .xls workbook"),
        (b"PK\x03\x04 and so on", {}, "damaged"),
        (LONG + "2023,1,1,234\n", {}, "Row 8 has"),
        (LONG + ",1,5\n", {}, "'origin' is empty in row 8"),
        (LONG + "2O23,1,5\n", {}, "'2O23' in row 8"),
        (WIDE + "20223,5\n", {}, "20223 in row 5"),
        (WIDE + ",5\n", {}, "Row 5 has amounts but no origin"),
        (WIDE.replace("36", "36+"), {}, r"'36\+' among development labels"),
        (WIDE.replace("36", "#REF!"), {}, "'#REF!' among development labels"),
        (WIDE.replace("12,", "about 12,"), {}, "'about 12' among development labels"),
        (WIDE.replace("36", "24"), {}, "More than one column is called 24"),
        (LONG.replace(",150", ',150,"open'), {}, "Row 3 has a quotation mark"),
        ("AY,UW year,dev,paid\n2020,2020,1,5", {}, "Choose with origin"),
        ("origin,dev,paid,paid\n2020,1,5,6", {}, "More than one column is called 'paid'"),
        ("origin,dev,note\n2020,1,x", {}, "no column of amounts"),
        (LONG, {"values": "loss"}, "no column 'loss'"),
        (LONG, {"origin": "ay"}, "no column 'ay'"),
        (LONG, {"by": "line"}, "no column 'line'"),
        (LONG, {"cumulative": None}, "Say whether"),
        (LONG, {"sheet": "a"}, "is for a workbook"),
        (LONG, {"layout": "tall"}, "layout must be"),
        (LONG.replace("2020,", "x,"), {"layout": "claims", "cumulative": False}, "'x' in row 2"),
        (LONG, {"encoding": "martian"}, "no encoding"),
        (b"\xe9" + LONG.encode(), {"encoding": "utf-8"}, "Row 1 is not utf-8"),
        ("Incurred\n" + WIDE, {"values": "paid"}, "title says it is incurred"),
    ],
)
def test_faults_are_named(text, options, message):
    with pytest.raises(gr.DataError, match=message):
        read(text, **options)


def test_what_cannot_be_opened_is_a_data_error(tmp_path):
    for source in (tmp_path / "missing.csv", tmp_path, 5):
        with pytest.raises(gr.DataError, match=r"Cannot read|Expected a path"):
            gr.read(source, cumulative=True)
