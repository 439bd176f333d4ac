import pickle

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close, doubts_allowed, load, within_noise

LLOYDS = gr.Triangle(load("lloyds").to_frame().assign(exposure=12_000.0), cumulative=True)
PAID = gr.Mack(LLOYDS, "paid").fit()
INCURRED = gr.Mack(LLOYDS, "incurred").fit().against("paid")
ODP = gr.ODP(LLOYDS, "paid").fit()
BF = gr.BornhuetterFerguson(LLOYDS, "paid", loss_ratio=0.8, loss_ratio_cv=0.1).fit()
YOUNG = pd.Series(np.linspace(0, 1, 10), LLOYDS.origins)
WEIGHTS = pd.DataFrame({"bf": YOUNG, "paid": (1 - YOUNG) / 2, "incurred": (1 - YOUNG) / 2})
FITS = {"paid": PAID, "incurred": INCURRED, "bf": BF}
N = 3000


def ultimates(fits):
    return pd.DataFrame({name: fit.reserves["ultimate"] for name, fit in fits.items()})


def same_error(one, other):
    """Hold two standard errors to four of their Monte Carlo errors."""
    noise = np.hypot(one.mc_error()["se"], other.mc_error()["se"])
    assert abs(one.total["se"] - other.total["se"]) < 4 * noise


def test_ultimates_are_weighted_by_origin_and_cash_flows_add_up():
    res = gr.blend(FITS, WEIGHTS.iloc[::-1])
    close(res.reserves["ultimate"], (ultimates(FITS) * WEIGHTS).sum(axis=1))
    close(res.reserves["latest"], LLOYDS.latest("paid"))
    close(res.cashflow(by="origin").sum(axis=1), res.reserves["reserve"])
    close(pickle.loads(pickle.dumps(res)).reserves["reserve"], res.reserves["reserve"])


def test_cash_flows_and_present_values_of_paid_members_are_weighted_with_their_tails():
    with doubts_allowed():
        curve = gr.Mack(LLOYDS, "paid", tail="exponential").fit()
    factor = gr.ODP(LLOYDS, "paid", tail=1.05).fit()
    res = gr.blend({"curve": curve, "factor": factor}, [0.25, 0.75])
    close(res.cashflow(), (curve.cashflow() / 4).add(0.75 * factor.cashflow(), fill_value=0))
    present = [fit.discount(0.04).total["reserve"] for fit in (res, curve, factor)]
    close(present[0], present[1] / 4 + 0.75 * present[2])


@pytest.mark.parametrize("options", [{}, {"method": "pairs"}, {"method": "wild"}, {"horizon": 1}])
@pytest.mark.parametrize("name", list(FITS))
def test_a_model_blended_with_itself_gains_nothing(name, options):
    twice = gr.blend({"a": FITS[name], "b": FITS[name]}, [0.5, 0.5])
    same_error(*(gr.bootstrap(res, N, rng=1, **options) for res in (twice, FITS[name])))


def test_twins_get_the_same_pseudo_data_priors_and_tails():
    res = gr.BornhuetterFerguson(
        LLOYDS, "paid", loss_ratio=0.8, loss_ratio_cv=0.1, tail=gr.Tail(1.05, se=0.02)
    ).fit()
    draws = gr.bootstrap(gr.blend({"a": res, "b": res}, [0.5, 0.5]), 50, rng=1).param_draws
    assert draws["a: tail"].std() > 0.01
    close(draws.filter(regex="^a: "), draws.filter(regex="^b: "))


@pytest.mark.parametrize("method", ["residual", "parametric", "pairs", "wild"])
def test_all_the_weight_on_one_member_gives_its_own_range(method):
    res = gr.blend({"odp": ODP, "incurred": INCURRED}, [0, 1])
    same_error(*(gr.bootstrap(own, N, method=method, rng=1) for own in (res, INCURRED)))


def test_each_replicate_is_the_blend_of_real_refits():
    known = gr.BornhuetterFerguson(LLOYDS, "paid", loss_ratio=0.8).fit()
    sim = gr.bootstrap(gr.blend(FITS | {"bf": known}, WEIGHTS), 100, process=False, rng=1)
    close(sim.apply(lambda fit: fit.reserves["reserve"], n=3), sim.draws[:3], rtol=1e-6)


def test_the_public_checks_pass_with_columns_tails_and_exclusions():
    with doubts_allowed():
        latest = gr.Mack(LLOYDS, "paid", exclude=gr.Exclude(keep_latest=5), tail=1.02).fit()
    table = gr.check_model(gr.blend(FITS | {"paid": latest}, WEIGHTS))
    assert table["passed"].all(), table[~table["passed"]]["note"].tolist()


def test_a_blend_goes_into_aggregate_and_is_scaled_and_discounted():
    res = gr.blend(FITS, WEIGHTS)
    both = gr.aggregate({"a": res, "b": res}, 500, rng=1)
    close(both.draws["a"], both.draws["b"])
    sim = gr.bootstrap(res, N, rng=1)
    within_noise(sim.discount(0.03), "reserve", res.discount(0.03).total["reserve"])
    close(sim.scale_to(res.reserves["reserve"]).reserves["reserve"], res.reserves["reserve"])


