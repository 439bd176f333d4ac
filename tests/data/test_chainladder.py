"""Agreement with chainladder-python, on its own objects and its own data files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.errors import quietly
from tests.support import close, load, wide

with quietly():
    cl = pytest.importorskip("chainladder")

pytestmark = pytest.mark.filterwarnings("ignore")

DATA = Path(cl.__file__).parent / "utils" / "data"
# Columns that hold one diagonal alone, from which no development can be estimated.
ONE_DIAGONAL = {
    "friedland_auto_freq_sev": ["Paid Claims"],
    "friedland_gl_insurer": ["Reported Claims"],
    "friedland_gl_self_insurer": ["Reported Claims", "Paid Claims"],
}


def their_ultimates(triangle):
    """Return chainladder's ultimates, in which NaN stands for zero."""
    return np.nan_to_num(cl.Chainladder().fit(triangle).ultimate_.values.ravel())


def our_ultimates(triangle, column=None):
    return gr.Mack(triangle, column, last_sigma=1.0).fit().reserves["ultimate"]


def test_from_chainladder():
    close(gr.Triangle.from_chainladder(cl.load_sample("raa")).to_array(), load("raa").to_array())
    for changed in (cl.load_sample("raa").cum_to_incr(), cl.load_sample("raa").dev_to_val()):
        close(gr.Triangle.from_chainladder(changed).to_array(), load("raa").to_array())


def test_mixed_grains_go_there_and_back():
    theirs = cl.load_sample("quarterly")
    ours = gr.Triangle.from_chainladder(theirs)
    close(ours.to_array("paid"), theirs["paid"].values[0, 0])
    back = ours.to_chainladder()
    close(back["paid"].values, theirs["paid"].values)
    assert (back.valuation_date, back.development_grain) == (theirs.valuation_date, "Q")


@pytest.mark.parametrize(
    ("origins", "options", "end"),
    [
        ([2020, 2021, 2022], {}, "2022-12-31"),
        ([2020, 2021, 2022], {"year_end": 6}, "2022-06-30"),
        (["2020H1", "2020H2", "2021H1"], {}, "2021-06-30"),
        (["2020Q3", "2020Q4", "2021Q1"], {}, "2021-03-31"),
        (["2020-11", "2020-12", "2021-01"], {}, "2021-01-31"),
    ],
)
def test_periods_zeros_and_exposure_go_there_and_back(origins, options, end):
    table = wide("10 50 60 / 0 150 / 120").to_wide().set_axis(origins)
    ours = gr.Triangle.from_wide(table, cumulative=True, exposure=[7, 8, 9], **options)
    theirs = ours.to_chainladder()
    assert theirs.valuation_date.normalize() == pd.Timestamp(end)
    back = gr.Triangle.from_chainladder(theirs)
    close(back.to_array(), table)
    assert back.exposure.to_dict() == dict(zip(origins, [7, 8, 9]))


def test_segments_make_a_portfolio():
    theirs = cl.load_sample("berqsherm")
    with pytest.raises(gr.DataError, match=r"Portfolio\.from_chainladder"):
        gr.Triangle.from_chainladder(theirs)
    book = gr.Portfolio.from_chainladder(theirs)
    assert (book.by, list(book)) == (("LOB",), ["Auto", "MedMal"])
    close(book.sum().to_array("Paid"), theirs["Paid"].sum().values[0, 0])


def test_what_cannot_be_converted_is_refused():
    with pytest.raises(gr.DataError, match="years or dates"):
        load("taylor_ashe").to_chainladder()
    for convert in (gr.Triangle.from_chainladder, gr.Portfolio.from_chainladder):
        with pytest.raises(gr.DataError, match="Expected a chainladder Triangle"):
            convert(pd.DataFrame())
        with pytest.raises(gr.DataError, match="projected ultimates"):
            convert(cl.Chainladder().fit(cl.load_sample("raa")).full_triangle_)


@pytest.mark.parametrize("path", sorted(DATA.glob("friedland_*.csv")), ids=lambda path: path.stem)
def test_friedland_files_give_the_same_ultimates(path):
    by = "Scenario" if "Scenario" in pd.read_csv(path, nrows=0) else None
    ours, theirs = gr.read(path, cumulative=True, by=by), cl.load_sample(path.stem)
    for key, triangle in ours.items() if by else [(None, ours)]:
        segment = theirs.loc[key] if by else theirs
        names = [x for x in triangle.columns if x in segment.columns and x.endswith(" Claims")]
        assert names
        for name in names:
            if name in ONE_DIAGONAL.get(path.stem, []):
                with pytest.raises(gr.ModelError):
                    our_ultimates(triangle, name)
            else:
                close(our_ultimates(triangle, name), their_ultimates(segment[name]))


def test_the_prism_listing_gives_the_same_ultimates():
    book = gr.read(DATA / "prism.csv", valuation="PaymentDate", values="Paid", by="Line")
    theirs = cl.Triangle(
        pd.read_csv(DATA / "prism.csv"),
        origin="AccidentDate",
        development="PaymentDate",
        index="Line",
        columns="Paid",
        cumulative=False,
    )
    theirs = theirs.grain("OYDY").incr_to_cum()
    assert list(book) == ["Auto", "Home"]
    for line, triangle in book.items():
        close(our_ultimates(triangle), their_ultimates(theirs.loc[line]))
    close(our_ultimates(book.sum()), their_ultimates(theirs.sum()))


def test_ages_that_end_inside_the_year_are_kept():
    table = wide("10 50 60 / 20 150 / 120").to_wide().set_axis([9, 21, 33], axis=1)
    theirs = gr.Triangle.from_wide(table, cumulative=True).to_chainladder()
    assert theirs.development.tolist() == [9, 21, 33]
    assert gr.Triangle.from_chainladder(theirs).devs.tolist() == [9, 21, 33]


def test_a_square_goes_there_and_back():
    square = wide("10 50 60 / 20 70 80 / 30 90 95")
    close(gr.Triangle.from_chainladder(square.to_chainladder()).to_array(), square.to_array())


def test_link_ratios_are_not_amounts():
    with pytest.raises(gr.DataError, match="link ratios"):
        gr.Triangle.from_chainladder(cl.load_sample("raa").link_ratio)
