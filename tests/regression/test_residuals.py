import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmreserve as gr
from glmreserve.regression import laws, residuals
from glmreserve.regression.pools import Pool, poolable
from tests.support import close, load, reference, wide

TWO_WAY = "C(origin) + C(dev)"


@pytest.mark.parametrize(("key", "power"), [("odp", 1), ("tweedie_1_5", 1.5), ("gamma", 2)])
def test_glm_residuals_equal_r(key, power):
    res = gr.GLM(TWO_WAY, load("taylor_ashe"), family=gr.Tweedie(power)).fit()
    block = reference("taylor_ashe")["glm_residuals"][key]
    assert list(res.resid().index) == list(zip(block["origin"], block["dev"]))
    for kind, name in {
        "pearson": "pearson",
        "deviance": "deviance",
        "anscombe": "anscombe",
        "standardized": "standardised_pearson",
        "standardized_deviance": "standardised_deviance",
        "studentized": "studentised",
    }.items():
        ours, expected = res.resid(kind), pd.Series(block[name], dtype=float).to_numpy()
        corner = res.influence()["leverage"].to_numpy() == 1
        close(ours[~corner], expected[~corner])
        # At the corners R leaves rounding error where the residual is exactly zero.
        close(ours[corner], expected[corner], atol=1e-6 * ours.abs().max())
    names = ["observed", "fitted", "hat", "cooks_distance"]
    close(res.influence(), pd.DataFrame({name: block[name] for name in names}, dtype=float), atol=0)


def test_mack_residuals_equal_r():
    res, block = gr.Mack(load("uk_motor")).fit(), reference("uk_motor")["mack_residuals"]
    assert list(res.resid().index) == list(zip(block["origin"], np.add(block["dev_from"], 1)))
    close(res.influence()["leverage"], block["leverage"])
    close(res.resid("raw"), block["residual"])
    close(res.resid("standardized"), block["standardised"])
    close(res.resid("studentized"), block["studentised"])
    close(res.resid("pearson").xs(2, level="dev"), res.regressions["1-2"].resid_pearson)


def test_lognormal_residuals_are_normal_scores_under_that_law():
    res = gr.Mack(load("raa")).fit()
    mean, variance = res.params.iloc[0] * 5012, res.params["sigma[1-2]"] ** 2 * 5012
    spread = np.log1p(variance / mean**2)
    law = stats.lognorm(spread**0.5, scale=mean * np.exp(-spread / 2))
    close(res.resid("lognormal").loc[1981, 2], stats.norm.ppf(law.cdf(8269)))


@pytest.mark.parametrize(
    ("family", "scale", "law"),
    [
        (gr.Tweedie(1), 3.0, "poisson"),
        (gr.Tweedie(1.5), 2.0, "tweedie"),
        (gr.Tweedie(1.5), 0.004, "tweedie"),
        (gr.Tweedie(2), 0.3, "gamma"),
        (gr.NegativeBinomial(0.4), 1.0, "negative_binomial"),
    ],
)
def test_quantile_residuals_are_uniform_under_the_family(family, scale, law):
    rng, mean = np.random.default_rng(1), np.full(4000, 6.0)
    y = laws.draw(law, mean, scale * family.variance(mean), rng)
    uniform = family.probability(y, mean, np.full(len(y), scale), rng.random(len(y)))
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_every_pool_gives_the_models_mean_and_variance(model):
    sample = model(load("taylor_ashe")).fit().samples["paid"]
    for kind in residuals.suitable([sample]):
        values = poolable(sample, kind, np.random.default_rng(1))
        pool = Pool(sample, kind, values[np.isfinite(values)])
        every = pool.responses(np.tile(np.arange(len(pool)), (len(sample), 1)))
        close(every.mean(axis=1), sample.mean, rtol=1e-5)
        close(every.std(axis=1), sample.sd, rtol=1e-4)
        assert kind not in ("lognormal", "deviance") or (every > 0).all()


@pytest.mark.parametrize(
    ("res", "kind", "message"),
    [
        (lambda: gr.Mack(load("raa")), "deviance", "need a GLM family.*work: raw, pearson"),
        (lambda: gr.ODP(load("raa")), "anscombe", r"\(origin 1982, dev 7\).*work: raw"),
        (lambda: gr.ODP(load("uk_motor")), "lognormal", "recursive"),
        (lambda: gr.Mack(wide("100 150 170 / 110 160 / 90")), "studentized", "two degrees"),
        (lambda: gr.Mack(load("raa")), "partial", "must be one of"),
    ],
)
def test_an_unsuitable_kind_is_refused_with_those_that_work(res, kind, message):
    with pytest.raises(gr.ModelError, match=message):
        res().fit().resid(kind)
    with pytest.raises(gr.ModelError, match=message):
        gr.bootstrap(res().fit(), residual=kind)
