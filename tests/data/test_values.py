"""Zeros, gaps, duplicates and other awkward values in a triangle."""

import pickle

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close, wide

NAN = np.nan
A = "100 150 170 175 / 110 170 190 / 120 175 / 130"


def long(*rows, columns=("origin", "dev", "paid")):
    return pd.DataFrame(list(rows), columns=list(columns))


SMALL = long((2020, 1, 100), (2020, 2, 150), (2021, 1, 110))


def test_a_zero_is_a_value_and_keeps_its_origin():
    tri = wide("100 150 170 / 110 160 / 0")
    assert (tri.shape, tri.valuation) == ((3, 3), 2022)
    assert tri.latest().to_dict() == {2020: 170, 2021: 160, 2022: 0}


def test_development_from_zero_has_increments_but_no_ratio():
    tri = wide("0 50 60 / 100 150 / 120")
    close(tri.to_array(cumulative=False)[0], [0, 50, 10])
    close(tri.link_ratios()["1-2"], [NAN, 1.5, NAN])


def test_negative_values_are_kept():
    tri = wide("-10 50 45 / 100 150 / 120")
    close(tri.to_array(cumulative=False)[0], [-10, 60, -5])


def test_the_increments_that_touch_a_gap_are_unknown():
    tri = wide("100 . 170 175 / 110 170 190 / 120 175 / 130")
    close(tri.to_array(cumulative=False)[0], [100, NAN, NAN, 5])
    assert tri.latest()[2020] == 175
    assert "(origin 2020, dev 2)" in tri.notes[0]


def test_the_first_value_after_missing_diagonals_is_no_increment():
    tri = wide(". . 170 175 / . 170 190 / 120 175 / 130")
    close(tri.to_array(cumulative=False)[:2], [[NAN, NAN, NAN, 5], [NAN, NAN, 20, NAN]])


def test_a_missing_increment_leaves_later_totals_unknown():
    tri = wide("100 . 20 5 / 110 60 20 / 120 55 / 130", cumulative=False)
    close(tri.latest(), [NAN, 190, 175, 130])


def test_an_origin_behind_the_latest_diagonal_is_noted():
    [note] = wide("100 150 170 175 / 110 170 / 120 175 / 130").notes
    assert "stops short of the latest diagonal, 2023, for origin 2021" in note


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1), [2, 0, 3, 1]])
@pytest.mark.parametrize("columns", [slice(None), slice(None, None, -1)])
def test_zeros_in_exactly_the_lower_triangle_are_padding(rows, columns):
    table = wide(A).to_wide().fillna(0).iloc[rows, columns]
    tri = gr.Triangle.from_wide(table, cumulative=True)
    close(tri.to_array(), wide(A).to_array())
    assert tri.notes == ("The 6 zeros that fill the lower triangle are read as padding.",)


def test_padding_is_found_in_increments_and_in_run_off():
    close(wide("100 50 0 / 110 60 0 / 120 0 0", cumulative=False).to_array()[:, 2], [150, NAN, NAN])
    close(wide("10 15 17 18 / 11 17 19 0 / 12 18 0 0").latest(), [18, 19, 18])


def test_late_zero_increments_of_a_square_are_not_padding():
    tri = wide("100 50 5 / 110 60 0 / 120 70 0", cumulative=False)
    assert tri.valuation == 2024


def test_zeros_that_are_not_the_lower_triangle_are_doubted():
    with pytest.warns(gr.ReserveWarning, match=r"falls to 0 at \(origin 2021, dev 2\)"):
        wide("100 150 170 175 / 110 0 190 / 120 175 / 130")


@pytest.mark.parametrize("cumulative", [True, False])
def test_padding_in_a_long_table_is_doubted(cumulative):
    table = wide(A).to_wide(cumulative=cumulative).fillna(0)
    frame = table.reset_index().melt("origin", var_name="dev")
    with pytest.warns(gr.ReserveWarning, match="0 in every cell after 2023"):
        gr.Triangle(frame, cumulative=cumulative)


def test_duplicate_keys_are_named_with_the_column_that_splits_them():
    frame = long((2020, 1, 1), (2020, 2, 2), (2020, 2, 3)).assign(line=["a", "a", "b"])
    with pytest.raises(gr.DataError, match=r"origin 2020, dev 2.*rows 1, 2.*by=\['line'\]"):
        gr.Triangle(frame, cumulative=True)


def test_columns_that_end_at_different_ages_are_aligned_on_keys():
    tri = gr.Triangle(SMALL.assign(incurred=[180, NAN, 190]), cumulative=True)
    close(tri.to_array("incurred"), [[180, NAN], [190, NAN]])
    close(tri.latest("paid"), [150, 110])


