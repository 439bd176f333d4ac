"""A sheet is a set of tables: finding them, choosing among them and turning them."""

import numpy as np
import pytest

import glmreserve as gr
from glmreserve.data import limits
from glmreserve.data.files.formats import delimited
from tests.data.sheets import INCURRED, PAID, book_of, csv, read, saved, wide_rows
from tests.support import close

WIDE = csv(wide_rows())
CELLS = "2020,1,100\n2020,2,150\n2020,3,170\n2021,1,110\n2021,2,160\n2022,1,120\n"
LONG = "origin,dev,paid\n" + CELLS
STACKED = [*wide_rows(PAID, "Paid"), [], *wide_rows(INCURRED, "Incurred claims")]
BESIDE = [
    [*left, *[None] * (5 - len(left)), *right]
    for left, right in zip(wide_rows(PAID, "Paid"), wide_rows(INCURRED, "Incurred claims"))
]


@pytest.mark.parametrize(
    "data",
    [
        csv(STACKED),
        csv(BESIDE),
        saved(book_of(Motor=BESIDE)),
        saved(book_of(Incurred=wide_rows(INCURRED), Paid=wide_rows(PAID))),
    ],
    ids=["stacked", "beside", "workbook", "sheets"],
)
def test_titles_choose_a_table_and_join_two(data):
    close(read(data, values="incurred").to_array(), INCURRED)
    tri = read(data, values=["paid", "incurred"])
    close([tri.to_array("paid"), tri.to_array("incurred")], [PAID, INCURRED])


def test_joined_tables_keep_their_own_forms_and_need_the_same_origins():
    increments = [[100, 50, 20], [110, 50], [120]]
    rows = [*wide_rows(increments, "Paid"), *wide_rows(INCURRED, "Incurred")]
    forms = {"paid": False, "incurred": True}
    close(read(csv(rows), values=list(forms), cumulative=forms).to_array("paid"), PAID)
    with pytest.raises(gr.DataError, match="different origins"):
        read(csv(rows[:-1]), values=list(forms), cumulative=forms)


@pytest.mark.parametrize("place", ["F2:I5", "$F$2:$I$5", "f:i", "Motor!F1:Z99"])
def test_a_range_is_read_without_a_warning(place):
    tri = read(saved(book_of(Motor=BESIDE, Home=[["Notes"]])), range=place)
    close(tri.to_array("incurred"), INCURRED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": "B4"}, "takes cells such as"),
        ({"range": "D9:A1"}, "takes cells such as"),
        ({"range": "X1:Z9"}, "range is empty"),
        ({"range": {"paid": "A1:D4"}, "values": "incurred"}, "place of each of 'incurred'"),
        ({"transpose": "yes"}, "transpose must be"),
        ({"values": ["paid", "incurred"]}, "one value column"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(gr.DataError, match=message):
        read(WIDE, **options)


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (LONG + "\nYear,Reserve,Error\n2021,20,5\n2022,70,9\n", "A10:C11"),
        (LONG + "\nIncurred\n" + LONG.replace("100", "105"), "A10:C16"),
        (LONG + "\n" + WIDE, "A9:D12"),
        (WIDE + "\n\n2020,170\n2021,181\n2022,201", "A6:B8"),
        (WIDE + "\n,330,310,170", "B5:D5"),
        ("Link ratios\nYear,12,24\n2020,1.5,1.13\n2021,1.45\n\n" + WIDE, "A2:C4"),
        ("Year,2021,2022\n2020,5,6\n2021,7,8\n\n" + WIDE, "A1:C3"),
        ("100,150,170\n110,160\n120\n330,310,170", "A4:C4"),
    ],
)
def test_the_triangle_is_taken_and_the_rest_is_named(text, left_out):
    with pytest.warns(gr.ReserveWarning, match=left_out):
        close(read(text).to_array(), PAID)


