"""Terms such as C(origin) are coded without patsy, and must come out as patsy codes them."""

import numpy as np
import pandas as pd
import patsy
import pytest

import glmreserve as gr
from glmreserve.regression.formula.plain import Coding, Periods, coding_of
from glmreserve.regression.formula.terms import terms_of
from glmreserve.regression.formula.vocabulary import Vocabulary
from tests.support import load


def quarterly():
    i, j = np.indices((6, 6))
    values = np.where(i + j < 6, 50.0 + i - j**2, np.nan)
    origins = [f"{2020 + k // 4}Q{k % 4 + 1}" for k in range(6)]
    wide = pd.DataFrame(values, origins, 3 * np.arange(1, 7))
    return gr.Triangle.from_wide(wide, cumulative=False, name="paid")


@pytest.mark.parametrize("tri", [load("uk_motor"), quarterly()], ids=["annual", "quarterly"])
@pytest.mark.parametrize("text", ["C(origin) + C(dev)", "C(dev) + C(calendar) + C(origin)"])
def test_periods_have_patsys_columns_and_names(tri, text):
    seen = ~np.isnan(tri.to_array())
    # Neither the first origin nor one of the ages has a cell, so the levels have gaps.
    seen[0] = seen[:, 2] = False
    cells, vocabulary = tri.cells(seen), Vocabulary(tri)
    products = [term.factors for term in terms_of(text).terms]
    ours = coding_of(products, vocabulary, cells, cells[:0], text)
    by_patsy = Coding(products, vocabulary, cells, text)
    assert isinstance(ours, Periods)
    expected = patsy.dmatrix(text, vocabulary.table(cells, []))
    assert np.array_equal(ours.array(cells), expected)
    assert ours.names(cells) == by_patsy.names(cells)
    assert ours.owners == by_patsy.owners


def test_a_period_that_was_never_observed_is_named():
    with pytest.raises(gr.ModelError, match=r"C\(calendar\) has no value for calendar 2014"):
        gr.GLM("paid ~ C(dev) + C(calendar)", load("uk_motor")).fit()
