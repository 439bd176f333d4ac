import numpy as np
import pytest
from scipy import special, stats

import glmreserve as gr
from glmreserve.regression.laws import NEAR_GAMMA, from_normal
from glmreserve.resampling import common
from tests.support import close, doubts_allowed, load


@pytest.fixture(scope="module")
def mack():
    return gr.Mack(load("uk_motor")).fit()


@pytest.mark.parametrize("by", ["cell", "calendar"])
def test_clean_triangles_are_flagged_at_the_stated_rate(mack, by):
    runs, rate = 250, 0.2
    flags = [
        gr.sensitivity(gr.Mack(tri).fit(), by=by, false_alarm=rate, n=0, rng=k)["flagged"].any()
        for k, tri in enumerate(mack.simulate(runs, rng=1))
    ]
    close(np.mean(flags), rate, atol=4 * np.sqrt(rate * (1 - rate) / runs))


@pytest.mark.parametrize(
    ("cell", "baseline"),
    [((2009, 2), 1.0), ((2008, 3), 0.93), ((2010, 4), 0.52), ((2008, 5), 0.14)],
)
def test_a_break_is_found_at_least_as_often_as_by_the_largest_studentised_residual(
    mack, cell, baseline
):
    with doubts_allowed():
        tables = [
            gr.sensitivity(gr.Mack(tri).fit(), n=0, rng=1)
            for tri in mack.simulate(30, cell=cell, mean=1.5, rng=1)
        ]
    assert (
        np.mean([table["flagged"][cell] and table["surprise"].idxmax() == cell for table in tables])
        >= baseline
    )


def test_common_random_numbers_keep_noise_out_of_the_changes(mack):
    table = gr.sensitivity(mack, method="parametric", rng=1)
    exact = gr.Mack(mack.triangle, exclude=[(2008, 5)]).fit().total["se"] - mack.total["se"]
    # Independent runs of 1,000 would differ by about se / sqrt(1000), or 45.
    close(table.loc[(2008, 5), "se_change"], exact, atol=15)
    assert table.loc[(2007, 7), "note"].startswith("Cannot be left out")


def test_cells_that_a_fit_needs_stay_in_and_are_named():
    table = gr.sensitivity(gr.ODP(load("uk_motor")).fit(), by="origin", n=50, rng=1)
    assert "(origin 2009, dev 1)" in table.loc[2009, "note"]
    assert np.isfinite(table["reserve_change"].iloc[:-1]).all()


def test_simulated_triangles_have_the_models_moments_and_the_break():
    res = gr.ODP(load("uk_motor")).fit()
    fitted = res.influence()["fitted"]
    drawn = np.array(
        [
            tri.to_array(cumulative=False)
            for tri in res.simulate(2000, calendar=2009, mean=1.5, spread=2, rng=1)
        ]
    )
    for (i, j), mean, spread in (((1, 1), 1.5, 2), ((1, 2), 1, 1)):
        mu = fitted[2007 + i, j + 1]
        sd = spread * np.sqrt(res.scale * mu)
        close(drawn[:, i, j].mean(), mean * mu, atol=4 * sd / 2000**0.5)
        close(drawn[:, i, j].std(), sd, rtol=4 / 4000**0.5)
    assert np.isnan(drawn[:, 6, 1:]).all()


@pytest.mark.parametrize(
    "options", [{"mean": 2}, {"origin": 2008, "calendar": 2009}, {"cell": (2013, 1)}]
)
def test_an_unclear_contamination_is_refused(mack, options):
    with pytest.raises(gr.ModelError, match="contaminate"):
        mack.simulate(**options)


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_changes_are_those_between_two_plain_bootstraps(model):
    tri, n = load("uk_motor"), 6000
    table = gr.sensitivity(model(tri).fit(), by="calendar", n=n, rng=1)
    cells = [(2007 + i, 6 - i) for i in range(5 + (model is gr.ODP))]
    fits = [model(tri).fit(), model(tri, exclude=cells).fit()]
    with doubts_allowed():
        whole, rest = (gr.bootstrap(fit, 10 * n, rng=k) for k, fit in enumerate(fits))
    row = table.loc[2012]
    close(row["reserve_change"], fits[1].total["reserve"] - fits[0].total["reserve"])
    # Shared numbers can only do better than independent runs of n.
    noise = 4 * np.sqrt(11) * np.hypot(whole.mc_error(0.95), rest.mc_error(0.95))
    close(row["se_change"], rest.total["se"] - whole.total["se"], atol=noise["se"])
    close(row["quantile_change"], rest.quantile(0.95) - whole.quantile(0.95), atol=noise["95%"])


def test_the_table_does_not_depend_on_what_is_kept(mack, monkeypatch):
    kept = gr.sensitivity(mack, by="origin", n=100, rng=1)
    monkeypatch.setattr(common, "_MOST_BYTES", 0)
    assert kept.equals(gr.sensitivity(mack, by="origin", n=100, rng=1))


def test_measuring_from_another_column_changes_no_influence():
    res = gr.Mack(load("quarg_mack"), "incurred").fit()
    plain, restated = (gr.sensitivity(own, n=20, rng=1) for own in (res, res.against("paid")))
    assert plain.equals(restated)


def test_the_quick_gamma_quantiles_are_within_a_hundredth_of_a_deviation():
    z = np.tile(np.linspace(-3, 3, 61), (6, 1))
    cv = np.array([[0.001], [0.05], [0.2], [0.21], [1.0], [4.0]])
    exact = stats.gamma.ppf(special.ndtr(z), cv**-2, scale=cv**2)
    for sign in (1, -1):
        found = from_normal(NEAR_GAMMA, np.full(z.shape, 1.0 * sign), cv**2, sign * z)
        close((sign * found - exact) / cv, np.zeros(z.shape), atol=0.01)
