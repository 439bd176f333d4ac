import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.genmod.cov_struct import CovStruct

import glmreserve as gr
from glmreserve.contract.batch import Batch
from glmreserve.regression.solvers.irls import Newton
from tests.support import close, doubts_allowed, load, reference

TWO_WAY = "C(origin) + C(dev)"
DENSE = {
    gr.CalendarAR1(0.3): lambda i, j, t: 0.3 ** (1 + t),
    gr.CalendarExchangeable(-0.05): lambda i, j, t: -0.05 * (t == 0),
    gr.OriginExchangeable(0.3): lambda i, j, t: 0.3 * (i == 0),
    gr.OriginAR1(-0.4): lambda i, j, t: (-0.4) ** j * (i == 0),
    gr.OriginUnstructured(0.8 * np.eye(10) + 0.2): lambda i, j, t: 0.2 * (i == 0),
    gr.CustomCorrelation(lambda a, b: 0.2 * (a.dev == b.dev)): lambda i, j, t: 0.2 * (j == 0),
}


def gee(structure, name="taylor_ashe", formula=TWO_WAY, **options):
    return gr.GEE(formula, load(name), correlation=structure, **options).fit()


def dense(structure, cells):
    apart = [np.abs(k[:, None] - k) for k in (cells.origin, cells.dev, cells.origin + cells.dev)]
    matrix = DENSE[structure](*apart)
    np.fill_diagonal(matrix, 1)
    return matrix


@pytest.mark.parametrize("name", ["taylor_ashe", "uk_motor"])
@pytest.mark.parametrize(
    ("key", "structure"),
    [
        ("origin_independence", gr.Independence()),
        ("origin_fixed_exchangeable", gr.OriginExchangeable(0.3)),
        ("origin_fixed_ar1", gr.OriginAR1(0.3)),
        ("calendar_fixed_exchangeable", gr.CalendarExchangeable(0.3)),
        ("origin_ar1", gr.OriginAR1()),
        ("calendar_exchangeable", gr.CalendarExchangeable()),
    ],
)
def test_fits_equal_geepack(name, key, structure):
    res, block = gee(structure, name), reference(name)["gee"][key]
    close(res.params, block["coefficients"]["estimate"], atol=1e-6)
    close(res.reserves["reserve"], block["by_origin"]["reserve"], rtol=1e-6)
    close(res.rho, block["alpha"], atol=1e-6)
    results = res.regressions["paid"]
    close(results.scale * results.df_resid / results.nobs, block["scale"], rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "gamma"},
        {"family": gr.Tweedie(1.5), "weights": "dev"},
        {"family": "negative_binomial"},
    ],
)
def test_independence_is_the_glm(options):
    close(
        gee(gr.Independence(), "raa", **options).reserves,
        gr.GLM(TWO_WAY, load("raa"), **options).fit().reserves,
        rtol=1e-7,
    )


@pytest.mark.parametrize(("rho", "reserve"), [(0.25, 18_477_362), (0.5, 18_892_076)])
def test_calendar_ar1_reserves(rho, reserve):
    close(gee(gr.CalendarAR1(rho)).total["reserve"], reserve, atol=1)


