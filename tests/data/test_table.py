import pytest

import glmreserve as gr
from tests.support import wide


def test_the_table_has_positions_increments_and_exposure():
    tri = wide("100 150 170 / 110 170 / 120", exposure=[5, 6, 7])
    assert tri.table().to_dict("list") == {
        "origin": [1, 1, 1, 2, 2, 3],
        "dev": [1, 2, 3, 1, 2, 1],
        "calendar": [1, 2, 3, 2, 3, 3],
        "paid": [100, 50, 20, 110, 60, 120],
        "exposure": [5, 5, 5, 6, 6, 7],
    }
    assert tri.table(future=True).to_dict("list") == {
        "origin": [2, 3, 3],
        "dev": [3, 2, 3],
        "calendar": [4, 4, 5],
        "exposure": [6, 7, 7],
    }


def test_an_increment_that_touches_a_gap_has_no_row():
    table = wide("100 . 170 175 / 110 170 190 / 120 175 / 130").table()
    assert table.query("origin == 1")[["dev", "paid"]].to_numpy().tolist() == [[1, 100], [4, 5]]


def test_a_column_named_like_a_key_is_refused():
    with pytest.raises(gr.DataError, match="rename"):
        gr.Triangle.from_wide([[1, 2], [1]], cumulative=True, name="calendar").table()
