"""BDCL and IDCL one year on, and in simulated squares."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.errors import Notes
from glmreserve.regression.params import uncounted
from glmreserve.resampling.horizon import Rereserving
from glmreserve.resampling.loop import Loop
from glmreserve.results.refitting import method_of
from glmreserve.results.synthetic import own_noise
from tests.support import close, doubts_allowed, within_noise

PLAIN = {"counts": "fitted", "delay": "raw", "tail": False}
FLOWS = {"paid": "total", "reported_counts": "reported", "incurred": "incurred"}
variants = pytest.mark.parametrize("variant", ["bdcl", "idcl"])


def book(periods=10, case_noise=0.03):
    """Return increments of claims with one payment each, and of an incurred that nears them."""
    rng, ages = np.random.default_rng(1), np.arange(periods)
    reporting, delay = 0.4**ages * 0.6, 0.65**ages * 0.35
    rows = []
    for origin in ages:
        claims = rng.poisson(2000 * reporting)
        settled = sum(
            np.roll(np.r_[rng.multinomial(number, delay / delay.sum()), 0 * ages], age)
            for age, number in enumerate(claims)
        )
        paid = rng.gamma(settled / 4, 400)
        errors = case_noise * 0.6**ages * rng.standard_normal(periods)
        incurred = paid.sum() * (1 - 0.3 * 0.5**ages) * np.exp(-errors[::-1].cumsum()[::-1])
        cells = zip(ages + 1, claims, paid, np.diff(incurred, prepend=0))
        rows += [(origin + 1, *cell) for cell in cells if origin + cell[0] <= periods]
    return pd.DataFrame(rows, columns=["origin", "dev", "reported_counts", "paid", "incurred"])


def fit(frame, variant, grain=None, **options):
    with doubts_allowed():
        tri = gr.Triangle(frame, cumulative=False, grain=grain)
        return gr.DoubleChainLadder(tri, variant=variant, **options).fit()


def both_ways(frame, variant, years=1, grain=None, **options):
    """Return some replicates' payments plus closing reserves: batched, and by plain fits."""
    size, periods = 2, years * (4 if grain else 1)
    method = method_of(fit(frame, variant, grain, **options))
    future, ages = method.future, frame["dev"].max()
    noise = own_noise(method, future, size, np.random.default_rng(1))
    flows = method.flows(method.state, future, noise)
    again = Rereserving(method, years, Notes())
    assert again.batched
    batched = future.by_origin @ again(flows, size, uncounted, Loop())["total"]
    passed = future.origin + future.dev < ages + periods
    seen = passed & (future.dev < ages)
    plain = []
    for k in range(size):
        new = {column: flows[name][seen, k] for column, name in FLOWS.items()}
        new |= {"origin": future.origin[seen] + 1, "dev": future.dev[seen] + 1}
        closing = fit(pd.concat([frame, pd.DataFrame(new)]), variant, grain, **options)
        paid = future.by_origin @ (flows["total"][:, k] * passed)
        plain.append(paid + closing.reserves["reserve"])
    return batched, np.transpose(plain)


@pytest.mark.parametrize(
    ("variant", "options"),
    [
        ("bdcl", {}),
        ("bdcl", {"years": 3, "delay": "rescale"}),
        ("bdcl", {"exclude": [(2, 3), (4, 1)], "tail": False}),
        ("bdcl", {"grain": "Q"}),
        ("idcl", PLAIN),
        ("idcl", PLAIN | {"years": 3, "exclude": [(2, 3), (4, 1)]}),
        ("idcl", PLAIN | {"grain": "Q"}),
    ],
)
def test_reserving_again_is_a_plain_fit_of_the_longer_triangle(variant, options):
    close(*both_ways(book(), variant, **options), rtol=1e-6)


def test_idcl_stays_near_plain_fits_while_it_holds_its_ratio_to_the_paid_ladder():
    batched, plain = (own.sum(axis=0) for own in both_ways(book(), "idcl"))
    error = gr.bootstrap(fit(book(), "idcl"), 1000, horizon=1, rng=1).total["se"]
    assert np.abs(batched - plain).max() < error / 4


def test_idcl_has_the_one_year_error_of_the_incurred_chain_ladder():
    res = fit(book(), "idcl", **PLAIN)
    formula = gr.Mack(res.triangle, "incurred").fit().one_year()
    sim = gr.bootstrap(res, 5000, horizon=1, rng=1)
    within_noise(sim, "reserve", res.total["reserve"])
    within_noise(sim, "se", formula.total["se"])
    # Origin 2 reaches the last age, where its payments take the place of the incurred estimate.
    close(sim.reserves["se"][2:], formula.reserves["se"][2:], rtol=4 / np.sqrt(2 * 5000))


@variants
@pytest.mark.parametrize("options", [{"process": "residual"}, {"correlation": gr.CalendarAR1(0.3)}])
def test_the_one_year_view_is_centred_and_can_be_discounted(variant, options):
    res = fit(book(), variant)
    sim = gr.bootstrap(res, 400, horizon=1, rng=1, **options)
    close(sim.total["reserve"], res.total["reserve"], rtol=0.015)
    close(sim.cashflow_draws.sum(axis=1), sim.draws.sum(axis=1))
    close(sim.discount(0.05).total["reserve"], res.discount(0.05).total["reserve"], rtol=0.015)


@variants
def test_incurred_claims_that_vary_more_than_payments_bring_a_warning(variant):
    res = fit(book(case_noise=0.3), variant)
    mack = gr.Mack(res.triangle, "incurred").fit().reserves
    share = res.reserves["reserve"] / mack["ultimate"] if variant == "bdcl" else 1
    moves = np.linalg.norm(share * mack["process_se"])
    with pytest.warns(gr.ReserveWarning, match=f"moves the estimate by {moves:,.6g}"):
        gr.bootstrap(res, 50, rng=1)


@variants
def test_a_squares_payments_follow_its_own_incurred_claims(variant):
    res = fit(book(case_noise=0.3), variant, tail=False)
    mack = gr.Mack(res.triangle, "incurred").fit()
    origins = np.arange(10)
    observed = res.triangle.latest("incurred").to_numpy()
    scaled, links = [], []
    for square in res.simulate(200, future=True, rng=1):
        paid, incurred = (square.to_array(column) for column in ("paid", "incurred"))
        size = incurred[origins, 9 - origins] / observed
        scaled.append((paid[:, -1] - paid[origins, 9 - origins]) / size)
        factor, sigma = mack.factors.iloc[1][["factor", "sigma"]]
        links.append((incurred[:, 2] - factor * incurred[:, 1]) / np.sqrt(incurred[:, 1]) / sigma)
    total = np.sum(scaled, axis=1)
    assert abs(total.mean() - res.total["reserve"]) < 4 * total.std() / np.sqrt(200)
    close(total.std(), res.total["process_se"], rtol=4 / np.sqrt(2 * 200))
    assert abs(np.mean(links)) < 4 / np.sqrt(2000)
    close(np.std(links), 1, rtol=4 / np.sqrt(2 * 2000))


def test_idcls_squares_keep_the_share_of_incurred_that_is_paid():
    res = fit(book(), "idcl")
    cut = res.simulate(future=True, rng=1).as_of(10)
    real = res.triangle
    close(
        cut.latest("paid") / cut.latest("incurred"), real.latest("paid") / real.latest("incurred")
    )
