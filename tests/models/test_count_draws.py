"""The quicker ways of drawing counts, held to exact laws and to the models' formulas."""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import glmreserve as gr
from glmreserve.models.counts import quantiles, variates
from glmreserve.models.counts.delays import Claims
from glmreserve.models.counts.paying import Ledger, PaymentLaw, Routes
from glmreserve.models.counts.settling import settled_in_bulk
from tests.support import close, doubts_allowed, load


def assert_law(values, cdf, points):
    """Hold some draws to a distribution function, by Kolmogorov's bound at a level of 1e-4."""
    found = np.searchsorted(np.sort(values), points, side="right") / len(values)
    close(found, cdf(points), atol=2.23 / len(values) ** 0.5)


def assert_moments(draws, mean, covariance):
    """Hold rows of draws to their means and covariances, within 4.5 Monte Carlo errors."""
    root_n, deviation = draws.shape[1] ** 0.5, draws - mean[:, None]
    products = deviation[:, None] * deviation
    assert (np.abs(deviation.mean(axis=1)) <= 4.5 * np.sqrt(np.diag(covariance)) / root_n).all()
    assert (np.abs(products.mean(axis=2) - covariance) <= 4.5 * products.std(axis=2) / root_n).all()


def test_the_series_gives_the_exact_quantiles_of_normal_values():
    rng, n = np.random.default_rng(1), 40_000
    z = rng.uniform(-5.5, 5.5, n).astype(np.float32)
    rate = np.exp(rng.uniform(-3, 14, n))
    level = special.ndtr(z.astype(float))
    assert (quantiles.by_series(rate, None, z) == stats.poisson.ppf(level, rate)).all()
    chance = special.expit(rng.uniform(-8, 0, n))
    trials = np.ceil(np.exp(rng.uniform(np.log(5), 12, n)) / (chance * (1 - chance)))
    exact = stats.binom.ppf(level, trials, chance)
    assert (quantiles.by_series(trials * chance, chance, z) == exact).all()


def test_the_search_gives_exact_quantiles():
    rng, n = np.random.default_rng(1), 20_000
    level, rate = special.ndtr(rng.uniform(-6, 6, n)), np.exp(rng.uniform(-9, np.log(30), n))
    assert (quantiles.by_search(rate, None, level.copy()) == stats.poisson.ppf(level, rate)).all()
    chance = special.expit(rng.uniform(-8, 0, n))
    trials = np.floor(rate / chance)
    exact = stats.binom.ppf(level, trials, chance)
    assert (quantiles.by_search(trials * chance, chance, level.copy()) == exact).all()


def test_the_table_gives_exact_quantiles_out_to_the_first_and_last_word():
    rate = np.array([[1e-12], [0.003], [1.0], [30.0]])
    words = np.random.default_rng(1).integers(2**32, size=(4, 5000), dtype=np.uint32)
    words[:, :2] = 1, 2**32 - 1
    exact = stats.poisson.ppf(words / 2**32, rate)
    assert (quantiles.by_table(rate, words) == exact).all()


@pytest.mark.parametrize("columns", [1, 10_000])
def test_poisson_counts_have_their_law_and_are_independent(columns):
    n, rate = 10_000, np.array([[0.01], [2.0], [2.0], [60.0], [900.0], [1e11], [0.0]])
    counts = variates.poisson(np.repeat(rate, columns, axis=1), n, np.random.default_rng(1))
    for row, mean in zip(counts, rate[:, 0]):
        points = np.floor(mean + np.linspace(-4, 4, 200) * (1 + mean**0.5))
        assert_law(row, stats.poisson(mean).cdf, points)
    close(np.corrcoef(np.vstack([counts[:-1], np.arange(n)])), np.eye(7), atol=4.5 / n**0.5)


@pytest.mark.parametrize("chance", [0.0, 0.002, 0.3, 0.5, 0.97, 1.0])
def test_binomial_counts_have_their_law(chance):
    trials = np.repeat([[0.0], [1.0], [7.0], [45.0], [3000.0]], 20_000, axis=1)
    counts = variates.binomial_piece(trials, np.array([chance]), np.random.default_rng(1))
    for row, number in zip(counts, trials[:, 0]):
        assert_law(row, stats.binom(number, chance).cdf, np.arange(number + 1))
        assert 0 <= row.min() <= row.max() <= number


