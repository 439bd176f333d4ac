import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmreserve as gr
from tests.support import close, load, reference, within_noise

NAMES = ["uk_motor", "taylor_ashe", "raa"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "options", [{"law": "normal"}, {"residual": "standardized"}, {"residual": "studentized"}]
)
def test_mack_is_within_four_percent_of_its_formula(name, options):
    res = gr.Mack(load(name)).fit()
    sim = gr.bootstrap(res, 20_000, rng=1, **options)
    close(sim.total["se"], res.total["se"], rtol=0.04)
    within_noise(sim, "reserve", res.total["reserve"])


@pytest.mark.parametrize("name", NAMES)
def test_macks_pairs_are_within_five_percent_of_the_formula(name):
    res = gr.Mack(load(name)).fit()
    close(gr.bootstrap(res, 20_000, method="pairs", rng=1).total["se"], res.total["se"], rtol=0.05)


@pytest.mark.parametrize("name", ["taylor_ashe", "raa"])
def test_odp_is_within_four_percent_of_r(name):
    sim = gr.bootstrap(gr.ODP(load(name)).fit(), 20_000, rng=1)
    r = reference(name)["bootstrap"]["gamma"]["total"]
    close(
        [*sim.total[["reserve", "se"]], sim.quantile(0.95)],
        [r["mean"], r["sd"], r["q95"]],
        rtol=0.04,
    )
    assert "negative margin" in sim.notes[-1]


def test_the_odps_pairs_have_the_estimation_error_of_the_formula():
    sim = gr.bootstrap(
        gr.ODP(load("taylor_ashe")).fit(), 20_000, method="pairs", process=False, rng=1
    )
    close(sim.total["se"], 2_773_841, rtol=0.03)


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
@pytest.mark.parametrize(
    "law", ["gamma", "normal", "lognormal", "poisson", "negative_binomial", "tweedie", "residual"]
)
def test_every_process_law_gives_the_analytic_process_error(model, law):
    res = model(load("uk_motor")).fit()
    sim = gr.bootstrap(res, 10_000, parameter=False, process=law, rng=1)
    within_noise(sim, "se", res.total["process_se"])
    within_noise(sim, "reserve", res.total["reserve"])


@pytest.mark.parametrize(
    "law", ["gamma", "normal", "lognormal", "poisson", "negative_binomial", "tweedie"]
)
@pytest.mark.parametrize("conditional", [True, False])
def test_every_parametric_law_gives_the_analytic_estimation_error(law, conditional):
    res = gr.Mack(load("uk_motor")).fit()
    sim = gr.bootstrap(res, 10_000, law=law, conditional=conditional, process=False, rng=1)
    within_noise(sim, "se", res.total["parameter_se"])
    assert sim.total["process_se"] == 0


def test_cells_shared_out_from_one_gamma_have_their_own_gamma_law():
    res = gr.ODP(load("taylor_ashe")).fit()
    flows = gr.bootstrap(res, 20_000, parameter=False, rng=1).cashflow_draws
    for period, mean in res.cashflow().items():
        assert (
            stats.kstest(flows[period], stats.gamma(mean / res.scale, scale=res.scale).cdf).pvalue
            > 1e-4
        )


def test_dispersion_groups_use_each_groups_pearson_statistic():
    res = gr.ODP(load("taylor_ashe")).fit()
    table = res.influence().assign(squares=res.resid("pearson") ** 2)
    early = table.index.get_level_values("dev") <= 3
    phi = [
        part["squares"].sum() / (1 - part["leverage"]).sum()
        for part in (table[early], table[~early])
    ]
    future = (res.predict(cumulative=False) * res.triangle.to_wide().isna()).sum()
    sim = gr.bootstrap(res, 20_000, parameter=False, dispersion=[[1, 2, 3], range(4, 11)], rng=1)
    within_noise(
        sim, "se", np.sqrt(phi[0] * future.iloc[:3].sum() + phi[1] * future.iloc[3:].sum())
    )
    assert "Dev 10 has no residual" in " ".join(
        gr.bootstrap(res, 10, dispersion="dev", rng=1).notes
    )


def test_monte_carlo_errors_match_the_spread_between_seeds():
    res = gr.ODP(load("uk_motor")).fit()
    sims = [gr.bootstrap(res, 2000, rng=seed) for seed in range(60)]
    figures = pd.DataFrame([[*sim.total[["reserve", "se"]], sim.quantile(0.95)] for sim in sims])
    close(
        figures.std(),
        np.mean([sim.mc_error(0.95) for sim in sims], axis=0),
        rtol=4 / np.sqrt(2 * 59),
    )


