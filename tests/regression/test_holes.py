import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmreserve as gr
from tests.support import close, doubts_allowed, load


@pytest.mark.parametrize("holes", [[(3, 2)], [(1, 1)], [(2, 8)], [(2, 3), (2, 4), (5, 3), (8, 1)]])
def test_refits_around_a_few_holes_are_the_real_fits(holes):
    sim = gr.bootstrap(gr.ODP(load("taylor_ashe"), exclude=holes).fit(), 20, law="gamma", rng=1)
    with doubts_allowed():
        real = sim.apply(lambda fit: fit.params)
    assert np.isfinite(real.to_numpy()).all()
    close(sim.param_draws.to_numpy(), real.to_numpy(), atol=1e-6)


@pytest.mark.parametrize("holes", [[(3, 2)], [(1, 1)], [(2, 3), (2, 4), (5, 3), (8, 1)]])
def test_a_fit_around_a_few_holes_is_that_of_statsmodels(holes):
    tri = load("taylor_ashe")
    cells = tri.table().set_index(["origin", "dev"]).drop(holes).reset_index()
    plain = smf.glm("paid ~ C(origin) + C(dev)", cells, family=sm.families.Poisson()).fit()
    reserve = gr.ODP(tri, exclude=holes).fit().total["reserve"]
    close(reserve, plain.predict(tri.table(future=True)).sum(), rtol=1e-7)


def test_refits_around_a_hole_whose_origin_has_yet_to_reach_a_negative_age():
    res = gr.ODP(load("taylor_ashe"), exclude=[(5, 3)]).fit()
    sim = gr.bootstrap(res, 100, process=False, rng=1)
    with doubts_allowed():
        real = sim.apply(lambda fit: fit.total["reserve"])
        falling = sim.apply(lambda fit: fit.reserves.loc[2, "reserve"] < 0)
    assert falling.sum() > 3
    close(sim.draws.sum(axis=1).to_numpy(), real.to_numpy(), rtol=1e-6)