@pytest.mark.parametrize("shape", [0.05, 0.4, 1.0, 6.0, 900.0, 9e4, 1e12])
def test_gammas_have_their_law_and_a_shape_of_zero_gives_zero(shape):
    n, law = 200_000, stats.gamma(shape)
    drawn = variates.gamma(np.tile([shape, 0.0], (n, 1)), np.random.default_rng(1))
    assert_law(drawn[:, 0], law.cdf, law.ppf(np.linspace(0.02, 0.999, 200)))
    assert_moments(drawn[:, :1].T, np.array([shape]), np.array([[shape]]))
    assert not drawn[:, 1].any()


@pytest.mark.parametrize("way", ["pay_by_delay", "pay_in_bulk"])
def test_payments_are_compound_poisson_given_each_replicates_claims_and_law(way):
    n = 30_000

    def alternating(*pairs):
        return np.tile(np.array(pairs, dtype=float), n)

    held = alternating((500, 200), (1, 0), (0, 2.5), (0, 0))
    law = PaymentLaw(
        rate=alternating((0.4, 0.7), (0.03, 0.01), (0.02, 0.05)),
        shape=alternating((0.3, 2), (1.5, 0.5), (1e12, 1)),
        unit=alternating((10, 3), (-4, 7), (2e-12, 5)),
        counted=np.ones((3, 1)),
    )
    # Cell 3 is reached by no route, and some of the others by a rare route and a common one.
    routes = Routes(
        row=np.array([0, 1, 0, 1, 2, 3, 1, 2]),
        kind=np.array([0, 0, 1, 1, 1, 1, 2, 2]),
        lands=np.array([0, 1, 1, 2, 4, 0, 4, 2]),
        delay=np.array([0, 0, 1, 1, 1, 1, 2, 2]),
    )
    ledger = Ledger(held, 5, 2 * n, np.random.default_rng(1), counting=True)
    getattr(ledger, way)(law, routes)
    lands = np.eye(5)[routes.lands].T
    for first in (0, 1):
        rate, shape, unit = (own[routes.kind, first] for own in law[:3])
        made, size = held[routes.row, first] * rate, shape * unit
        number, amount = lands @ made, lands @ (made * size)
        square = lands @ (made * size * (size + unit))
        covariance = np.block(
            [[np.diag(number), np.diag(amount)], [np.diag(amount), np.diag(square)]]
        )
        draws = np.vstack([ledger.number, ledger.amount])[:, first::2]
        assert_moments(draws, np.concatenate([number, amount]), covariance)


@pytest.mark.parametrize("laws", [1, 2])
def test_settlements_are_multinomial_within_a_window_of_delays(laws):
    n, tri = 40_000, load("uk_motor")
    reported, window = np.zeros((2, *tri.shape), dtype=bool)
    reported[:3, 0], window[0, 2:5], window[1, :2], window[2, 1:] = True, True, True, True
    number, target = np.array([[400.0], [2.0], [9.0]]), tri.cells(window)
    chances = np.array(
        [[0.3, 0.2, 0.25, 0.0, 0.1, 0.1, 0.05], [0.1, 0.6, 0.05, 0.15, 0.1, 0.0, 0.0]]
    )[:laws]
    by_replicate = np.tile(chances.T, n // 2 if laws > 1 else 1)
    claims = Claims(tri.cells(reported), number)
    settled = settled_in_bulk(claims, target, by_replicate, n, np.random.default_rng(1))
    for first, chance in enumerate(chances):
        p = chance[target.dev]
        mean = number[target.origin, 0] * p
        covariance = np.diag(mean) - np.outer(mean, p) * (target.origin[:, None] == target.origin)
        assert_moments(settled[:, first::laws], mean, covariance)


@pytest.mark.parametrize("tail", [True, False])
@pytest.mark.parametrize(
    "model",
    [gr.ThreeTriangle, partial(gr.ThreeTriangle, severity="reporting"), gr.DoubleChainLadder],
)
def test_large_batches_have_the_fits_cash_flows_and_process_error(model, tail):
    with doubts_allowed():
        res = model(load("three_triangles"), tail=tail).fit()
        sim = gr.bootstrap(res, 3000, parameter=False, rng=1)
    for name, part in res.parts.items():
        flows, draws = sim.parts[name].cashflow_draws, sim.parts[name].draws.sum(axis=1)
        close(flows.sum(axis=1), draws)
        # Later periods rest on so few payments that a normal bound would not hold.
        early = flows.iloc[:, :8]
        assert ((early.mean() - part.cashflow().iloc[:8]).abs() < 4.5 * early.sem()).all()
        squares = (draws - part.total["reserve"]) ** 2
        close(squares.mean(), part.total["process_se"] ** 2, atol=4.5 * squares.sem())