def test_quantiles_and_tvar_follow_from_the_draws():
    sim = gr.bootstrap(gr.ODP(load("uk_motor")).fit(), 1000, rng=1)
    totals = np.sort(sim.draws.sum(axis=1))
    close(
        [sim.quantile(0.9), sim.tvar(0.9), sim.tvar(0)],
        [np.quantile(totals, 0.9), totals[900:].mean(), totals.mean()],
    )
    close(sim.quantile([0.5, 0.9], by="origin").T, sim.draws.quantile([0.5, 0.9]))


def test_the_seed_of_an_unseeded_run_repeats_it():
    res = gr.Mack(load("uk_motor")).fit()
    for rng in (None, np.random.default_rng(5)):
        sim = gr.bootstrap(res, 50, rng=rng)
        assert sim.draws.equals(gr.bootstrap(res, 50, rng=sim.seed).draws)


def test_the_progress_bar_goes_to_standard_error(capsys):
    res = gr.Mack(load("uk_motor")).fit()
    gr.bootstrap(res, 50, rng=1)
    assert capsys.readouterr() == ("", "")
    gr.bootstrap(res, 50, rng=1, progress=True)
    assert "Bootstrap" in capsys.readouterr().err


def test_a_few_extreme_replicates_get_a_warning():
    with pytest.warns(gr.ReserveWarning, match="extreme replicates"):
        gr.bootstrap(gr.Mack(load("raa")).fit(), 20_000, conditional=False, rng=1)


@pytest.mark.parametrize("name", ["taylor_ashe", "mw2008"])
def test_rereserving_is_within_five_percent_of_merz_wuthrich(name):
    sim = gr.bootstrap(gr.Mack(load(name)).fit(), 20_000, horizon=1, rng=1)
    close(sim.reserves["se"], reference(name)["cdr"]["by_origin"]["one_year_se"], rtol=0.05)
    close(sim.total["se"], reference(name)["cdr"]["total"]["one_year_se"], rtol=0.05)


@pytest.mark.parametrize(
    "model", [gr.Mack, gr.ODP, lambda t: gr.GLM("C(origin) + dev + log(dev)", t)]
)
def test_rereserving_equals_a_fresh_fit_of_the_longer_triangle(model):
    tri = load("uk_motor")
    res = model(tri).fit()
    _, flows = next(gr.bootstrap(res, 2, horizon=1, rng=1)._run.cells())
    table, cells = tri.to_array(cumulative=False).copy(), res.future
    arrives = cells.position("calendar") == 8
    table[cells.origin[arrives], cells.dev[arrives]] = flows["total"][arrives, 0]
    fresh = model(gr.Triangle.from_wide(table, cumulative=False)).fit()
    close(flows["total"][~arrives, 0].sum(), fresh.total["reserve"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "at least 2"),
        ({"n": 10**9}, "past the limit"),
        ({"method": "tame"}, "method must be"),
        ({"method": "pairs", "residual": "pearson"}, "goes with method='residual'"),
        ({"method": "residual", "law": "gamma"}, "goes with method='parametric'"),
        ({"conditional": False}, "recursive"),
        ({"parameter": False, "process": False}, "nothing to draw"),
        ({"method": "pairs", "correlation": gr.CalendarAR1(0.2)}, "not 'pairs'"),
        ({"dispersion": [[1, 2]]}, "exactly one"),
        ({"rng": -1}, "rng is"),
        ({"horizon": 0}, "horizon"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gr.ModelError, match=message):
        gr.bootstrap(gr.ODP(load("uk_motor")).fit(), **options)


@pytest.mark.parametrize("rule", [{"latest": 1}, {"keep_latest": 3}, {"highest": 1}])
def test_exclusions_hold_in_the_one_year_view(rule):
    tri = gr.Triangle.from_wide(load("taylor_ashe").to_wide().iloc[:, :6], cumulative=True)
    res = gr.Mack(tri, exclude=gr.Exclude(**rule)).fit()
    sim = gr.bootstrap(res, 10_000, horizon=1, rng=1)
    within_noise(sim, "reserve", res.total["reserve"])
    close(sim.total["se"], res.one_year().total["se"], rtol=0.05)


def test_a_refit_that_drifts_on_expected_data_warns():
    tri = gr.Triangle(load("quarg_mack").to_frame().query("origin <= 4"), cumulative=True)
    with pytest.warns(gr.ReserveWarning, match="still moves the ultimate"):
        gr.bootstrap(gr.Munich(tri).fit(), 50, horizon=1, rng=1)
