import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.support import close, load

TWO_WAY = "C(origin) + C(dev)"


def correlated_fits(rho, count):
    rng, (i, j) = np.random.default_rng(1), np.indices((10, 10))
    mean = 1e4 * np.exp(-0.2 * j)
    for _ in range(count):
        errors = rho**0.5 * rng.normal(size=19)[i + j] + (1 - rho) ** 0.5 * rng.normal(
            size=(10, 10)
        )
        paid = np.where(i + j < 10, mean + 3 * mean**0.5 * errors, np.nan)
        yield gr.ODP(gr.Triangle.from_wide(paid, cumulative=False)).fit()


def test_the_correction_removes_the_bias_and_the_interval_covers():
    fits, structure = list(correlated_fits(0.5, 100)), gr.CalendarExchangeable()
    table = pd.DataFrame(
        [gr.estimate_rho(res, correlation=structure, n=100, rng=k) for k, res in enumerate(fits)]
    )
    assert table["rho"].mean() < 0.5 - 4 * table["rho"].sem()
    assert abs(table["corrected"].mean() - 0.5) < 4 * table["corrected"].sem()
    assert ((table["lower"] <= 0.5) & (table["upper"] >= 0.5)).mean() > 0.9 - 4 * 0.03
    pooled = gr.estimate_rho(fits, correlation=structure, level=0.99, n=200)
    assert 0.35 < pooled["lower"] < 0.5 < pooled["upper"] < 0.65


@pytest.mark.parametrize("name", ["taylor_ashe", "uk_motor", "mw2008"])
def test_a_structure_that_the_parameters_absorb_has_no_estimate(name):
    res = gr.GLM(TWO_WAY, load(name), family="gamma").fit()
    assert np.isnan(gr.estimate_rho(res, correlation=gr.OriginExchangeable())["corrected"])
    with pytest.raises(gr.ModelError, match="absorb"):
        gr.bootstrap(res, 10, correlation=gr.OriginExchangeable())


def test_the_bootstrap_estimates_an_open_rho_and_says_so():
    with pytest.warns(gr.ReserveWarning, match="rho is estimated.*taken as known"):
        gr.bootstrap(gr.ODP(load("uk_motor")).fit(), 10, correlation=gr.CalendarAR1(), rng=1)


def test_the_table_of_structures_has_statsmodels_criteria_and_lists_failures():
    structures = [gr.Independence(), gr.CalendarAR1(0.25), gr.OriginExchangeable(-0.5)]
    table = gr.compare_correlations(TWO_WAY, load("taylor_ashe"), correlations=structures)
    results = (
        gr.GEE(TWO_WAY, load("taylor_ashe"), correlation=structures[0]).fit().regressions["paid"]
    )
    cic = np.trace(np.linalg.solve(results.cov_naive, results.cov_robust))
    close(table.iloc[0][["cic", "qic"]], [cic, 1903014.00448 / 52601.3615115 + 2 * cic])
    close(table.iloc[1][["cic", "reserve"]], [np.nan, 18_477_362], atol=1)
    assert "not positive definite" in table["note"].iloc[2]


def test_the_pseudo_likelihood_prefers_the_true_structure():
    structures = [gr.Independence(), gr.CalendarExchangeable(0.5), gr.OriginAR1(0.5)]
    tables = [
        gr.compare_correlations(TWO_WAY, res.triangle, correlations=structures)
        for res in correlated_fits(0.5, 10)
    ]
    assert sum(table["pseudo_aic"] for table in tables).argmin() == 1


def test_the_profile_refits_a_gee_and_keeps_any_other_fit():
    tri = load("taylor_ashe")
    gee = gr.rho_profile(
        gr.GEE(TWO_WAY, tri, correlation=gr.CalendarAR1(0.1)).fit(), rhos=[0.25, 0.5], n=200, rng=1
    )
    close(gee["reserve"], [18_477_362, 18_892_076], atol=1)
    copula = gr.rho_profile(gr.ODP(tri).fit(), rhos=[0.25, 0.5], n=4000, rng=1)
    close(copula["reserve"], [18_680_856] * 2, atol=1)
    close(copula["se"], [4.86e6, 7.04e6], rtol=0.07)


def test_the_correlogram_and_its_band():
    res = gr.ODP(load("taylor_ashe")).fit()
    r = res.resid("pearson")[res.resid().notna()]
    r, period = (r / np.sqrt((r**2).mean())).to_numpy(), np.array([sum(cell) for cell in r.index])
    close(
        gr.calendar_correlogram(res).loc[1, "correlation"],
        np.outer(r, r)[period[:, None] - period == 1].mean(),
    )
    rows = pd.DataFrame(
        [gr.calendar_correlogram(fit, n=200).iloc[0] for fit in correlated_fits(0, 100)]
    )
    close(rows["correlation"].between(rows["lower"], rows["upper"]).mean(), 0.9, atol=4 * 0.03)
