"""The sparse ways agree with dense ones, and what is too large is refused."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse

import glmreserve as gr
from glmreserve.data import limits
from glmreserve.regression import operators
from glmreserve.resampling.run import batch_size
from glmreserve.resampling.stability import fragile_sum
from glmreserve.results.refitting import method_of
from tests.support import close, doubts_allowed, load

TWO_WAY = "paid ~ C(origin) + C(dev)"


def square(size, shape=40):
    i, j = np.indices((size, size))
    paid = np.random.default_rng(1).gamma(shape * np.exp(-2 * j / size), 1000)
    return gr.Triangle.from_wide(
        np.where(i + j < size, paid, np.nan), cumulative=False, name="paid"
    )


@pytest.mark.parametrize(
    ("formula", "family", "size"),
    [
        (TWO_WAY, sm.families.Poisson(), 102),
        (TWO_WAY, sm.families.Gamma(sm.families.links.Log()), 12),
        ("paid ~ origin + I(origin**2) + dev + np.log(dev)", sm.families.Poisson(), 60),
    ],
)
def test_errors_and_leverage_are_those_of_a_plain_fit(formula, family, size):
    tri = square(size)
    res = gr.GLM(formula, tri, family="odp" if size > 12 else family).fit()
    plain = smf.glm(formula, tri.table(), family=family).fit(scale="X2", tol=1e-10)
    table = res.tables()["Coefficients"]
    close(table["estimate"], plain.params, 1e-6, 1e-7)
    close(table["std. error"], plain.bse, 1e-6)
    close(res.influence()["leverage"], plain.get_hat_matrix_diag(observed=False), 1e-6)


def test_statsmodels_agrees_with_the_summary_when_it_is_asked():
    res = gr.GLM(TWO_WAY, load("taylor_ashe"), dispersion="~ log(dev)").fit()
    tables = res.tables().values()
    for table, results in zip(tables, res.regressions.values(), strict=True):
        assert list(table.index) == list(results.params.index)
        close(table, np.c_[results.params, results.bse], 1e-6)


@pytest.mark.parametrize("density", [0.02, 0.5])
def test_products_with_a_sparse_design(density, monkeypatch):
    rng = np.random.default_rng(1)
    dense = rng.normal(size=(4000, 300)) * (rng.random((4000, 300)) < density)
    inner, weights = rng.normal(size=(300, 300)), rng.random((4000, 2))
    matrix = sparse.csr_array(dense)
    close(operators.diagonal_of(matrix, inner), (dense @ inner * dense).sum(axis=1))
    monkeypatch.setattr(operators, "_MOST_PAIRS", 0)
    grams = operators.RowProducts(matrix, matrix)(weights)
    close(grams, [dense.T * own @ dense for own in weights.T])


def test_a_penalised_fit_is_the_same_without_the_table_of_products(monkeypatch):
    model = gr.Trend(load("taylor_ashe"))
    expected = model.fit()
    monkeypatch.setattr(operators, "_MOST_PAIRS", 0)
    close(model.fit().params, expected.params, 1e-6)


def test_a_block_of_the_hat_matrix():
    sample = gr.ODP(load("uk_motor")).fit().samples["paid"]
    whitened, rows = sample.whitened.toarray(), np.array([2, 3, 11, 20])
    spare = np.eye(len(sample)) - whitened @ np.linalg.pinv(whitened)
    close(sample.shrinkage(rows), spare[np.ix_(rows, rows)])


def test_the_fragile_sum_with_and_without_a_correlation():
    with doubts_allowed():
        res = gr.ODP(square(12, shape=0.5)).fit()
    sample = res.samples["paid"]
    origin, dev = sample.cells.origin, sample.cells.dev
    sums = [(dev < step) & (origin < 12 - step) for step in range(1, dev.max() + 1)]
    least = min(sample.mean[rows].sum() / np.linalg.norm(sample.sd[rows]) for rows in sums)
    for structure in (None, gr.CalendarAR1(0.0)):
        assert f"only {least:.1f} standard" in fragile_sum(method_of(res), structure)


def test_only_large_triangles_have_smaller_batches():
    assert [batch_size(side**2) for side in (10, 40, 120, 295)] == [1536, 327, 96, 96]
    assert [batch_size(side**2, stepwise=True) for side in (10, 18, 19)] == [5120, 1618, 1452]
    assert batch_size(600**2) * 600**2 <= 96 * 300**2


def test_a_large_odp_does_without_statsmodels():
    tri = square(280)
    tracemalloc.start()
    res = gr.ODP(tri).fit()
    with pytest.raises(gr.ModelError, match="statsmodels needs a dense table of 39,340 cells"):
        res.regressions["paid"]
    assert "C(dev)[T.280]" in str(res.summary())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 39_340 * len(res.params) / 2

    paid = tri.to_array()
    factors = [paid[: 280 - j, j].sum() / paid[: 280 - j, j - 1].sum() for j in range(1, 280)]
    to_come = np.r_[1, np.cumprod(factors[::-1])] - 1
    close(res.reserves["reserve"], tri.latest() * to_come)


@pytest.mark.parametrize("model", [gr.ODP, gr.Trend])
def test_a_refusal_of_statsmodels_leaves_the_rest(model, monkeypatch, tmp_path):
    res = model(load("taylor_ashe")).fit()
    monkeypatch.setattr(limits, "MAX_DESIGN_ENTRIES", 900)
    with pytest.raises(gr.ModelError, match="statsmodels needs"):
        res.regressions["paid"]
    assert res.params.notna().all()
    assert f"{res.total['reserve']:,.0f}" in str(res.summary())
    gr.report(res, tmp_path / "report.xlsx")
    assert (tmp_path / "report.xlsx").stat().st_size


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(origin):C(dev)", "10,000 coefficients are past the limit of 5,000"),
        ("C(origin):smooth(dev)", "coefficients are past the limit of 5,000"),
        ("C(origin, Helmert) + dev", "entries that are not zero"),
        ("C(dev) + log(previous(paid))", r"previous\(\) needs a dense table"),
    ],
)
def test_formulas_that_are_too_large(formula, message, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DESIGN_ENTRIES", 100_000)
    with pytest.raises(gr.ModelError, match=message):
        gr.GLM(formula, square(100)).fit()


def test_a_gee_and_an_f_test_that_are_too_large(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DESIGN_ENTRIES", 500)
    tri = load("taylor_ashe")
    with pytest.raises(gr.ModelError, match="A GEE needs a dense table of 55 cells by 10 columns"):
        gr.GEE("dev + log(dev)", tri, correlation=gr.CalendarAR1(0.3)).fit()
    with pytest.raises(gr.ModelError, match="The F test needs"):
        gr.f_test(gr.GLM("C(dev)", tri).fit(), gr.ODP(tri).fit())
