"""Many triangles by key."""

import pickle

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close, wide

NAN = np.nan
BASE = wide("100 150 170 / 110 160 / 120", exposure=[1, 2, 3])
KEYS = [("home", 1), ("home", 2), ("motor", 1)]


@pytest.fixture
def frame():
    """Return three segments, with 1, 2 and 3 times the base amounts."""
    parts = [
        BASE.to_frame().assign(line=line, company=company, paid=lambda f, k=k: f["paid"] * k)
        for k, (line, company) in enumerate(KEYS, 1)
    ]
    return pd.concat(parts[::-1], ignore_index=True)


def book_of(frame, **options):
    return gr.Portfolio(frame, **{"by": ["line", "company"], "cumulative": True} | options)


def spoilt(frame):
    frame = frame.astype({"paid": object})
    frame.loc[0, "paid"] = "oops"
    with pytest.warns(gr.ReserveWarning, match="1 of 3 segments is left out") as caught:
        book = book_of(frame)
    assert len(caught) == 1
    return book


def test_a_portfolio_maps_keys_to_triangles(frame):
    book = book_of(frame)
    assert (list(book), book.by, dict(book.failed)) == (KEYS, ("line", "company"), {})
    assert book["home", 2].columns == ("paid",)
    assert book["home", 2].latest().tolist() == [340, 320, 240]
    assert list(book_of(frame[frame["company"] == 1], by="LINE", values="paid")) == [
        "home",
        "motor",
    ]
    with pytest.raises(TypeError):
        book["home", 3] = BASE


def test_a_bad_segment_does_not_stop_the_rest(frame):
    book = spoilt(frame)
    assert list(book) == KEYS[:2]
    assert "'oops' in row 0" in book.failed["motor", 1]
    assert ("motor", 1) not in book
    assert "Failed: ('motor', 1)" in repr(book)
    with pytest.raises(KeyError, match="oops"):
        book["motor", 1]


def test_a_mistyped_origin_spoils_only_its_segment(frame):
    frame.loc[5, "origin"] = 20223
    with pytest.warns(gr.ReserveWarning, match="20223 in row 5"):
        assert list(book_of(frame)) == KEYS[:2]


def test_many_doubts_give_one_warning():
    cells = gr.datasets.load("raa").to_frame()
    frame = pd.concat([cells.assign(company=k) for k in range(20)])
    with pytest.warns(gr.ReserveWarning, match="20 of 20 segments are doubtful") as caught:
        book = gr.Portfolio(frame, by="company", cumulative=False)
    assert len(caught) == 1
    assert "looks cumulative" in book[7].notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cumulative": None}, "^Say whether"),
        ({"by": "region"}, "no column 'region'"),
        ({"by": []}, "by names the columns"),
        ({"values": "loss"}, "no column 'loss'"),
        ({"grain": "W"}, "^A grain is"),
        ({"grain": "Q"}, "No segment makes a triangle"),
    ],
)
def test_faults_of_the_whole_table_are_raised(frame, options, message):
    with pytest.raises(gr.DataError, match=message):
        book_of(frame, **options)


def test_a_row_without_a_key_is_refused(frame):
    frame.loc[3, "line"] = None
    with pytest.raises(gr.DataError, match="'line' is empty in row 3"):
        book_of(frame)


def test_lags_from_zero_are_settled_by_the_whole_table(frame):
    frame["dev"] -= 1
    book = book_of(frame[(frame["line"] == "home") | (frame["dev"] > 0)])
    assert book["motor", 1].valuation == 2022


def test_sums(frame):
    book = book_of(frame)
    assert book.sum().latest().tolist() == [1020, 960, 720]
    assert book.sum().exposure.tolist() == [3, 6, 9]
    assert {key: t.latest()[2022] for key, t in book.sum("company").items()} == {1: 480, 2: 240}
    with pytest.raises(gr.DataError, match="must name parts of the key"):
        book.sum("region")


def test_a_sum_never_omits_a_failed_segment(frame):
    book = spoilt(frame).as_of(2021)
    with pytest.raises(gr.DataError, match=r"would lack \('motor', 1\)"):
        book.sum()
    with pytest.warns(gr.ReserveWarning, match="left out"):
        by_company = book.sum("company")
    assert (list(by_company), list(by_company.failed)) == ([2], [1])
    assert gr.Portfolio.from_triangles(book, by=book.by).sum().latest().tolist() == [450, 330]


def test_a_sum_is_unknown_where_a_segment_is():
    book = gr.Portfolio.from_triangles({"a": BASE, "b": wide("1 . 3 / 1 2 / 1")})
    with pytest.warns(gr.ReserveWarning, match=r"unknown in some segments at \(origin 2020, dev 2"):
        total = book.sum()
    close(total.to_array()[0], [101, NAN, 173])
    assert total.exposure is None


