import numpy as np
import pytest
from scipy import special, stats

import glmreserve as gr
from glmreserve.regression import laws

N = 100_000


@pytest.mark.parametrize("law", laws.LAWS)
@pytest.mark.parametrize("by_copula", [False, True])
def test_every_law_has_the_mean_and_variance_asked_for(law, by_copula):
    rng = np.random.default_rng(1)
    mean = np.repeat([[40.0], [-40], [3], [5], [0], [7]], N, axis=1)
    variance = np.array([[200.0], [200], [9], [2], [4], [0]])
    if by_copula:
        drawn = laws.from_normal(law, mean, variance, rng.standard_normal(mean.shape))
    else:
        drawn = laws.draw(law, mean, variance, rng)
    squares = (drawn - mean) ** 2
    assert (np.abs(drawn.mean(axis=1) - mean[:, 0]) <= 4 * stats.sem(drawn, axis=1)).all()
    assert (np.abs(squares.mean(axis=1) - variance[:, 0]) <= 4 * stats.sem(squares, axis=1)).all()


def test_quantiles_equal_scipys():
    z = np.linspace(-4, 4, 41)
    shape = np.array([[0.05], [4], [7], [16], [300], [1e6]]) * np.ones_like(z)
    z = z * np.ones_like(shape)
    exact = stats.gamma.ppf(special.ndtr(z), shape)
    assert (np.abs(laws.gamma_quantile(shape, z) - exact) < 3e-4 * np.sqrt(shape)).all()
    counts = laws.from_normal("poisson", shape, shape, z)
    np.testing.assert_array_equal(counts, stats.poisson.ppf(special.ndtr(z), shape))
    wide = laws.from_normal("negative_binomial", shape[:5], 3 * shape[:5], z[:5])
    np.testing.assert_array_equal(wide, stats.nbinom.ppf(special.ndtr(z[:5]), shape[:5] / 2, 1 / 3))


@pytest.mark.parametrize("shape", [10, 60, 1e9])
def test_the_whole_array_gamma_has_the_exact_law(shape):
    drawn = laws.standard_gamma(
        np.full((2, 500_000), float(shape)), np.random.default_rng(1)
    ).ravel()
    # Bins that reach into both tails, where the proposal alone would be wrong.
    edges = special.ndtr(np.r_[-np.inf, np.linspace(-4, 4, 17), np.inf])
    counts = np.histogram(stats.gamma.cdf(drawn, shape), edges)[0]
    assert stats.chisquare(counts, np.diff(edges) * len(drawn)).pvalue > 1e-3


def test_a_negative_variance_is_refused_in_the_librarys_own_words():
    with pytest.raises(gr.ModelError, match="negative variance"):
        laws.draw("gamma", np.array([[-1.0]]), np.array([[-2.0]]), np.random.default_rng(1))
