"""The quicker ways of drawing counts, held to exact laws and to the models' formulas."""

import numpy as np
import pytest
from scipy import special, stats

import glmreserve as gr
from glmreserve.models.counts import variates
from glmreserve.models.counts.delays import Claims
from glmreserve.models.counts.settling import settled_in_bulk
from tests.support import close, doubts_allowed, load


def test_counts_are_the_exact_quantiles_of_their_normal_values():
    rng, n = np.random.default_rng(1), 40_000
    z = rng.uniform(-5.5, 5.5, n)
    rate = np.exp(rng.uniform(-3, 12, n))
    level = special.ndtr(z)
    assert (variates.poisson_quantile(rate, z) == stats.poisson.ppf(level, rate)).all()
    chance = special.expit(rng.uniform(-8, 8, n))
    trials = np.ceil(np.exp(rng.uniform(np.log(5), 9, n)) / (chance * (1 - chance)))
    exact = stats.binom.ppf(level, trials, chance)
    assert (variates.binomial_quantile(trials, chance, z) == exact).all()


@pytest.mark.parametrize("columns", [1, 20_000])
def test_poisson_counts_have_their_law_and_are_independent(columns):
    n, rate = 20_000, np.array([[0.01], [2.0], [2.0], [60.0], [900.0], [0.0]])
    counts = variates.poisson(np.repeat(rate, columns, axis=1), n, np.random.default_rng(1))
    for row, mean in zip(counts, rate[:, 0]):
        k = np.arange(1200)
        found = np.searchsorted(np.sort(row), k, side="right") / n
        # Kolmogorov's bound at a level of 1e-4.
        close(found, stats.poisson.cdf(k, mean), atol=2.23 / n**0.5)
    close(np.corrcoef(np.vstack([counts[:-1], np.arange(n)])), np.eye(6), atol=4.5 / n**0.5)


def test_settlements_are_multinomial_within_a_window_of_delays():
    n, tri = 40_000, load("uk_motor")
    reported, window = np.zeros((2, *tri.shape), dtype=bool)
    reported[:2, 0], window[0, 2:5], window[1, :2] = True, True, True
    number, chance = np.array([[400.0], [3.0]]), np.array([0.3, 0.2, 0.25, 0.0, 0.1, 0.1, 0.05])
    target = tri.cells(window)
    settled = settled_in_bulk(
        Claims(tri.cells(reported), number), target, chance[:, None], n, np.random.default_rng(1)
    )
    p = chance[target.dev]
    mean = number[target.origin, 0] * p
    covariance = np.diag(mean) - np.outer(mean, p) * (target.origin[:, None] == target.origin)
    sd = np.sqrt(np.diag(covariance))
    assert (np.abs(settled.mean(axis=1) - mean) <= 4.5 * sd / n**0.5).all()
    assert (np.abs(np.cov(settled) - covariance) <= 4.5 * np.outer(sd, sd) * (2 / n) ** 0.5).all()


@pytest.mark.parametrize("tail", [True, False])
@pytest.mark.parametrize("model", [gr.ThreeTriangle, gr.DoubleChainLadder])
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
