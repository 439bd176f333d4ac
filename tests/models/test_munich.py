import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import glmreserve as gr
from glmreserve.contract.batch import Batch
from tests.models.test_schedule_p import upper_triangles
from tests.support import close, doubts_allowed, load, outside, reference


def published(name, **options):
    return gr.Munich(load(name), last_sigma=0.1, **options).fit()


def both(result, figure):
    return [part.total[figure] for part in result.parts.values()]


@pytest.mark.parametrize(
    ("name", "rule", "reserves"),
    [
        ("quarg_mack", 0.1, [6846.32, 7162.57]),
        ("quarg_mack", "mack", [6596.50, 7194.51]),
        ("quarg_mack", "log-linear", [6918.53, 7182.82]),
        ("lloyds", 0.1, [16191.75, 17092.32]),
        ("lloyds", "mack", [16193.53, 17092.38]),
        ("lloyds", "log-linear", [16193.08, 17092.07]),
    ],
)
def test_total_reserves(name, rule, reserves):
    with doubts_allowed():
        res = gr.Munich(load(name), last_sigma=rule).fit()
    close(both(res, "reserve"), reserves, atol=0.01)


@pytest.mark.parametrize(
    ("name", "rho", "paid", "incurred"),
    [
        (
            "quarg_mack",
            [0.636021, 0.436187],
            [0, 35, 103, 269, 289, 646, 5505],
            [43, 96, 135, 326, 302, 655, 5606],
        ),
        (
            "lloyds",
            [0.538033, 0.138013],
            [0, 19, 71, 139, 246, 373, 579, 1318, 3707, 9740],
            [45, 139, 245, 237, 354, 454, 624, 1366, 3787, 9840],
        ),
    ],
)
def test_published_reserves_by_origin_and_correlations(name, rho, paid, incurred):
    res = published(name)
    close(res.correlations["rho"], rho, atol=1e-6)
    close([part.reserves["reserve"] for part in res.parts.values()], [paid, incurred], atol=0.5)
    assert res.reserves.equals(res.parts["paid"].reserves)


def test_usaa_equals_r():
    res, block = gr.Munich(outside("usaa", cumulative=True)).fit(), reference("usaa")["munich"]
    for side, part in res.parts.items():
        close(part.reserves["ultimate"], block[f"ultimate_{side}"])
        close(res.params[f"{side} rho"], block[f"lambda_{side}"])


