"""The paid-incurred chain, against R and against the conditioning of a plain normal vector."""

import numpy as np
import pytest

import glmreserve as gr
from tests.cli.test_commands import table
from tests.support import close, load, outside, reference, within_noise


def test_reference_values():
    expected = reference("usaa")["paid_incurred_chain"]["recomputed"]
    res = gr.PaidIncurredChain(outside("usaa", cumulative=True)).fit()
    close(res.reserves["reserve"], [0, *expected["by_origin"]["reserve"][1:]])
    close(res.total["se"], expected["total"]["se"])
    close(res.params.filter(like="variance"), expected["sigma2"][1:] + expected["tau2"])


def test_the_forecast_is_that_of_a_normal_vector_with_a_vague_prior():
    tri = load("quarg_mack")
    res = gr.PaidIncurredChain(tri).fit()
    paid, incurred = np.log(tri.to_array("paid")), np.log(tri.to_array("incurred"))
    ratios = np.c_[np.diff(paid), np.diff(incurred)].ravel()
    variance = np.diag(res.params.filter(like="variance"))
    joint = np.kron(np.eye(7), variance) + np.kron(np.ones((7, 7)), 1e3 * np.eye(12))
    to_come = np.isnan(ratios) * np.kron(np.eye(7), np.ones(12))[1:]
    is_paid = np.tile(np.arange(12) < 6, 7)
    latest = np.arange(1, 7), tri.last("paid")[1:]
    seen = np.r_[np.eye(84)[~np.isnan(ratios)], to_come * np.where(is_paid, 1, -1)]
    values = np.r_[ratios[~np.isnan(ratios)], (incurred - paid)[latest]]
    wanted = to_come * is_paid
    gain = np.linalg.solve(seen @ joint @ seen.T, seen @ joint @ wanted.T).T
    covariance = (wanted - gain @ seen) @ joint @ wanted.T
    ultimate = np.exp(paid[latest] + gain @ values + np.diag(covariance) / 2)
    close(res.reserves["ultimate"].iloc[1:], ultimate, rtol=1e-5)
    close(res.total["se"], np.sqrt(ultimate @ np.expm1(covariance) @ ultimate), rtol=1e-4)
    with pytest.warns(gr.ReserveWarning, match="more than 6 link ratios"):
        sim = gr.bootstrap(res, 20_000, method="parametric", rng=1)
    within_noise(sim, "reserve", res.total["reserve"])
    within_noise(sim, "se", res.total["se"])


def test_simulated_squares_meet_and_draw_the_first_incurred_values():
    tri = load("lloyds")
    square = gr.PaidIncurredChain(tri).fit().simulate(future=True, rng=1)
    close(square.latest("paid"), square.latest("incurred"))
    assert (square.to_array("incurred")[:, 0] != tri.to_array("incurred")[:, 0]).all()


@pytest.mark.filterwarnings("ignore::glmreserve.ReserveWarning")
def test_a_zero_is_named_and_can_be_excluded():
    frame = load("lloyds").to_frame()
    frame.loc[(frame["origin"] == 3) & (frame["dev"] == 1), "paid"] = 0
    tri = gr.Triangle(frame, cumulative=True)
    with pytest.raises(gr.DataError, match=r"'paid' is not positive at \(origin 3, dev 1\)"):
        gr.PaidIncurredChain(tri).fit()
    res = gr.PaidIncurredChain(tri, exclude=[(3, 2)]).fit()
    assert np.isfinite(res.simulate(future=True, rng=1).to_array("paid")).all()
    assert gr.bootstrap(res, 50, cluster="calendar", rng=1).total["se"] > 0


def test_command_line():
    found = table("fit lloyds --model paid-incurred-chain")
    close(found.loc["total", "se"], gr.PaidIncurredChain(load("lloyds")).fit().total["se"])