@pytest.mark.parametrize(
    "text",
    [
        WIDE.replace("\n2021", "\n\n2021"),
        WIDE.replace("\n2021", "\nYear,12,24,36\n2021"),
        "Year,,12,,24,36\n2020,,100,,150,170\n2021,,110,,160\n2022,,120",
        LONG.replace(",", ",,"),
        LONG.replace("2021,1", "\nPage two\norigin,dev,paid\n2021,1"),
        WIDE.replace("\n2020", "\n\n,USD,USD,USD\n2020"),
        "2020,100,150,170\n2021,110,160\n2022,120",
        WIDE.replace("202", "2\u00a002"),
        "100,150,170\n110,160,0\n120,0,0",
        "12\t24\t36\n2020\t100\t150\t170\n2021\t110\t160\tNA\n2022\t120\tNA\tNA",
        "0,12,24,36\n2020,100,150,170\n2021,110,160\n2022,120",
        "AY     12   24   36\n2020  100  150  170\n2021  110  160\n2022  120",
        "AY,1,2,3\nN-2,100,150,170\nN-1,110,160\nN,120",
        "Dev,2020,2021,2022\n12,100,110,120\n24,150,160\n36,170",
        ",2020,2021,2022\n2020,100\n2021,150,110\n2022,170,160,120",
        "Development year,1,2,3\n1,100,150,170\n2,110,160\n3,120",
        "Année de survenance,Délai de développement,Montant\n" + CELLS,
        "Anfalljahr,Abwicklungsjahr,Zahlung\n" + CELLS,
        "Año de ocurrencia,Desarrollo,Pagos\n" + CELLS,
        "Anno di accadimento,Anno di sviluppo,Pagato\n" + CELLS,
        "Ano de origem,Desenvolvimento,Valor\n" + CELLS,
        *(f"Year,dev,{name}\n{CELLS}" for name in ("Loss", "Claim number", "Paid to date")),
    ],
)
def test_one_table_in_many_shapes(text):
    close(read(text).to_array(), PAID)


def test_numbered_segments_may_have_blank_rows_between_them():
    book = read("co,Year,12,24\n1,2020,100,150\n1,2021,110\n\n2,2020,1,2\n2,2021,3", by="co")
    assert book.sum().latest().tolist() == [152, 113]


def test_transpose_overrides_the_labels():
    text = ",1,2,3\n1,100,110,120\n2,150,160\n3,170"
    close(read(text, transpose=True).to_array(), PAID)
    with pytest.raises(gr.DataError, match="is a long one"):
        read(LONG, transpose=True)


def test_a_corner_that_the_amounts_do_not_settle_warns():
    with pytest.warns(gr.ReserveWarning, match="may name the rows or the columns"):
        read("Development year,1,2,3\n1,100,110,121\n2,111,122\n3,123")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,a,b,c\n2020,100,150,170\n2021,110,160\n2022,120", "'a', 'b', 'c' are not ages"),
        (",1,2,3\nfirst,100,150,170\nsecond,110,160\nthird,120", "are not periods"),
        ("1,100,150,170\n2,110,160\n3,120", "Column A counts in steps of one"),
        ("AY,1,2,3\n17,100,150,170\n20,110,160\n31,120", "not periods or evenly spaced"),
    ],
)
def test_labels_that_are_not_periods_warn(text, message):
    with pytest.warns(gr.ReserveWarning, match=message):
        close(read(text).to_array(), PAID)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AY,1,2,3\n2020,100,150,170\n2021,110,#N/A,#N/A\n2022,120,#N/A,#N/A", "'#N/A' in row 3"),
        ("AY     12   24   36\n2020       150  170\n2021  110  160\n2022  120", "Row 2 leaves"),
        (WIDE.replace("2021", "2O21"), "'2O21' in row 3"),
        (WIDE.replace("2022", "Current"), "'Current' in row 4"),
        (
            "line,AY,dev,Claim number\n"
            + "".join(f"{k},{x}\n" for k in "ab" for x in CELLS.split()),
            r"by=\['line'\]",
        ),
        (CELLS, "No header was found"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(gr.DataError, match=message):
        read(text)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("rows", [[30], [30, 31], [30, 38]])
@pytest.mark.parametrize("column", [0, 3])
def test_no_row_is_lost_to_a_quotation_mark(large, rows, column, monkeypatch):
    if large:
        monkeypatch.setattr(delimited, "_LARGE_BYTES", 0)
        monkeypatch.setattr(delimited, "_FIRST_ROWS", 6)
    lines = [["a", "2021-03-10", "2021-06-10", "seen", "$100"] for _ in range(40)]
    for row in rows:
        lines[row][column] = '"urgent'
    with pytest.raises(gr.DataError, match="Row 32 has a quotation mark"):
        read("Ref,Loss date,Payment date,Note,Amount\n" + csv(lines), cumulative=False)


def test_another_table_far_down_a_large_file_is_not_taken_for_data(monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE_BYTES", 0)
    monkeypatch.setattr(delimited, "_FIRST_ROWS", 4)
    text = LONG + "\nYear,Age,Reserve\n2021,3,5\n"
    with pytest.raises(gr.DataError, match=r"begins in row 9.*range='1:8'"):
        read(text)
    close(read(text, range="1:8").to_array(), PAID)


def test_too_many_columns_are_refused():
    with pytest.raises(gr.DataError, match=f"the limit is {limits.MAX_COLUMNS:,}"):
        read(",".join(["1"] * 400_000))
    ages = np.arange(1, limits.MAX_PERIODS + 3)
    with pytest.raises(gr.DataError, match=f"limit is {limits.MAX_PERIODS} periods"):
        read(csv([["AY", *ages], [2020, *ages * 7]]))
