"""Listings of transactions."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close

NAN = np.nan


def add_up(rows, **options):
    frame = pd.DataFrame(rows, columns=["loss", "paid", "amount"])
    options = {"origin": "loss", "valuation": "paid", "values": "amount"} | options
    return gr.Triangle.from_claims(frame, **options)


def daily(first, last):
    return [(day, day, 1) for day in pd.date_range(first, last)]


ROWS = [
    ("2020-03-14", "2020-05-01", 100),
    ("2020-03-14", "2020-05-01", 10),
    ("2020-11-20", "2022-02-15", 5),
    ("2022-01-17", "2022-12-31", 70),
]


def test_rows_are_summed_and_empty_periods_are_zero():
    tri = add_up(ROWS)
    close(tri.to_array(cumulative=False), [[110, 0, 5], [0, 0, NAN], [70, NAN, NAN]])
    assert (tri.origins.tolist(), tri.devs.tolist()) == ([2020, 2021, 2022], [12, 24, 36])


def test_rows_are_counted_without_values():
    assert add_up(ROWS, values=None).latest("count").tolist() == [3, 0, 1]


def test_rows_after_the_valuation_are_left_out_with_a_note():
    tri = add_up(ROWS, as_of=2021)
    close(tri.to_array(), [[110, 110], [0, NAN]])
    assert "2 rows after 2021-12 are left out; their 'amount' adds up to 75.00" in tri.notes[0]


@pytest.mark.parametrize(("grain", "dev_grain"), ["YY", "YQ", "YM", "QQ", "QM", "MM"])
def test_the_sums_are_those_of_a_pivot_table(grain, dev_grain):
    rng = np.random.default_rng(3)
    loss = pd.Series(
        pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(1090, size=900), "D")
    )
    paid = loss + pd.to_timedelta(rng.integers(500 * 24, size=900), "h")
    amount = pd.Series(rng.normal(100, 80, 900))
    origin = loss.dt.to_period(grain)
    first = origin.dt.start_time.dt.to_period(dev_grain)
    lag = paid.dt.to_period(dev_grain).astype("int64") - first.astype("int64")
    expected = amount[paid < "2023"].groupby([origin, lag]).sum().unstack()
    rows = list(zip(loss, paid, amount))
    tri = add_up(rows, grain=grain, dev_grain=dev_grain, as_of=2022)
    expected = expected.reindex(index=sorted(set(origin)), columns=range(tri.shape[1])).fillna(0)
    close(np.nan_to_num(tri.to_array(cumulative=False)), expected)


@pytest.mark.parametrize(
    "style", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%S"]
)
def test_dates_in_any_spelling(style):
    rows = [(*(pd.Timestamp(day).strftime(style) for day in row[:2]), row[2]) for row in ROWS]
    assert add_up(rows, grain="Q").latest().loc[lambda x: x > 0].to_dict() == {
        "2020Q1": 110,
        "2020Q4": 5,
        "2022Q1": 70,
    }


def test_day_and_month_order_is_asked_for_only_where_it_matters():
    rows = [("01/02/2020", "03/12/2020", 5), ("04/05/2021", "06/12/2021", 7)]
    assert add_up(rows).latest().tolist() == [5, 7]
    with pytest.raises(gr.DataError, match="dayfirst"):
        add_up(rows, grain="Q")
    assert add_up(rows, grain="Q", dayfirst=True).latest()["2021Q2"] == 7


def test_regraining_a_listing_equals_adding_it_up_by_year():
    close(add_up(ROWS, grain="Q").regrain("Y").to_array(), add_up(ROWS).to_array())


def test_a_fiscal_year():
    tri = add_up(ROWS[:3], year_end="March", as_of=2022)
    assert tri.origins.tolist() == [2020, 2021]
    close(tri.to_array(cumulative=False), [[0, 110, 0], [0, 5, NAN]])


def test_origins_may_be_years_or_split_years():
    close(add_up([(2020, "2021-12-05", 4)]).to_array(), [[0, 4]])
    close(add_up([("2020/21", "2021-03-05", 4)], year_end=3).to_array(), [[4]])
    with pytest.raises(gr.DataError, match="spans more than one period"):
        add_up([(2020, "2021-12-05", 4)], grain="Q")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("2021-05-02", "2021-05-01", 1), "Row 4 is dated before its loss"),
        (("2021-02-30", "2021-05-01", 1), "'2021-02-30' in row 4"),
        ((None, "2021-05-01", 1), "'loss' is empty in row 4"),
        (("2021-01-20", "20223-05-01", 1), "'20223-05-01' in row 4"),
        (("2021-01-20", "2021-05-01", "x"), "'x' in row 4"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(gr.DataError, match=message):
        add_up([*ROWS, row])


def test_a_blank_amount_is_doubted():
    with pytest.warns(gr.ReserveWarning, match="blank in row 4"):
        assert add_up([*ROWS, ("2021-01-20", "2021-05-01", None)]).latest().sum() == 185


def test_a_date_far_from_all_others_is_doubted():
    rows = [
        *daily("2020-01-01", "2021-12-31"),
        (pd.Timestamp("2021"), pd.Timestamp("2031-12-31"), 1),
    ]
    with pytest.warns(gr.ReserveWarning, match="in row 731, years from any other"):
        add_up(rows)


def test_a_partial_first_origin_is_named():
    with pytest.warns(gr.ReserveWarning, match="Origin 2020 is partial"):
        add_up(daily("2020-09-01", "2021-12-31"))


def test_a_partial_last_diagonal_is_not_moved_to_the_end_of_the_year():
    with pytest.warns(gr.ReserveWarning, match="at ages 9, 21"):
        tri = add_up(daily("2020-01-01", "2021-09-30"))
    close(tri.to_array(), [[274, 366], [273, NAN]])


def test_a_partial_month_is_left_out_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="stops on 2021-01-10"):
        assert add_up(daily("2020-01-01", "2021-01-10")).latest().tolist() == [366]
