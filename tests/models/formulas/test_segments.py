"""One GLM or GEE of a whole portfolio."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmreserve as gr
from tests.cli.test_commands import table
from tests.support import close, doubts_allowed, load, shared, within_noise

MOTOR = load("uk_motor")
SHARED_PATTERN = "paid ~ C(line):C(origin) + C(dev)"
FIGURES = ["reserve", "se", "process_se", "parameter_se"]


def lines(count, seed=1):
    drawn = gr.ODP(MOTOR).fit().simulate(count, rng=seed)
    return gr.Portfolio.from_triangles(dict(zip("abcdefghijklmnop", drawn)), by="line")


BOOK = lines(3)


def cells_of(book, **options):
    return pd.concat(
        [own.table(**options).assign(line=key) for key, own in book.items()], ignore_index=True
    )


def test_four_companies_equal_r():
    frame = pd.read_csv(shared("data/schedule_p_panel.csv"))
    frame = frame[frame["line"].str.startswith("w") & frame["company"].isin([86, 337, 671, 715])]
    book = gr.Portfolio(frame, by="company", values="paid", cumulative=True).as_of(1997)
    res = gr.GLM("paid ~ C(company):C(origin) + C(dev)", book).fit()
    close(
        [*res.total[["reserve", "se"]], res.scale], [423_309.416041, 44_946.9351312, 1390.87155139]
    )
    by_company = [181_578.216653, 122_621.262005, 24_627.3307972, 94_482.6065857]
    close([res.parts[key].total["reserve"] for key in (86, 337, 671, 715)], by_company)


@pytest.mark.parametrize("formula", [SHARED_PATTERN, "paid ~ line + calendar + C(dev)"])
def test_every_sum_has_the_delta_methods_error(formula):
    res, future = gr.GLM(formula, BOOK).fit(), cells_of(BOOK, future=True)
    plain = smf.glm(formula, cells_of(BOOK), family=sm.families.Poisson()).fit(
        scale="X2", tol=1e-13
    )
    means = plain.predict(future).to_numpy()
    both = pd.concat([future, cells_of(BOOK)])
    design = np.asarray(patsy.dmatrix(formula.split("~")[1], both))[: len(future)]

    def figures(chosen):
        gradient = means[chosen] @ design[chosen]
        parts = np.array(
            [plain.scale * means[chosen].sum(), gradient @ plain.cov_params() @ gradient]
        )
        return [means[chosen].sum(), *np.sqrt([parts.sum(), *parts])]

    close(res.total[FIGURES], figures(future["origin"] > 0))
    close(res.reserves.loc[2012, FIGURES], figures(future["origin"] == 6))
    close(res.parts["b"].total[FIGURES], figures(future["line"] == "b"))
    close(
        res.parts["b"].reserves.loc[2012, FIGURES],
        figures(future.eval("line == 'b' and origin == 6")),
    )


def test_separate_effects_give_each_segments_chain_ladder():
    res = gr.GLM("paid ~ C(line):(C(origin) + C(dev))", BOOK).fit()
    for key, part in res.parts.items():
        own = gr.ODP(BOOK[key]).fit()
        close(part.predict(), own.predict())
        close(part.discount(0.03).cashflow(), own.discount(0.03).cashflow())
        assert part.reserves.index.equals(own.reserves.index)


@pytest.mark.parametrize("tail", [None, gr.Tail(1.05, se=0.01, sigma=0.5)], ids=["plain", "tail"])
def test_a_simulations_segments_add_up_and_have_the_formulas_errors(tail):
    res = gr.GLM(SHARED_PATTERN, BOOK, tail=tail).fit()
    sim = pickle.loads(pickle.dumps(gr.bootstrap(res, 4000, rng=1)))
    for name in ("draws", "cashflow_draws"):
        close(sum(getattr(part, name) for part in sim.parts.values()), getattr(sim, name))
    part = sim.parts["c"]
    close(part.cell_draws.sum(axis=1), part.draws.sum(axis=1))
    close(part.discount(0.05).draws, sim.discount(0.05).parts["c"].draws)
    for ours, theirs in ((sim, res), (part, res.parts["c"])):
        within_noise(ours, "se", theirs.total["se"])
        close(ours.total["parameter_se"], theirs.total["parameter_se"], rtol=4 / np.sqrt(8000))


def test_twins_that_move_as_one_have_twice_the_error():
    book = gr.Portfolio.from_triangles({"a": MOTOR, "b": MOTOR}, by="line")
    res = gr.GLM("paid ~ C(line):(C(origin) + C(dev))", book).fit()
    twice, together = 2 * gr.ODP(MOTOR).fit().total["se"], gr.SegmentExchangeable(0.9999)
    close(res.prediction_error(together)["se"], twice, rtol=1e-4)
    within_noise(gr.bootstrap(res, 4000, correlation=together, rng=1), "se", twice)


def test_a_gee_between_segments_equals_statsmodels_and_finds_its_rho():
    formula = "paid ~ line + origin + C(dev)"
    truth = gr.GEE(formula, lines(8), correlation=gr.SegmentExchangeable(0.5)).fit()
    books = truth.simulate(12, rng=1)
    fits = [gr.GEE(formula, own, correlation=gr.SegmentExchangeable()).fit() for own in books]
    cells = cells_of(books[0]).assign(cell=lambda t: 10 * t.origin + t.dev)
    plain = smf.gee(
        formula,
        "cell",
        cells,
        family=sm.families.Poisson(),
        cov_struct=sm.cov_struct.Exchangeable(),
        update_dep=False,
    )
    plain.cov_struct.dep_params = fits[0].rho
    close(fits[0].params, plain.fit(ctol=1e-9).params, rtol=1e-6)
    corrected = [
        gr.estimate_rho(gr.GLM(formula, own).fit(), correlation=truth.correlation, n=50)
        for own in books
    ]
    estimates = pd.DataFrame(corrected)["corrected"]
    assert abs(estimates.mean() - 0.5) < 4 * estimates.sem()


def test_many_segments_give_the_sandwich_its_clusters():
    book, formula = lines(12), "paid ~ C(origin) + C(dev)"
    res = gr.GEE(formula, book, correlation=gr.Independence(), covariance="robust").fit()
    cells = cells_of(book).assign(row=lambda t: t.line + t.origin.astype(str))
    plain = smf.gee(formula, "row", cells, family=sm.families.Poisson()).fit()
    close(res.regressions["paid"].bse, plain.bse, rtol=1e-6)
    close(gr.bootstrap(res, 2000, rng=1).total["se"], res.total["se"], rtol=0.1)


@pytest.mark.parametrize(
    "model",
    [
        lambda: gr.GLM(SHARED_PATTERN, BOOK),
        lambda: gr.GLM("paid ~ random(line, sd=0.1) + C(dev) + offset(log(previous(paid)))", BOOK),
        lambda: gr.GEE(SHARED_PATTERN, BOOK, correlation=gr.SegmentExchangeable(0.3)),
    ],
    ids=["GLM", "recursive", "GEE"],
)
def test_the_public_checks_pass(model):
    with doubts_allowed():
        checks = gr.check_model(model(), n=1000)
    assert checks["passed"].all(), checks[~checks["passed"]]["note"].tolist()


def test_exclusions_exposure_and_covariates_go_by_segment_or_by_all():
    exposed = {
        key: gr.Triangle.from_wide(
            own.to_wide(), cumulative=True, name="paid", exposure=np.arange(7.0) + size
        )
        for size, (key, own) in enumerate(BOOK.items(), 5)
    }
    book = gr.Portfolio.from_triangles(exposed, by="line")
    rate = pd.Series(np.sqrt(np.arange(7.0)), MOTOR.origins)
    formula = "paid ~ C(dev) + rate + np.log(exposure)"
    res = gr.GLM(
        formula, book, covariates={"rate": rate}, exclude=[(2008, 2), (("b", 2009), 3)]
    ).fit()
    cells = cells_of(book).assign(rate=lambda t: np.sqrt(t.origin - 1.0))
    kept = cells.query(
        "not (origin == 2 and dev == 2) and not (line == 'b' and origin == dev == 3)"
    )
    close(res.params, smf.glm(formula, kept, family=sm.families.Poisson()).fit(tol=1e-13).params)


def test_the_other_features_take_it(tmp_path):
    res = gr.GLM(SHARED_PATTERN, BOOK).fit()
    gr.report(gr.bootstrap(res, 200, horizon=1, rng=1), tmp_path / "book.html")
    gr.report(res.parts["a"], tmp_path / "line.xlsx")
    assert gr.coverage(res, 4, n=50, rng=1).scores["failed"] == 0
    assert gr.compare_formulas([SHARED_PATTERN, "paid ~ C(dev)"], BOOK)["cv_latest"].notna().all()
    assert len(gr.sensitivity(res, by="calendar", n=0, rng=1)) == 7
    assert gr.sensitivity(res, by="origin", n=20, rng=1).index[-1] == ("c", 2013)
    assert res.simulate(origin=2009, mean=3, spread=0, rng=1)["b"].latest()[2009] > 30_000
    joint = gr.backtest(res.triangle, lambda own: gr.GLM(SHARED_PATTERN, own).fit(), holdout=1)
    assert joint.scores["failed"] == 0
    assert gr.compare({"all": res, **res.parts}, by="origin").shape[0] == 8
    BOOK.to_frame().to_csv(tmp_path / "book.csv", index=False)
    flags = f"--cumulative --by line --joint --model glm --formula '{SHARED_PATTERN}'"
    close(table(f"fit {tmp_path / 'book.csv'} {flags}").loc["total", "se"], res.total["se"])


def test_a_tail_and_a_trimming_go_segment_by_segment():
    small = gr.Triangle.from_wide(MOTOR.to_wide() / 1000, cumulative=True, name="paid")
    book = gr.Portfolio.from_triangles({"a": MOTOR, "b": small}, by="line")
    options = {"tail": 1.1, "exclude": gr.Exclude(highest=1)}
    with doubts_allowed():
        res = gr.GLM("C(line):(C(origin) + C(dev))", book, dispersion="C(line)", **options).fit()
        close(res.parts["b"].reserves, gr.ODP(small, **options).fit().reserves, rtol=1e-6)


def test_refusals():
    with pytest.raises(gr.DataError, match="several segments"):
        gr.Mack(gr.GLM(SHARED_PATTERN, BOOK).triangle)
    uneven = gr.Portfolio.from_triangles({"a": MOTOR, "b": MOTOR.as_of(2012)}, by="line")
    with pytest.raises(gr.DataError, match=r"same grid.*'b' has origins 2007 to 2012"):
        gr.GLM(SHARED_PATTERN, uneven)
    with pytest.raises(gr.ModelError, match="fitted to a portfolio"):
        gr.bootstrap(gr.ODP(MOTOR).fit(), 10, correlation=gr.SegmentExchangeable(0.3))
    with pytest.raises(gr.ModelError, match="Bootstrap the whole fit"):
        gr.bootstrap(gr.GLM(SHARED_PATTERN, BOOK).fit().parts["a"])