def test_increments_and_cumulative_values_add_up():
    book = gr.Portfolio.from_triangles({"a": BASE, "b": wide("3 2 1 / 3 2 / 3", cumulative=False)})
    assert book.sum().latest().tolist() == [176, 165, 123]


def test_unlike_segments_are_not_added_up():
    with pytest.raises(gr.DataError, match="do not both have origin 2022"):
        gr.Portfolio.from_triangles({"a": BASE, "b": BASE.as_of(2021)}).sum()
    with pytest.raises(gr.DataError, match="different columns"):
        gr.Portfolio.from_triangles({"a": BASE, "b": gr.datasets.load("raa")}).sum()


def test_as_of_lists_a_segment_that_began_later():
    book = gr.Portfolio.from_triangles({"new": BASE, "old": gr.datasets.load("raa")})
    with pytest.warns(gr.ReserveWarning, match="no values as early as 1985"):
        early = book.as_of(1985)
    assert (early["old"].shape, list(early.failed)) == ((5, 5), ["new"])


def test_the_long_table_and_a_pickle_lose_nothing(frame):
    expected = frame.sort_values(["line", "company", "origin", "dev"], ignore_index=True)
    table = pickle.loads(pickle.dumps(book_of(frame))).to_frame()
    assert table.columns.tolist() == ["line", "company", "origin", "dev", "paid", "exposure"]
    pd.testing.assert_frame_equal(table, expected[table.columns], check_dtype=False)


@pytest.mark.parametrize("triangles", [{}, {"a": 1}, {("a", 1): BASE}, [BASE]])
def test_from_triangles_checks_its_mapping(triangles):
    with pytest.raises(gr.DataError):
        gr.Portfolio.from_triangles(triangles)


def test_segments_of_a_listing_share_a_grid_and_fail_alone():
    rows = [
        ("a", "2020-02-01", "2021-12-31", 5),
        ("b", "2021-03-01", "2021-04-01", 7),
        ("c", "2015-03-01", "2014-04-01", 9),
        ("d", "2021-03-01", "never", 9),
        ("e", "2021-03-01", "soon", 9),
    ]
    frame = pd.DataFrame(rows, columns=["line", "loss", "paid", "amount"])
    with pytest.warns(gr.ReserveWarning, match="3 of 5 segments are left out"):
        book = gr.Portfolio.from_claims(
            frame, by="line", origin="loss", valuation="paid", values="amount"
        )
    close(book["a"].to_array(), [[0, 5], [0, NAN]])
    close(book["b"].to_array(), [[0, 0], [7, NAN]])
    assert "Row 2 is dated before its loss" in book.failed["c"]
    assert "'soon' in row 4" in book.failed["e"]
    assert "never" not in book.failed["e"]


def test_a_line_that_began_later_may_be_taken_as_zero():
    late = wide("1 2 / 3", exposure=[10, 20]).to_frame().assign(origin=lambda f: f["origin"] + 1)
    book = gr.Portfolio.from_triangles({"new": gr.Triangle(late, cumulative=True), "old": BASE})
    with pytest.raises(gr.DataError, match="missing='zero'"):
        book.sum()
    total = book.sum(missing="zero")
    close(total.to_array(), [[100, 150, 170], [111, 162, NAN], [123, NAN, NAN]])
    assert total.exposure.to_dict() == {2020: 1, 2021: 12, 2022: 23}
    assert total.notes == ("Segment 'new' is taken as zero in origin 2020.",)


LISTING = pd.DataFrame(
    {
        "line": ["a", "a", "b", "b"],
        "loss": ["2022-02-01", "2022-05-01"] * 2,
        "paid": ["2022-06-30", "2022-08-01"] * 2,
        "amount": [1, 20, 3, 400],
    }
)
BY_QUARTER = {"by": "line", "origin": "loss", "valuation": "paid", "grain": "Q", "as_of": "2022Q2"}


def test_each_segment_notes_its_own_later_rows():
    book = gr.Portfolio.from_claims(LISTING, values="amount", **BY_QUARTER)
    totals = [notes[0].split()[-1] for notes in (book["a"].notes, book["b"].notes, book.notes)]
    assert totals == ["20.00.", "400.00.", "420.00."]


def test_exposure_by_segment_and_origin(frame):
    index = pd.MultiIndex.from_product(
        [pd.period_range("2022Q1", periods=2, freq="Q"), ["a", "b"]], names=["quarter", "line"]
    )
    book = gr.Portfolio.from_claims(LISTING, exposure=pd.Series([5, 6, 7, 8], index), **BY_QUARTER)
    assert [tri.exposure.tolist() for tri in book.values()] == [[5, 7], [6, 8]]
    premiums = {(*key, 2020 + i): 10 * k + i for k, key in enumerate(KEYS) for i in range(3)}
    assert book_of(frame, exposure=premiums)["motor", 1].exposure.tolist() == [20, 21, 22]
