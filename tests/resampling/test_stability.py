"""The default stays sane on thin and quarterly data, and no run is far off in silence."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.errors import collected
from tests.support import close, doubts_allowed, load, shared, wide, within_noise

TA = load("taylor_ashe")
THIN = "5 100 150 170 175 / 40 120 190 200 / 1 160 200 / 25 110 / 10"


def splice(scenario):
    frame = pd.read_csv(shared("data/splice.csv")).query("scenario == @scenario")
    with doubts_allowed():
        tri = gr.Triangle(frame.drop(columns="scenario"), cumulative=True).as_of("2019Q4")
        return gr.ODP(tri, "paid").fit()


def test_taylor_ashe_gets_the_textbook_residual_bootstrap():
    res = gr.ODP(TA).fit()
    default, named = (gr.bootstrap(res, 200, method=method, rng=1) for method in (None, "residual"))
    assert default.draws.equals(named.draws)


def test_a_sum_near_zero_switches_the_default_and_is_named():
    res = gr.ODP(wide(THIN)).fit()
    with collected() as warned:
        sim = gr.bootstrap(res, 2000, rng=1)
    assert "origin 2020 to 2023 at dev 1" in warned[0]
    assert sim.summary().settings["scheme"] == "parametric (lognormal)"
    assert (sim.draws >= 0).all(axis=None)


def test_a_named_scheme_is_run_as_named():
    with doubts_allowed():
        sim = gr.bootstrap(gr.ODP(wide(THIN)).fit(), 50, method="residual", rng=1)
    assert sim.summary().settings["scheme"].startswith("residual")


@pytest.mark.parametrize("method", [None, "residual"])
@pytest.mark.parametrize("text", ["0 50 60 / 100 150 / 120", "0 52 61 / 103 149 / 120"])
def test_an_absurd_run_is_refused(text, method):
    with doubts_allowed(), pytest.raises(gr.ModelError, match="absurd"):
        gr.bootstrap(gr.ODP(wide(text)).fit(), method=method, rng=1)


@pytest.mark.parametrize("scenario", range(1, 6))
def test_quarterly_books_get_a_sane_default(scenario):
    res = splice(scenario)
    with pytest.warns(gr.ReserveWarning, match="a dispersion for each age"):
        sim = gr.bootstrap(res, 1000, rng=1)
    close(sim.total["reserve"], res.total["reserve"], rtol=0.05)
    assert sim.total["se"] < 2 * res.total["se"]


def test_many_extreme_replicates_do_not_pass_in_silence():
    with collected() as said:
        try:
            gr.bootstrap(splice(3), 1000, law="poisson", rng=1)
        except gr.ModelError as error:
            said.append(str(error))
    assert any("extreme" in text or "absurd" in text for text in said)


def test_a_ratio_that_makes_most_of_sigma_is_named():
    with pytest.warns(gr.ReserveWarning, match=r"ends at \(origin 2020, dev 2\) makes 100%"):
        gr.Mack(wide("1 1500 1700 1750 / 1100 1700 1900 / 1200 1750 / 1300")).fit()


def test_an_origin_of_zeros_warns_in_the_odp_too():
    with pytest.warns(gr.ReserveWarning, match="zero throughout origin 2023"):
        gr.ODP(wide("100 150 170 175 / 110 170 190 / 120 175 / 0")).fit()


def test_trimming_by_rank_does_not_calm_the_data():
    trim = gr.Exclude(highest=1, lowest=1)
    res = gr.Mack(TA, exclude=trim).fit()
    close(res.factors["sigma"], gr.Mack(TA).fit().factors["sigma"])
    ratios = TA.link_ratios().iloc[:9, 0]
    kept = ratios.sort_values().index[1:-1]
    close(res.factors["factor"].iloc[0], np.average(ratios[kept], weights=TA.to_wide()[1][kept]))
    close(res.total["se"], 2.49e6, rtol=0.02)  # the true error, on squares from this fit
    within_noise(gr.bootstrap(res, 5000, rng=1), "se", res.total["se"])
    assert gr.check_model(res, n=1000)["passed"].all()
    with pytest.warns(gr.ReserveWarning, match="calmer than they are"):
        gr.ODP(TA, exclude=trim).fit()


@pytest.mark.parametrize("method", ["residual", "parametric", "pairs", "wild"])
def test_a_gees_future_goes_with_its_past(method):
    res = gr.GEE("paid ~ C(origin) + C(dev)", TA, correlation=gr.OriginExchangeable(0.5)).fit()
    sim = gr.bootstrap(res, 2000, method=method, rng=1)
    close(sim.total["se"], 2.45e6, rtol=0.02, atol=4 * sim.mc_error()["se"])


def test_a_robust_gee_resamples_its_clusters_or_says_that_it_does_not():
    structure = gr.OriginExchangeable(0.2)
    res = gr.GEE("paid ~ dev + log(dev)", TA, correlation=structure, covariance="robust").fit()
    sim = gr.bootstrap(res, 2000, rng=1)
    assert sim.summary().settings["scheme"] == "wild (by origin)"
    # The scheme restores what the plain sandwich lacks on ten clusters, a tenth or so.
    ratio = sim.param_draws.std() / res.regressions["paid"].bse
    assert ratio.between(0.95, 1.25).all()
    with pytest.warns(gr.ReserveWarning, match="not the fit's robust covariance"):
        gr.bootstrap(res, 10, method="residual", rng=1)


def test_a_variance_from_few_degrees_of_freedom_warns():
    counts = load("three_triangles")
    for thin in (gr.Schnieper(load("schnieper")), gr.ThreeTriangle(counts.as_of(8))):
        with pytest.warns(gr.ReserveWarning, match="may hold only 80%"):
            gr.bootstrap(thin.fit(), 10, rng=1)
    sim = gr.bootstrap(gr.ThreeTriangle(counts).fit(), 10, rng=1)
    assert "degrees of freedom, and" not in " ".join(sim.notes)