@pytest.mark.parametrize("bad", [np.inf, "#DIV/0!", "inf", "1,5"])
def test_text_or_infinity_is_refused_with_row_and_column(bad):
    with pytest.raises(gr.DataError, match=r"'paid'.*in row 1"):
        gr.Triangle(SMALL.assign(paid=[100, bad, 110]), cumulative=True)


@pytest.mark.parametrize(("form", "word"), [(True, "cumulative"), (False, "incremental")])
def test_an_unstated_form_is_refused_and_a_wrong_one_doubted(form, word):
    frame = wide(A).to_frame(cumulative=form)
    with pytest.raises(gr.DataError, match=f"It looks {word}"):
        gr.Triangle(frame)
    with pytest.warns(gr.ReserveWarning, match=f"but looks {word}"):
        gr.Triangle(frame, cumulative=not form)


def test_the_form_may_differ_by_column():
    frame = SMALL.assign(count=[5, 2, 6])
    tri = gr.Triangle(frame, cumulative={"PAID": True, "count": False})
    assert (tri.latest("paid")[2020], tri.latest("count")[2020]) == (150, 7)


def test_names_are_found_in_any_letter_case():
    tri = gr.Triangle(SMALL.set_axis(["Origin", " DEV", "Paid "], axis=1), cumulative=True)
    assert tri.columns == ("Paid",)
    assert tri.latest("paid").tolist() == [150, 110]


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "string", object, "category"])
def test_column_types_do_not_matter(dtype):
    frame = pd.concat([SMALL, long((2021, 2, None))]).astype({"paid": "Int64"}).astype(dtype)
    close(gr.Triangle(frame, cumulative=True).to_array(), [[100, 150], [110, NAN]])


@pytest.mark.parametrize(
    "exposure", ["premium", {2021: 9, 2020: 8}, {"2020": 8, 2021.0: 9}, [8, 9], np.array([8, 9])]
)
def test_exposure_from_a_column_a_mapping_or_an_array(exposure):
    frame = SMALL.assign(premium=[8, NAN, 9])
    tri = gr.Triangle(frame, cumulative=True, values="paid", exposure=exposure)
    assert tri.exposure.to_dict() == {2020: 8, 2021: 9}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": "other"}, "varies within origin 2020"),
        ({"exposure": [1]}, "each of the 2 origins"),
        ({"exposure": {1999: 1}}, "not labelled by the origins"),
        ({"values": "loss"}, "no column 'loss'"),
        ({"values": []}, "a column each"),
        ({"values": "dev"}, "a column each"),
        ({"cumulative": "yes"}, "Say whether"),
        ({"cumulative": {"loss": True}}, "no value column"),
        ({"grain": "W"}, "A grain is"),
        ({"year_end": 13}, "year_end is a month"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gr.DataError, match=message):
        gr.Triangle(SMALL.assign(other=[1, 2, 3]), **{"cumulative": True} | options)


@pytest.mark.parametrize("table", [[], [1, 2], [[]], "abc", np.zeros((2, 2, 2)), pd.DataFrame()])
def test_what_is_no_wide_table_is_refused(table):
    with pytest.raises(gr.DataError):
        gr.Triangle.from_wide(table, cumulative=True)


def test_a_triangle_cannot_be_changed_through_what_goes_in_or_comes_out():
    frame, exposure = SMALL.astype(float), np.array([8.0, 9.0])
    tri = gr.Triangle(frame, cumulative=True, exposure=exposure)
    frame.iloc[:, 2], exposure[:] = 0.0, 0.0
    table = tri.to_wide()
    table.iloc[:] = 0.0
    with pytest.raises(ValueError, match="read-only"):
        tri.to_array()[0, 0] = 0
    copy = pickle.loads(pickle.dumps(tri))
    assert (copy.latest().tolist(), copy.exposure.tolist()) == ([150, 110], [8, 9])


def test_a_triangle_prints_as_a_triangle():
    assert repr(wide("1000 1500 / 1100")).splitlines() == [
        "paid (cumulative), 2 origins by 2 ages, valued at 2021",
        "dev         1      2",
        "origin",
        "2020    1,000  1,500",
        "2021    1,100",
    ]


def test_html_has_link_ratios_and_escapes_labels():
    table = pd.DataFrame([[100, 150], [110, NAN]], ["<b>x", "<i>y"], [1, 2])
    with pytest.warns(gr.ReserveWarning, match="not periods"):
        html = gr.Triangle.from_wide(table, cumulative=True, name="<script>")._repr_html_()
    assert "1.500" in html
    assert "&lt;b&gt;x" in html
    assert "&lt;script&gt;: link ratios" in html
    assert not any(tag in html for tag in ("<b>", "<i>", "<script>"))