def test_members_follow_the_triangle_in_a_sensitivity_study():
    res = gr.blend({"paid": PAID, "odp": ODP}, [0.5, 0.5])
    moved = gr.sensitivity(res, by="calendar", n=50, rng=1).loc[5].iloc[0]
    cells = [(origin, 6 - origin) for origin in range(1, 6)]
    without = [gr.Mack(LLOYDS, "paid", exclude=cells[:4]), gr.ODP(LLOYDS, "paid", exclude=cells)]
    close(moved, np.mean([own.fit().total["reserve"] for own in without]) - res.total["reserve"])


def test_mixed_meanings_warn_and_are_measured_from_paid():
    fits = {"incurred": gr.Mack(LLOYDS, "incurred").fit(), "paid": PAID}
    with pytest.warns(gr.ReserveWarning, match="measured from 'paid'"):
        res = gr.blend(fits, [0.5, 0.5])
    close(res.reserves["reserve"], ultimates(fits).mean(axis=1) - LLOYDS.latest("paid"))


@pytest.mark.parametrize(
    ("fits", "weights", "message"),
    [
        (FITS, WEIGHTS * 0.9, "add up to 1. In origin 1, .* 0.9"),
        (FITS, WEIGHTS.iloc[1:], "no number for origin 1"),
        (FITS, WEIGHTS[["bf", "paid"]], "for each of 'paid', 'incurred', 'bf'"),
        ({"a": PAID, "b": ODP}, {"a": YOUNG + 1, "b": -YOUNG}, "negative in origin 2"),
        ({"a": PAID, "b": gr.Mack(load("taylor_ashe")).fit()}, [0.5, 0.5], "different triangles"),
        ({"a": PAID, "b": ODP.discount(0.03)}, [0.5, 0.5], "'b' is a part or is discounted"),
        ([PAID, ODP], [0.5, 0.5], "mapping of names to fits"),
    ],
)
def test_bad_members_and_weights_are_refused(fits, weights, message):
    with pytest.raises(gr.ModelError, match=message):
        gr.blend(fits, weights)


def test_a_blend_rolls_forward_with_no_change_of_assumptions():
    def blended(tri):
        paid, incurred = (gr.Mack(tri, column).fit() for column in ("paid", "incurred"))
        return gr.blend({"paid": paid, "incurred": incurred.against("paid")}, [0.3, 0.7])

    earlier, later = blended(LLOYDS.as_of(9)), blended(LLOYDS)
    table = gr.roll_forward(earlier, later)
    close(table["assumptions"], 0 * table["later"], atol=1e-6)
    close(table["later"].iloc[-1], later.total["ultimate"])


def test_a_log_member_can_be_refitted_on_the_coming_year_of_another():
    tri = load("taylor_ashe")
    logged = gr.GLM("C(origin) + C(dev)", tri, family="lognormal").fit()
    res = gr.blend({"log": logged, "mack": gr.Mack(tri).fit()}, [0.5, 0.5])
    with doubts_allowed():
        year, whole = (gr.bootstrap(res, 1000, rng=1, horizon=k).total["se"] for k in (1, None))
    assert 0.5 * whole < year < whole


@pytest.mark.parametrize("first", [True, False])
def test_a_member_that_cannot_resample_its_residuals_changes_the_scheme_wherever_it_stands(first):
    with doubts_allowed():
        fragile = gr.ChainLadder(LLOYDS, "incurred").fit().against("paid")
        alone = gr.bootstrap(fragile, N, rng=1)
    fits = {"a": fragile, "b": PAID} if first else {"b": PAID, "a": fragile}
    with pytest.warns(gr.ReserveWarning, match="drawn from a lognormal law"):
        same_error(gr.bootstrap(gr.blend(fits, {"a": 1, "b": 0}), N, rng=1), alone)


def test_the_tail_of_a_member_on_another_column_keeps_its_timing_and_moves_no_refit():
    tailed = gr.Mack(LLOYDS, "incurred", tail=1.05).fit().against("paid")
    close(gr.blend({"a": PAID, "b": tailed}, [0, 1]).cashflow(), tailed.cashflow())
    drifts = []
    for incurred in (INCURRED, tailed):
        res = gr.blend({"a": PAID, "b": incurred}, [0.5, 0.5])
        with doubts_allowed():
            year = gr.bootstrap(res, 10, horizon=1, process=False, rng=1)
        drifts.append(year.total["reserve"] - res.total["reserve"])
    close(drifts[1], drifts[0], atol=0.005 * res.total["reserve"])


@pytest.mark.parametrize("two_tails", [False, True])
def test_a_tail_curve_is_refitted_one_year_on(two_tails):
    with doubts_allowed():
        curve = gr.Mack(LLOYDS, "paid", tail="exponential").fit()
        other = gr.Clark(LLOYDS, "paid").fit() if two_tails else ODP
        res = gr.blend({"curve": curve, "other": other}, [1, 0])
        same_error(*(gr.bootstrap(own, 600, horizon=1, rng=1) for own in (res, curve)))