def test_the_test_of_the_adjustment_and_the_ratios():
    res = published("lloyds")
    assert res.correlations["supported"].tolist() == [True, False]
    close(res.correlations["p_value"].iloc[1], res.regressions["incurred rho"].pvalues.iloc[0] / 2)
    paid = res.total["latest"]
    close(res.ratios.loc["total", "separate"], (paid + 16323.25) / (paid + 17075.67), rtol=1e-6)
    close(res.ratios.loc["total", "munich"], (paid + 16191.75) / (paid + 17092.32), rtol=1e-6)
    errors = [gr.Mack(load("quarg_mack"), side).fit().total["se"] for side in ("paid", "incurred")]
    close(
        [*errors, gr.Mack(load("lloyds"), "paid").fit().total["se"]],
        [994.58, 995.28, 2285.65],
        atol=0.01,
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_quarg_mack_bootstrap_matches_liu_and_verrall(seed):
    sim = gr.bootstrap(published("quarg_mack"), 10_000, rng=seed)
    close(both(sim, "reserve"), [6871, 7182], rtol=0.01)
    close(both(sim, "se"), [776, 782], rtol=0.06)
    by_origin = [part.reserves["se"].iloc[2:] for part in sim.parts.values()]
    close(by_origin, [[48, 61, 72, 215, 735], [70, 86, 104, 208, 716]], rtol=0.08)


def test_lloyds_bootstrap():
    sim = gr.bootstrap(published("lloyds"), 10_000, rng=1)
    close(both(sim, "reserve"), [16451, 17218], rtol=0.02)
    by_origin = [part.reserves["se"].iloc[4:9] for part in sim.parts.values()]
    close(by_origin, [[47, 78, 204, 324, 573], [62, 97, 249, 372, 592]], rtol=0.08)
    close(both(sim, "se"), [2186, 2280], rtol=0.04)


@pytest.mark.parametrize(
    ("options", "errors"), [({"tau_floor": 1}, [714, 762]), ({"refit_scales": False}, [694, 740])]
)
def test_the_floor_and_fixed_scales_narrow_the_range(options, errors):
    close(
        both(gr.bootstrap(published("quarg_mack", **options), 20_000, rng=1), "se"),
        errors,
        rtol=0.03,
    )


@pytest.mark.parametrize("method", ["residual", "pairs", "parametric"])
def test_every_scheme_keeps_the_dependence(method):
    res = published("quarg_mack")
    drawn = gr.bootstrap(res, 2000, method=method, rng=1).param_draws[["paid rho", "incurred rho"]]
    assert ((drawn.mean() - res.params[drawn.columns]).abs() < drawn.std() / 2).all()


def test_the_batched_refit_equals_statsmodels():
    res, rng = published("quarg_mack", tau_floor=0), np.random.default_rng(1)
    errors = {name: rng.normal(size=len(s)) for name, s in res.samples.items()}
    y = {name: (s.mean + s.sd * errors[name])[:, None] for name, s in res.samples.items()}
    params, dev = (
        res.refit(Batch(res.samples, 1, y)),
        res.samples["paid"].cells.dev,
    )
    x = res.triangle.to_array("paid")[:5, 1]
    for name, slope, scale in (("paid", "factor", "sigma"), ("paid ratio", "ratio", "tau")):
        plain = sm.WLS(y[name][dev == 2], x, weights=1 / x).fit()
        close(
            [params[f"paid {slope}"][1, 0], params[f"paid {scale}"][1, 0] ** 2],
            [plain.params[0], plain.scale],
        )
    close(
        params["paid rho"][0],
        sm.OLS(errors["paid"][dev < 6], errors["paid ratio"][dev < 6]).fit().params,
    )


def test_no_correction_is_made_where_paid_equals_incurred():
    frame = load("quarg_mack").to_frame()
    frame.loc[frame["dev"] >= 5, "incurred"] = frame["paid"]
    res = gr.Munich(gr.Triangle(frame, cumulative=True)).fit()
    close(
        res.reserves["reserve"].iloc[:3],
        gr.Mack(res.triangle, "paid").fit().reserves["reserve"].iloc[:3],
    )
    assert "dev 5, 6" in res.notes[0]
    assert np.isfinite(gr.bootstrap(res, 100, rng=1).total).all()


def test_mismatched_triangles_are_refused():
    frame = load("quarg_mack").to_frame()
    frame.loc[6, "incurred"] = np.nan
    with pytest.raises(gr.DataError, match=r"'incurred' has no value at \(origin 1, dev 7\)"):
        gr.Munich(gr.Triangle(frame, cumulative=True)).fit()
    with pytest.raises(gr.DataError, match="different columns"):
        gr.Munich(load("lloyds"), incurred="paid").fit()


def test_the_schedule_p_panel_gives_finite_results_or_a_named_refusal():
    outcomes = []
    for tri in upper_triangles("panel").values():
        try:
            with doubts_allowed():
                res = gr.Munich(tri).fit()
                sim = gr.bootstrap(res, 50, rng=1)
        except gr.ModelError:
            outcomes.append("refused")
            continue
        assert np.isfinite([*both(res, "reserve"), *both(sim, "se")]).all()
        negative = any((part.reserves["ultimate"] < 0).any() for part in res.parts.values())
        assert negative == any("negative ultimate" in note for note in res.notes)
        outcomes.append("negative" if negative else "fine")
    counts = pd.Series(outcomes).value_counts()
    assert counts["fine"] > 300
    assert counts["negative"] > 0
