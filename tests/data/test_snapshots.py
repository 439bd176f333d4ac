"""Loss runs, with a row for each claim at each valuation, and listings of numbered periods."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.data.sheets import NAN, read
from tests.support import close

ROWS = [
    ("a", "2021-02-10", "2021-12-31", 50),
    ("a", "2021-02-10", "2022-12-31", 80),
    ("a", "2021-02-10", "2023-12-31", 90),
    ("b", "2022-03-15", "2022-12-31", 60),
    ("b", "2022-03-15", "2023-12-31", 100),
    ("c", "2023-01-25", "2023-12-31", 70),
]
KEYS = {"origin": "loss", "valuation": "at", "values": "paid"}


def frame(rows):
    return pd.DataFrame(rows, columns=["claim", "loss", "at", "paid"])


def snapshots(rows, **options):
    return gr.Triangle.from_claims(
        frame(rows), **KEYS | {"cumulative": True, "claim": "claim"} | options
    )


def test_a_closed_claim_keeps_its_last_value():
    tri = snapshots([("d", "2021-05-01", "2021-12-31", 7), *ROWS[::-1]])
    close(tri.to_array(), [[57, 87, 97], [60, 100, NAN], [70, NAN, NAN]])
    assert "keep their last value: 1 of them" in tri.notes[0]


def test_totals_are_those_of_a_filled_pivot_table():
    rng = np.random.default_rng(1)
    dates = pd.date_range("2020-03-31", "2022-12-31", freq="QE")
    losses = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(1090, size=80), "D")
    rows = [
        (claim, loss, date, rng.integers(1000))
        for claim, loss in enumerate(losses)
        for date in dates[dates >= loss][: rng.integers(1, 9)]
    ]
    by_claim = frame(rows).pivot(index="claim", columns="at", values="paid").ffill(axis=1)
    expected = by_claim.groupby(losses.year).sum()
    tri = snapshots(rows, dev_grain="Q")
    for k, (_, totals) in enumerate(expected.iterrows()):
        close(tri.to_array()[k, : 12 - 4 * k], totals.iloc[4 * k :])


def test_diagonals_before_the_first_snapshot_are_unknown():
    close(snapshots(ROWS[1:]).to_array(), [[NAN, 80, 90], [60, 100, NAN], [70, NAN, NAN]])


def test_a_missing_snapshot_is_not_taken_as_no_movement():
    with pytest.warns(gr.ReserveWarning, match="No snapshot is dated 2022-12"):
        tri = snapshots([row for row in ROWS if row[2] != "2022-12-31"])
    close(tri.to_array(), [[50, NAN, 90], [NAN, 100, NAN], [70, NAN, NAN]])


def test_snapshots_on_the_first_of_a_month_close_the_one_before():
    rows = [(claim, loss, f"{int(at[:4]) + 1}-01-01", paid) for claim, loss, at, paid in ROWS]
    assert snapshots(rows).latest().to_dict() == {2021: 90, 2022: 100, 2023: 70}


def test_as_of_and_counts():
    assert snapshots(ROWS, as_of=2022).latest().tolist() == [80, 60]
    assert snapshots(ROWS, values=None).latest().tolist() == [1, 1, 1]


def test_a_corrected_loss_date_moves_the_whole_claim():
    rows = [*ROWS[:4], ("b", "2021-12-15", "2023-12-31", 100), ROWS[5]]
    with pytest.warns(gr.ReserveWarning, match="claim in row 3 another origin"):
        close(snapshots(rows).to_array()[:2], [[50, 140, 190], [0, 0, NAN]])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([*ROWS, ROWS[1]], {}, "Rows 1, 6 have the same 'claim'"),
        ([*ROWS, (None, *ROWS[1][1:])], {}, "'claim' is empty in row 6"),
        (ROWS, {"claim": None}, "need both cumulative=True and claim="),
        (ROWS, {"as_of": "2023-06"}, "No snapshot is dated 2023-06"),
        (ROWS, {"cumulative": "yes"}, "True or False"),
        (ROWS, {"valuation": None}, "either valuation= or dev="),
    ],
)
@pytest.mark.filterwarnings("ignore:The data end with")
def test_faults_are_named(rows, options, message):
    with pytest.raises(gr.DataError, match=message):
        snapshots(rows, **options)


def test_adding_snapshots_up_as_transactions_warns():
    with pytest.warns(gr.ReserveWarning, match="looks like totals to date"):
        gr.Triangle.from_claims(frame(ROWS), **KEYS)


def test_each_segment_has_its_own_claim_numbers():
    both = pd.concat([frame(ROWS).assign(line="x"), frame(ROWS[:2]).assign(line="y")])
    book = gr.Portfolio.from_claims(both, by="line", cumulative=True, claim="claim", **KEYS)
    assert [tri.latest().tolist() for tri in book.values()] == [[90, 100, 70], [80, 0, 0]]


def test_a_loss_run_by_accident_year_with_an_unusual_heading():
    rows = [f"{claim},{loss[:4]},{at[:4]},{paid}" for claim, loss, at, paid in ROWS]
    text = "\n".join(["Dossier,AY,CY,paid", *rows, "z,2021,2021,7"])
    for options in ({"claim": "dossier"}, {"layout": "snapshots"}):
        assert read(text, **options).latest().tolist() == [97, 100, 70]


@pytest.mark.parametrize("later", [{"valuation": "at"}, {"dev": "lag"}])
def test_numbered_periods_fill_a_whole_grid(later):
    rows = frame([("a", 1, 1, 5), ("b", 1, 1, 6), ("a", 1, 4, 2), ("c", 3, 4, 7), ("d", 4, 4, 9)])
    rows["lag"] = rows["at"] - rows["loss"]
    tri = gr.Triangle.from_claims(rows, origin="loss", values="paid", **later)
    expected = [[11, 0, 0, 2], [0, 0, 0, NAN], [0, 7, NAN, NAN], [9, NAN, NAN, NAN]]
    close(tri.to_array(cumulative=False), expected)
    early = gr.Triangle.from_claims(rows, origin="loss", values="paid", as_of=3, **later)
    assert early.latest().to_dict() == {1: 11}
