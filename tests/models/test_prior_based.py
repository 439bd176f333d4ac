import numpy as np
import pytest

import glmreserve as gr
from tests.support import close, load, within_noise

EXPOSURE = 20_000 + 1000 * np.arange(10)


@pytest.fixture(scope="module")
def tri():
    return gr.Triangle.from_wide(load("raa").to_wide(), cumulative=True, exposure=EXPOSURE)


@pytest.mark.parametrize("tail", [1.0, 1.05])
def test_reserves_follow_the_textbook_formulas(tri, tail):
    ladder = gr.Mack(tri).fit().reserves
    latest, developed = ladder["latest"], ladder["latest"] / ladder["ultimate"] / tail
    ratios = np.linspace(0.7, 0.9, 10)
    bf = (1 - developed) * ratios * EXPOSURE
    close(gr.BornhuetterFerguson(tri, loss_ratio=ratios, tail=tail).fit().reserves["reserve"], bf)
    close(
        gr.Benktander(tri, loss_ratio=ratios, tail=tail).fit().reserves["reserve"],
        (1 - developed) * (latest + bf),
    )
    ratio = latest.sum() / (developed * EXPOSURE).sum()
    res = gr.CapeCod(tri, tail=tail).fit()
    close(res.reserves["reserve"], (1 - developed) * ratio * EXPOSURE)
    close(np.exp(res.regressions["loss ratio"].params) * tail, ratio)
    close(
        gr.Benktander(tri, loss_ratio=0.8, iterations=400).fit().reserves["reserve"],
        ladder["reserve"],
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("tail", [1.0, 1.05])
def test_ultimates_equal_chainladder_pythons(tri, tail):
    cl = pytest.importorskip("chainladder")
    theirs = cl.load_sample("raa")
    exposure = theirs.latest_diagonal * 0 + 1
    exposure.values = exposure.values * EXPOSURE[None, None, :, None]
    theirs = cl.TailConstant(tail).fit_transform(cl.Development().fit_transform(theirs))
    for ours, method in [
        (
            gr.BornhuetterFerguson(tri, loss_ratio=0.8, tail=tail),
            cl.BornhuetterFerguson(apriori=0.8),
        ),
        (gr.Benktander(tri, loss_ratio=0.8, tail=tail), cl.Benktander(apriori=0.8, n_iters=2)),
        (gr.CapeCod(tri, tail=tail), cl.CapeCod()),
    ]:
        close(
            ours.fit().reserves["ultimate"],
            method.fit(theirs, sample_weight=exposure).ultimate_.values.ravel(),
        )


def test_an_uncertain_prior_multiplies_the_reserve(tri):
    def simulation(cv):
        res = gr.BornhuetterFerguson(tri, loss_ratio=0.8, loss_ratio_cv=cv).fit()
        return gr.bootstrap(res, 20_000, process=False, rng=1)

    mean, se = simulation(0).total[["reserve", "se"]]
    within_noise(simulation(0.2), "se", np.sqrt((se**2 + mean**2) * 1.04 - mean**2))


def test_a_missing_exposure_or_prior_is_refused(tri):
    with pytest.raises(gr.DataError, match="needs an exposure"):
        gr.CapeCod(load("raa")).fit()
    with pytest.raises(gr.ModelError, match="origin 1982, 1983"):
        gr.BornhuetterFerguson(tri, loss_ratio={1981: 0.8}).fit()
