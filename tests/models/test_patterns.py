"""Patterns, and the methods on one."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmreserve as gr
from tests.contract import own
from tests.support import close, doubts_allowed, load, wide, within_noise

PREMIUM = 15_000 + 1500 * np.arange(7)
MOTOR = gr.Triangle.from_wide(
    load("uk_motor").to_wide(), cumulative=True, name="paid", exposure=PREMIUM
)
FACTORS = {1: 1.9, 2: 1.3, 3: 1.15, 4: 1.1, 5: 1.05, 6: 1.03}
RECENT = gr.Exclude(keep_latest=3)
BF = partial(gr.BornhuetterFerguson, loss_ratio=0.7)
SIBLINGS = [
    gr.ChainLadder,
    BF,
    partial(gr.Benktander, loss_ratio=0.7),
    partial(gr.CapeCod, trend=0.03, decay=0.8),
    partial(gr.ExpectedLoss, loss_ratio=0.9),
]


def reserves(model):
    return model.fit().reserves["reserve"]


def noted(res, text):
    return any(text in note for note in res.notes)


def quietly_wide(text, **options):
    with doubts_allowed():
        return wide(text, **options)


def quarters(count, exposure=100.0):
    """Return quarterly origins from 2020 that each pay 70 over twelve quarters."""
    paid = 70 * np.cumsum(np.arange(12, 0, -1)) / 78
    rows = [paid[np.minimum(np.arange(count - origin), 11)] for origin in range(count)]
    origins = pd.period_range("2020Q1", periods=count, freq="Q").astype(str)
    table = pd.DataFrame(map(pd.Series, rows), index=origins)
    table.columns = 3 * (table.columns + 1)
    return gr.Triangle.from_wide(table, cumulative=True, exposure=[exposure] * count)


@settings(max_examples=20)
@given(st.lists(st.floats(0.9, 5), min_size=2, max_size=5), st.floats(1, 1.5))
def test_the_three_forms_of_a_pattern_agree(factors, tail):
    pattern = gr.Pattern(dict(enumerate(factors, 1)), tail=tail)
    close(pattern.cumulative, np.cumprod([tail, *factors[::-1]])[::-1])
    for other in (
        gr.Pattern.from_cumulative(pattern.cumulative),
        gr.Pattern.from_shares(pattern.shares),
    ):
        close([*other.factors, other.tail], [*factors, tail])


@pytest.mark.parametrize(
    "model",
    [
        partial(gr.Mack, exclude=RECENT, tail="exponential"),
        partial(gr.Mack, alpha=0, factors={1: 2.0}, tail=gr.Tail("weibull", attachment_age=5)),
        gr.ODP,
        gr.Clark,
        own.OldMack,
    ],
)
def test_the_chain_ladder_on_a_fits_pattern_has_that_fits_ultimates(model):
    with doubts_allowed():
        res = model(MOTOR).fit()
    close(reserves(gr.ChainLadder(MOTOR, pattern=res.pattern)), res.reserves["reserve"], 1e-6)


def test_a_glms_pattern_is_that_of_its_coefficients_whatever_is_excluded():
    res = gr.ODP(MOTOR, exclude=RECENT).fit()
    shares = np.cumsum(np.exp([0, *res.regressions["paid"].params.filter(like="dev")]))
    close(res.pattern.shares, shares / shares[-1])


def test_the_default_chain_ladder_has_the_bootstrap_of_odp():
    ours, odp = (
        gr.bootstrap(model(MOTOR).fit(), 200, process=False, rng=1).draws
        for model in (gr.ChainLadder, gr.ODP)
    )
    close(ours, odp)


def test_an_odp_pattern_gives_odps_analytic_error():
    odp = gr.ODP(MOTOR).fit()
    sim = gr.bootstrap(gr.ChainLadder(MOTOR, pattern=odp.pattern).fit(), 4000, rng=1)
    within_noise(sim, "se", odp.total["se"])


@pytest.mark.parametrize("source", [gr.Mack, own.ChainLadder], ids=["batched", "looped"])
def test_a_pattern_of_the_same_triangle_is_refitted_and_its_selections_stay(source):
    pattern = source(MOTOR).fit().pattern.select({2: 1.3})
    draws = gr.bootstrap(BF(MOTOR, pattern=pattern).fit(), 30, rng=1).param_draws
    developed = draws.filter(like="pattern").cumsum(axis=1).to_numpy()
    theirs = gr.bootstrap(gr.Mack(MOTOR).fit(), 30, rng=1).param_draws["factor[1-2]"]
    close(developed[:, 1] / developed[:, 0], theirs, 1e-6)
    close(developed[:, 2] / developed[:, 1], 1.3)


def test_sensitivity_and_a_cut_refit_the_pattern():
    pattern = gr.Mack(MOTOR, exclude=RECENT).fit().pattern
    res = gr.ChainLadder(MOTOR, pattern=pattern).fit()
    without = gr.Mack(MOTOR, exclude=gr.Exclude(keep_latest=3, calendars=[2012])).fit()
    change = gr.sensitivity(res, by="calendar", n=10, rng=1).loc[2012, "reserve_change"]
    close(change, without.total["reserve"] - res.total["reserve"])
    cut = MOTOR.as_of(2011)
    close(reserves(gr.ChainLadder(cut, pattern=pattern)), reserves(gr.Mack(cut, exclude=RECENT)))


def test_one_year_on_the_pattern_is_refitted():
    mack = gr.Mack(MOTOR).fit()
    plain = gr.Pattern(mack.pattern.factors)
    refitted, held = (
        gr.bootstrap(BF(MOTOR, pattern=pattern).fit(), 2000, horizon=1, parameter=False, rng=1)
        for pattern in (mack.pattern, plain)
    )
    # The same diagonals are drawn, so only a refit can move the part that is still to come.
    assert refitted.total["se"] > 1.15 * held.total["se"]


def test_a_pattern_from_elsewhere_keeps_its_errors_or_is_taken_as_known():
    known = BF(MOTOR, pattern=gr.Pattern(FACTORS)).fit()
    assert noted(known, "The pattern has no standard errors, so it is taken as known")
    assert gr.bootstrap(known, 50, process=False, rng=1).total["se"] < 1e-6
    unsure = BF(MOTOR, pattern=gr.Pattern(FACTORS, se={1: 0.2})).fit()
    # Only the last origin has step 1 ahead, and 1 / f is lognormal with the same cv as f.
    cv = 0.2 / 1.9
    se = 0.7 * PREMIUM[-1] / np.prod(list(FACTORS.values())) * (1 + cv**2) * cv
    within_noise(gr.bootstrap(unsure, 4000, process=False, rng=1), "se", se)
    book = gr.Mack(load("taylor_ashe")).fit()
    close(book.pattern.se, book.factors["se"])
    assert noted(BF(MOTOR, pattern=book.pattern).fit(), "keeps its own standard errors")


def test_a_pattern_that_outlasts_the_triangle_is_paid_along_its_length():
    tri = wide("100 200 / 110", exposure=[500, 500])
    pattern = gr.Pattern.from_shares({1: 0.2, 2: 0.5, 3: 0.8, 4: 0.9})
    flows = BF(tri, pattern=pattern).fit().cashflow(by="origin")
    close(flows, 350 * np.array([[0.3, 0.1, 0.1, 0], [0.3, 0.3, 0.1, 0.1]]))


@pytest.mark.parametrize(
    "model",
    [
        lambda: BF(MOTOR, pattern=gr.Mack(MOTOR, exclude=RECENT, tail=1.05).fit().pattern),
        lambda: gr.ChainLadder(MOTOR, pattern=gr.Pattern(FACTORS, se={1: 0.05}, tail=1.02)),
        lambda: gr.CapeCod(wide("0 50 90 100 / 0 60 100 / 0 55 / 0", exposure=[150] * 4)),
        lambda: gr.CapeCod(
            wide(". . 170 / . 160 / 120", exposure=[200] * 3), pattern=gr.Pattern({1: 1.5, 2: 1.1})
        ),
    ],
    ids=["refitted", "given", "zeros", "diagonal"],
)
def test_every_source_of_a_pattern_passes_the_public_checks(model):
    with doubts_allowed():
        table = gr.check_model(model(), n=600)
    assert table["passed"].all(), table[~table["passed"]]["note"].tolist()


@pytest.mark.parametrize("source", [None, gr.Mack, gr.ODP])
def test_early_ages_that_are_all_zero(source):
    tri = wide("0 50 90 100 / 0 60 100 / 0 55 / 0", exposure=[150] * 4)
    with doubts_allowed():
        pattern = source and source(tri).fit().pattern
    close(reserves(BF(tri, pattern=pattern)), [0, 10.5, 105 * (1 - 0.9 * 110 / 190), 105])
    with doubts_allowed():
        for model in SIBLINGS:
            res = model(tri, pattern=pattern).fit()
            assert np.isfinite(gr.bootstrap(res, 20, horizon=1, rng=1).draws).all(axis=None)


def test_a_first_payment_at_an_age_that_never_had_one():
    tri = wide("0 50 90 100 / 0 60 100 / 0 55 / 7", exposure=[150] * 4)
    assert reserves(BF(tri)).iloc[-1] == pytest.approx(105)
    with pytest.raises(gr.ModelError, match="nothing has developed in origin 2023"):
        gr.ChainLadder(tri).fit()


@pytest.mark.parametrize("missing", [np.nan, 0.0])
def test_a_fully_developed_origin_needs_no_premium(missing):
    with doubts_allowed():
        tri = wide("100 150 165 / 110 165 / 120", exposure=[missing, 200, 200])
    undeveloped = np.array([0, 1 - 1 / 1.1, 1 - 1 / 1.65])
    close(reserves(BF(tri)), 140 * undeveloped)
    close(reserves(gr.CapeCod(tri)), undeveloped * 285 / (1 / 1.1 + 1 / 1.65))
    close(reserves(gr.ExpectedLoss(tri, loss_ratio=1.0)), [0, 35, 80])
    with pytest.raises(gr.DataError, match="exposure of origin 2020"):
        BF(tri, tail=1.05).fit()


def test_missing_early_diagonals():
    tri = quietly_wide(". . 170 175 / . 170 190 / 120 175 / 130", exposure=[250] * 4)
    cumulative = np.cumprod([1, 175 / 170, 190 / 170, 175 / 120])
    close(reserves(BF(tri)), 175 * (1 - 1 / cumulative))


def test_a_single_diagonal():
    tri = quietly_wide(". . 170 / . 160 / 120")
    res = gr.ChainLadder(tri, pattern=gr.Pattern({1: 1.5, 2: 1.1})).fit()
    close(res.reserves["reserve"], [0, 16, 78])
    with pytest.warns(gr.ReserveWarning, match="no process error"):
        gr.bootstrap(res, 10, rng=1)
    with pytest.raises(gr.DataError, match="Give one with pattern="):
        gr.ChainLadder(tri).fit()


def test_dropping_cells_is_told_apart_from_dropping_link_ratios():
    assert noted(BF(MOTOR, exclude=RECENT).fit(), "not the same as averaging the link ratios")


def test_in_mid_year_the_reserve_is_for_the_whole_year_and_the_unearned_part_is_shown():
    with doubts_allowed():
        tri = quarters(18).regrain("Y")
    with pytest.warns(gr.ReserveWarning, match="covers only 50%"):
        res = BF(tri).fit()
    # Every quarter has an ultimate of 70, and two of the last year's are yet to come.
    close(res.reserves["ultimate"], 280)
    close(res.reserves["ultimate"], gr.ChainLadder(tri).fit().reserves["ultimate"])
    close(res.tables()["Prior"]["unearned_reserve"], [0, 0, 0, 0, 140])
    with doubts_allowed():
        whole_year = quarters(20).regrain("Y", dev_grain="Q").as_of("2024Q2")
        close(BF(whole_year).fit().reserves["ultimate"], 280)


def test_interpolation():
    shares = {12: 0.4, 24: 0.8, 36: 1.0}
    tri = quarters(12)
    moved = gr.Pattern.from_shares(shares).interpolate([6, 12, 18, 42])
    close(moved.shares, [0.1, 0.4, 0.6, 1])
    # A quarter's losses at 9 months are 7.5 months old, and a year's at 12 and 24 are 6 and 18.
    annual = gr.Pattern.from_shares(shares, grain="Y")
    close(annual.interpolate(tri).shares[[3, 9]], [0.4 * 1.5 / 6, 0.4 + 0.4 * 1.5 / 12])
    res = BF(tri, pattern=annual).fit()
    close(res.reserves["reserve"], 70 * (1 - annual.interpolate(tri).shares[::-1]))
    close(res.reserves.loc["2022Q2", "reserve"], 70 * 0.55)
    assert noted(res, "is interpolated")


def test_cape_cod_by_a_plain_loop():
    on_level = np.linspace(1.3, 1.0, 7)
    res = gr.CapeCod(MOTOR, trend=0.05, decay=0.7, on_level=on_level).fit()
    mack = gr.Mack(MOTOR).fit().reserves
    latest, q = mack["latest"].to_numpy(), (mack["latest"] / mack["ultimate"]).to_numpy()
    trend, ratios = 1.05 ** np.arange(6, -1, -1), []
    for i in range(7):
        weights = 0.7 ** np.abs(np.arange(7) - i)
        today = weights @ (latest * trend) / (weights @ (q * PREMIUM * on_level))
        ratios.append(today * on_level[i] / trend[i])
    close(res.reserves["reserve"], (1 - q) * ratios * PREMIUM)
    close(np.exp(res.regressions["loss ratio"].params), ratios[-1])
    close(reserves(gr.CapeCod(MOTOR, decay=0)), mack["reserve"])


@pytest.mark.parametrize("tail", [None, 1.05, "exponential"])
def test_the_expected_loss_is_the_ultimate(tail):
    res = gr.ExpectedLoss(MOTOR, loss_ratio=0.9, tail=tail).fit()
    close(res.reserves["ultimate"], 0.9 * PREMIUM)
    close(res.cashflow().sum(), res.total["reserve"])
    close(gr.bootstrap(res, 20, process=False, rng=1).draws.sum(axis=1), res.total["reserve"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gr.Pattern([1.5, 1.1]), "under its age"),
        (lambda: gr.Pattern({12: 1.5, 24: np.nan}), "factor at dev 24"),
        (lambda: gr.Pattern({12: 1.5, 24: 1.1, 48: 1.0}), "not evenly spaced"),
        (lambda: gr.Pattern(FACTORS, tail="exponential"), "is a factor"),
        (lambda: gr.Pattern(FACTORS).select({7: 1.1}), "No step of the pattern starts at dev 7"),
        (lambda: gr.Pattern.from_shares({1: 40, 2: 100}), "fractions"),
        (lambda: gr.Pattern.from_shares({1: 0.6, 2: 0.3, 3: 0.1}), "running totals"),
        (lambda: BF(MOTOR, pattern=FACTORS), "pattern is a gr.Pattern"),
        (lambda: BF(MOTOR, pattern=gr.Pattern({1: 1.5, 2: 1.1})).fit(), "cannot be interpolated"),
        (lambda: BF(MOTOR, pattern=gr.Pattern({12: 2, 24: 1.1})).fit(), "cannot be interpolated"),
        (lambda: BF(MOTOR, pattern=gr.Pattern({"a": 2, "b": 1})).fit(), "only numbers"),
        (lambda: BF(MOTOR, pattern=gr.Pattern(FACTORS, tail=1.1), tail=1.1).fit(), "tail out"),
        (lambda: gr.CapeCod(MOTOR, trend=3), "3% is 0.03"),
        (lambda: gr.CapeCod(MOTOR, on_level=[1.1, 1.0]).fit(), "on_level is one number"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(gr.ModelError, match=message):
        call()


def test_the_tail_in_a_pattern_rolls_forward_as_a_models_own_does():
    def on_the_model(tri):
        return gr.ChainLadder(tri, "paid", tail=1.05).fit()

    def in_the_pattern(tri):
        pattern = gr.Mack(tri, "paid").fit().pattern.select(tail=1.05)
        return gr.ChainLadder(tri, "paid", pattern=pattern).fit()

    tri = load("uk_motor")
    with doubts_allowed():
        tables = [
            gr.roll_forward(f(tri.as_of(2012)), f(tri)) for f in (on_the_model, in_the_pattern)
        ]
    close(*(table[["experience", "new_origins", "assumptions"]] for table in tables), atol=1e-6)


def test_a_selection_past_a_cut_triangle_warns():
    tri = load("uk_motor")
    pattern = gr.Mack(tri).fit().pattern.select({6: 1.2})
    with pytest.warns(gr.ReserveWarning, match="from dev 6 lies past this triangle's last age"):
        gr.ChainLadder(tri.as_of(2011), pattern=pattern).fit()
