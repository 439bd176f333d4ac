"""Shapes, period labels, grains and valuations."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close, doubts_allowed, wide

NAN = np.nan
VALUES = [[100, 150, 170], [110, 160, NAN], [120, NAN, NAN]]


def labelled(origins, devs=(1, 2, 3), **options):
    """Build the triangle from a shuffled long table, so that only the labels give the order."""
    cells = [(origins[i], devs[j], VALUES[i][j]) for i in range(3) for j in range(3 - i)]
    frame = pd.DataFrame(cells, columns=["origin", "dev", "paid"]).iloc[[4, 1, 5, 2, 0, 3]]
    return gr.Triangle(frame, cumulative=True, **options)


def valued(origins, dates, **options):
    cells = [(origins[i], dates[i + j], VALUES[i][j]) for i in range(3) for j in range(3 - i)]
    frame = pd.DataFrame(cells, columns=["origin", "at", "paid"])
    return gr.Triangle(frame, valuation="at", cumulative=True, **options)


def monthly(first="2020-01", months=36):
    """Return a triangle in which every month of every origin pays 1."""
    origins = pd.period_range(first, periods=months, freq="M")
    rows = [[1.0] * (months - i) for i in range(months)]
    table = pd.DataFrame([r + [NAN] * (months - len(r)) for r in rows], origins)
    return gr.Triangle.from_wide(table, cumulative=False)


@pytest.mark.parametrize(
    ("text", "shape", "valuation"),
    [
        ("1 2 / 1 2 / 1 2 / 1", (4, 2), 2023),
        ("1 2 3 4 / 1 2 3", (2, 4), 2023),
        ("1 2 3 4 5 / 1 2 3 4 / 1 2 3", (3, 5), 2024),
        ("1 2 3 / 1 2 3 / 1 2 3", (3, 3), 2024),
        ("1", (1, 1), 2020),
    ],
)
def test_any_shape_works(text, shape, valuation):
    tri = wide(text)
    assert (tri.shape, tri.valuation, tri.notes) == (shape, valuation, ())


@pytest.mark.parametrize(
    "devs",
    [
        (0, 1, 2),
        (1, 2, 3),
        (12, 24, 36),
        (0, 12, 24),
        ("12", "24", "36"),
        (1.0, 2.0, 3.0),
        ("12 months", "24 months", "36 months"),
        ("Dev 0", "Dev 1", "Dev 2"),
    ],
)
def test_development_in_any_spelling(devs):
    tri = labelled([2020, 2021, 2022], devs)
    close(tri.to_array(), VALUES)
    assert tri.valuation == 2022


def test_ages_from_six_months_end_in_june():
    tri = labelled([2020, 2021, 2022], (6, 18, 30))
    close(tri.to_array(), VALUES)
    assert tri.as_of("2021-06-30").latest().to_dict() == {2020: 150, 2021: 110}
    assert tri.as_of("2021-06-29").latest().to_dict() == {2020: 100}


def test_ages_are_in_numeric_order():
    ages = [str(12 * k) for k in range(1, 12)]
    frame = pd.DataFrame({"origin": 2010, "dev": ages, "paid": range(1, 12)}).sort_values("dev")
    close(gr.Triangle(frame, cumulative=True).to_array(), [range(1, 12)])


@pytest.mark.parametrize(
    "dates",
    [
        [2020, 2021, 2022],
        ["2020-12-31", "2021-12-31", "2022-12-31"],
        ["31/12/2020", "31/12/2021", "31/12/2022"],
        ["2020Q4", "2021Q4", "2022Q4"],
        ["Dec-20", "Dec-21", "Dec-22"],
        ["2021-01-01", "2022-01-01", "2023-01-01"],
        pd.to_datetime(["2020-12-31", "2021-12-31", "2022-12-31"]),
    ],
)
def test_valuations_in_any_spelling(dates):
    tri = valued([2020, 2021, 2022], dates)
    close(tri.to_array(), VALUES)
    assert (tri.devs.tolist(), tri.valuation) == ([12, 24, 36], 2022)


@pytest.mark.parametrize(
    ("origins", "valuation"),
    [
        ([2020, 2021, 2022], 2022),
        (["AY2020", "AY2021", "AY2022"], 2022),
        (["2022Q3", "2022Q4", "2023Q1"], "2023Q1"),
        (["Q3 2022", "Q4 2022", "Q1 2023"], "2023Q1"),
        ([20223, 20224, 20231], "2023Q1"),
        (["2022H2", "2023H1", "2023H2"], "2023H2"),
        (["2022-11", "2022-12", "2023-01"], "2023-01"),
        ([202211, 202212, 202301], "2023-01"),
        (["Nov-22", "Dec-22", "Jan-23"], "2023-01"),
        (["2019/20", "2020/21", "2021/22"], "2021/22"),
        (["2009-10", "2010-11", "2011-12"], "2011/12"),
        (["2022-07-01", "2022-10-01", "2023-01-01"], "2023Q1"),
        (["2022-09-30", "2022-12-31", "2023-03-31"], "2023Q1"),
        (["01/07/2022", "01/10/2022", "01/01/2023"], "2023Q1"),
        (["07/01/2022", "10/01/2022", "01/01/2023"], "2023Q1"),
        ([dt.date(year, 1, 1) for year in (2020, 2021, 2022)], 2022),
        ([43831, 44197, 44562], 2022),
        (list(pd.period_range("2022Q3", periods=3, freq="Q")), "2023Q1"),
        (list(pd.date_range("2020", periods=3, freq="YS", tz="Asia/Tokyo")), 2022),
        ([9, 10, 11], 11),
        (["Year 9", "Year 10", "Year 11"], 11),
    ],
)
def test_origins_are_understood_and_shown_as_given(origins, valuation):
    tri = labelled(origins)
    close(tri.to_array(), VALUES)
    assert (tri.origins.tolist(), tri.valuation) == (origins, valuation)


def test_day_and_month_order_is_asked_for_when_nothing_settles_it():
    origins = ["02/03/2020", "02/03/2021", "02/03/2022"]
    with pytest.raises(gr.DataError, match="dayfirst"):
        labelled(origins)
    assert labelled(origins, dayfirst=True).as_of("2021-02-28").shape == (1, 1)
    with pytest.raises(gr.DataError, match="Write them all one way"):
        labelled(["31/01/2020", "01/31/2021", "31/01/2022"])


@pytest.mark.parametrize("devs", [range(1, 10), range(3, 28, 3)])
def test_annual_origins_with_quarterly_development(devs):
    rows = [list(range(1, n + 1)) + [NAN] * (9 - n) for n in (9, 5, 1)]
    tri = gr.Triangle.from_wide(pd.DataFrame(rows, [2020, 2021, 2022], devs), cumulative=True)
    assert tri.valuation == "2022Q1"
    assert tri.as_of("2021Q2").latest().to_dict() == {2020: 6, 2021: 2}


def test_fiscal_years_are_named_for_their_end():
    tri = valued([2020, 2021, 2022], ["2020-03-31", "2021-03-31", "2022-03-31"], year_end="March")
    assert tri.devs.tolist() == [12, 24, 36]
    assert tri.as_of(2021).latest().to_dict() == {2020: 150, 2021: 110}


def test_split_years_take_their_end_from_the_valuations():
    tri = valued(["2019/20", "2020/21", "2021/22"], ["2020-03-31", "2021-03-31", "2022-03-31"])
    assert tri.devs.tolist() == [12, 24, 36]


def test_a_partial_last_diagonal_is_named_and_not_taken_as_whole():
    dates = ["2019-12-31", "2020-12-31", "2021-12-31", "2022-06-30"]
    cells = [(2019 + i, date, 1 + j) for i in range(4) for j, date in enumerate(dates[i:])]
    with pytest.warns(gr.ReserveWarning, match="2022-06-30, covers 6 months"):
        tri = gr.Triangle(pd.DataFrame(cells), origin=0, valuation=1, cumulative=True)
    assert tri.latest().to_dict() == {2019: 3, 2020: 2, 2021: 1}


@pytest.mark.parametrize(
    ("origins", "devs", "message"),
    [
        ([2020, 2021, 20223], (1, 2, 3), "20223 in row 5"),
        ([2020, 2021, "Prior"], (1, 2, 3), "'Prior' in row 5"),
        ([2020, 2021, 2202], (1, 2, 3), "2202 in row 5"),
        ([2020, 2021, 2122], (1, 2, 3), "jump from 2021 to 2122"),
        ([2020, 2021, None], (1, 2, 3), "empty in row 5"),
        ([2020, 2021, 2022], (1, 2, "Ult"), "'Ult' in row 2"),
        ([2020, 2021, 2022], (1, 2, "9" * 30), "'9+' in row 2"),
        ([2020, 2021, 2022], (-1, 0, 1), "-1 in row"),
        ([2020, 2021, 2022], (2020, 2021, 2022), "before it begins"),
    ],
)
def test_bad_keys_are_refused_by_name(origins, devs, message):
    with pytest.raises(gr.DataError, match=message):
        labelled(origins, devs)


def test_as_of_cuts_origins_ages_and_exposure():
    tri = labelled([2020, 2021, 2022], exposure=[7, 8, 9]).as_of(2021)
    close(tri.to_array(), [[100, 150], [110, NAN]])
    assert (tri.valuation, tri.exposure.tolist()) == (2021, [7, 8])
    with pytest.raises(gr.DataError, match="as early as 2019"):
        tri.as_of(2019)
    with pytest.raises(gr.DataError, match="not clearly a calendar period"):
        tri.as_of("yesterday")


def test_as_of_counts_periods_where_origins_are_not_dates():
    assert labelled([1, 2, 3]).as_of("2").latest().to_dict() == {1: 150, 2: 110}


def test_regraining_keeps_totals_by_either_route():
    # Twelve origin months pay 12 + 11 + ... + 1 in their first year, and 144 in each later one.
    expected = [[78, 222, 366], [78, 222, NAN], [78, NAN, NAN]]
    for tri in (monthly().regrain("Y"), monthly().regrain("Q").regrain("Y")):
        close(tri.to_array(), expected)
        assert (tri.origins.tolist(), tri.devs.tolist()) == ([2020, 2021, 2022], [12, 24, 36])
    close(monthly().regrain("Y", dev_grain="Q").to_array()[2, :4], [6, 21, 45, 78])


def test_regraining_keeps_a_fiscal_anchor():
    quarters = monthly("2020-02").regrain("Q", year_end=1)
    for tri in (quarters.regrain("Y"), monthly("2020-02").regrain("Y", year_end="Jan")):
        assert tri.latest().to_dict() == {2021: 366, 2022: 222, 2023: 78}


def test_regraining_names_a_partial_first_origin():
    with pytest.warns(gr.ReserveWarning, match="Origin 2020 is partial"):
        tri = monthly("2020-07", 30).regrain("Y")
    close(tri.to_array()[:, 0], [21, 78, 78])


def test_regraining_aligns_diagonals_on_a_valuation_inside_the_year():
    with pytest.warns(gr.ReserveWarning, match="at ages 6, 18, 30"):
        tri = monthly(months=30).regrain("Y")
    assert tri.latest().sum() == 30 * 31 / 2


def test_regraining_adds_up_exposure():
    frame = monthly().to_frame().assign(exposure=2.0)
    with doubts_allowed():
        assert gr.Triangle(frame, cumulative=True).regrain("Y").exposure.tolist() == [24] * 3


def test_periods_cannot_be_split():
    with pytest.raises(gr.DataError, match="cannot be split"):
        labelled([2020, 2021, 2022]).regrain("Q")
    with pytest.raises(gr.DataError, match="cut through"):
        monthly().regrain("Q").regrain("Y", year_end=5)


@pytest.mark.parametrize(
    "origins",
    [
        ["2022T3", "2022T4", "2023T1"],
        ["T3 2022", "T4 2022", "T1 2023"],
        [2022.3, 2022.4, 2023.1],
        ["2022.3", "2022.4", "2023.1"],
    ],
)
def test_quarters_in_other_spellings(origins):
    assert labelled(origins).valuation == "2023Q1"


def test_years_with_fractions_are_not_taken_for_years():
    with pytest.raises(gr.DataError, match="years with fractions"):
        labelled([2022.25, 2022.5, 2022.75])
    with pytest.raises(gr.DataError, match="may count quarters or months"):
        labelled([2022.1, 2022.2, 2022.3])
    assert labelled([2022.1, 2022.2, 2022.3], grain="M").valuation == "2022-03"


@pytest.mark.parametrize(("first", "year_end"), [("2019-12", 11), ("2019-07", 6)])
def test_regraining_keeps_the_year_end_of_quarters(first, year_end):
    years = monthly(first).regrain("Q", year_end=year_end).regrain("Y")
    assert years.latest().to_dict() == {2020: 366, 2021: 222, 2022: 78}


def test_pandas_quarters_state_their_year_end():
    quarters = monthly("2019-12").regrain("Q", year_end=11).to_wide()
    quarters.index = pd.period_range("2020Q1", periods=12, freq="Q-NOV")
    years = gr.Triangle.from_wide(quarters, cumulative=True).regrain("Y")
    assert years.latest().to_dict() == {2020: 366, 2021: 222, 2022: 78}


def test_the_length_of_a_lone_origin_is_noted():
    frame = pd.DataFrame({"origin": "2022-01-01", "at": ["2022-03-31", "2022-06-30"], "x": [1, 2]})
    assert "taken to last a year" in gr.Triangle(frame, valuation="at", cumulative=True).notes[0]
    assert gr.Triangle(frame, valuation="at", cumulative=True, grain="Q").notes == ()


def test_as_of_says_which_origin_is_not_over():
    tri = monthly(months=33).regrain("Y", dev_grain="Q")
    for period, origins in (("2021Q1", ["2021"]), ("2021Q4", []), ("2022Q3", ["2022"])):
        notes = tri.as_of(period).notes
        assert [note.split()[1] for note in notes if "is not over" in note] == origins


@pytest.mark.parametrize("day", ["start", "end"])
def test_exposure_by_date_is_aligned_with_quarters(day):
    dates = pd.period_range("2022Q1", periods=4, freq="Q").to_timestamp(how=day)
    exposure = pd.Series([7, 8, 9, 10], dates)[::-1]
    tri = labelled(["2022Q1", "2022Q2", "2022Q3"], exposure=exposure)
    assert tri.exposure.tolist() == [7, 8, 9]
    with pytest.raises(gr.DataError, match="more than one amount for the same origin"):
        labelled([2020, 2021, 2022], exposure=exposure)


def test_a_missing_origin_warns_that_it_gets_no_reserve():
    frame = gr.datasets.load("uk_motor").to_frame().query("origin != 2010")
    with pytest.warns(gr.ReserveWarning, match="between 2009 and 2011, so nothing is reserved"):
        gr.Triangle(frame, cumulative=True)