@pytest.mark.parametrize("structure", DENSE, ids=repr)
def test_structures_equal_their_dense_matrices(structure):
    cells = load("taylor_ashe").cells(np.ones((10, 10)))
    matrix, identity = dense(structure, cells), np.eye(100)
    root = structure.power(cells, 0.5) @ identity
    close(root @ root.T, matrix)
    close(structure.power(cells, -1) @ matrix, identity)
    close(structure.log_determinant(cells), np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("structure", DENSE, ids=repr)
def test_the_prediction_error_equals_dense_algebra(structure):
    res = gee(structure)
    sample, future = res.samples["paid"], res.future
    mean, n = np.r_[sample.mean, future.of(res.predict(cumulative=False).to_numpy())], len(sample)
    both = sample.cells + future
    covariance = res.scale * np.sqrt(np.outer(mean, mean)) * dense(structure, both)
    slopes = mean[:, None] * np.c_[np.eye(10)[both.origin], np.eye(10)[both.dev][:, 1:]]
    weighted = np.linalg.solve(covariance[:n, :n], slopes[:n])
    estimator = weighted @ np.linalg.solve(slopes[:n].T @ weighted, slopes[n:].sum(axis=0))
    error = np.r_[-estimator, np.ones(len(future))]
    close(res.total["se"], np.sqrt(error @ covariance @ error))


class Dense(CovStruct):
    def update(self, params):
        pass

    def covariance_matrix(self, expval, index):
        return self.matrix.copy(), True


@pytest.mark.parametrize("structure", DENSE, ids=repr)
def test_the_batched_refit_equals_statsmodels(structure):
    res = gee(structure)
    sample, working = res.samples["paid"], Dense()
    working.matrix = dense(structure, sample.cells)
    y = sample.mean[:, None] + sample.sd[:, None] * np.random.default_rng(1).uniform(
        -0.9, 1.5, (55, 2)
    )
    ours = res.refit(Batch(res.samples, 2, {"paid": y}))["coefficients"]
    for k in range(2):
        plain = sm.GEE(
            y[:, k],
            res.regressions["paid"].model.exog,
            np.zeros(55),
            family=sm.families.Poisson(),
            cov_struct=working,
        )
        close(ours[:, k], plain.fit(cov_type="naive", ctol=1e-4, maxiter=200).params, atol=1e-6)


@pytest.mark.parametrize(
    ("rho", "linear", "both", "past"),
    [
        (0, [2_945_646, 991_281, 2_773_841], 3.03e6, 3.03e6),
        (0.25, [4_800_333, 1_752_912, 4_468_837], 4.86e6, 4.68e6),
        (0.5, [6_782_361, 2_763_507, 6_193_824], 7.04e6, 6.52e6),
    ],
)
def test_the_copula_on_taylor_ashe(rho, linear, both, past):
    res, structure = gr.ODP(load("taylor_ashe")).fit(), gr.CalendarAR1(rho)
    close(res.prediction_error(structure), linear, rtol=1e-6)
    for method in ("residual", "parametric"):
        for correlate, target in (("both", both), ("past", past)):
            sim = gr.bootstrap(
                res, 6000, method=method, correlation=structure, correlate=correlate, rng=1
            )
            close(sim.total["se"], target, rtol=0.07)


def test_a_gee_is_bootstrapped_with_its_own_structure():
    res = gee(gr.CalendarAR1(0.3))
    own, named = (gr.bootstrap(res, 50, rng=1, correlation=c) for c in (None, gr.CalendarAR1(0.3)))
    assert own.draws.equals(named.draws)


def test_the_robust_covariance_needs_enough_clusters():
    res = gee(gr.OriginExchangeable(0.2), formula="dev + log(dev)", covariance="robust")
    results = res.regressions["paid"]
    close(results.cov_params(), results.cov_robust)
    assert not np.allclose(results.cov_robust, results.cov_naive)
    for structure in (gr.CalendarAR1(0.2), gr.CalendarExchangeable(0.2)):
        with pytest.raises(gr.ModelError, match="robust covariance is singular"):
            gee(structure, covariance="robust")


def test_an_estimate_outside_the_valid_range_is_bounded_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="bounded"):
        res = gee(gr.OriginExchangeable())
    assert -1 / 9 < res.rho < 0
    with pytest.warns(gr.ReserveWarning, match="bounded"):
        gee(gr.OriginUnstructured())


def test_the_corrected_dispersion_is_unbiased():
    rng, structure = np.random.default_rng(1), gr.CalendarAR1(0.3)
    sample = gr.ODP(load("taylor_ashe")).fit().samples["paid"]
    root, table, scales = (
        np.linalg.cholesky(dense(structure, sample.cells)),
        np.full((10, 10), np.nan),
        [],
    )
    for _ in range(60):
        table[sample.cells.origin, sample.cells.dev] = sample.mean + 10 * sample.mean**0.5 * (
            root @ rng.normal(size=55)
        )
        tri = gr.Triangle.from_wide(table, cumulative=False)
        scales.append(gr.GEE(TWO_WAY, tri, correlation=structure, bias_correction=True).fit().scale)
    assert abs(np.mean(scales) - 100) < 4 * pd.Series(scales).sem() < 20


def test_a_labelled_matrix_equals_the_structure_it_spells_out():
    structure, cells = gr.CalendarAR1(0.3), load("taylor_ashe").cells(np.ones((10, 10)))
    matrix = pd.DataFrame(dense(structure, cells), cells.index(), cells.index()).iloc[::-1, ::-1]
    close(gee(matrix).total, gee(structure).total)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gr.CalendarAR1(1.2), "rho must be"),
        (lambda: gr.CalendarAR1(-0.1), "from 0 up to 1"),
        (lambda: gee(gr.OriginExchangeable(-0.5)), "not positive definite"),
        (lambda: gee(lambda a, b: -0.3), "not positive definite"),
        (lambda: gee(lambda a, b: 0.1 * (a.dev < b.dev)), "symmetric"),
        (lambda: gee(gr.CalendarAR1), "instance"),
        (lambda: gee(gr.OriginUnstructured(np.eye(3))), "10 by 10"),
    ],
)
def test_bad_correlations_are_refused(make, message):
    with pytest.raises(gr.ModelError, match=message):
        make()


def test_a_fit_that_does_not_converge_is_refused(monkeypatch):
    fit = Newton.fit
    monkeypatch.setattr(
        Newton, "fit", lambda self, *args: None if self.regressors.precision else fit(self, *args)
    )
    with doubts_allowed(), pytest.raises(gr.ModelError, match="does not converge with CalendarAR1"):
        gee(gr.CalendarAR1(0.5))
