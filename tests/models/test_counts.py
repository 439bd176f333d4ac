import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import glmreserve as gr
from glmreserve.contract.batch import Batch
from glmreserve.models.counts import repairs as repair
from glmreserve.results.refitting import method_of
from tests.support import close, doubts_allowed, load, outside, thin_data, within_noise

pytestmark = thin_data

LEVELS = [0.01, 0.05, 0.5, 0.95, 0.99]


def three(**options):
    return gr.ThreeTriangle(load("three_triangles"), **options).fit()


def dcl(name, **options):
    with doubts_allowed():
        tri = load(name) if name == "three_triangles" else outside(name, cumulative=False)
        return gr.DoubleChainLadder(tri, **options).fit()


def by_part(result, figure):
    return [part.total[figure] for part in (*result.parts.values(), result)]


def test_three_triangle_reserves_and_process_errors():
    res = three(max_delay=11)
    close(res.total["reserve"], 13_878_930, atol=2)
    close(by_part(res, "reserve"), [12_279_427.0, 1_599_503.7, 13_878_930.7], atol=0.1)
    close(by_part(res, "process_se"), [1_503_576, 292_566, 1_531_776], atol=1)
    close(by_part(res, "process_se"), [1_511_860, 293_166, 1_545_503], rtol=0.02)
    close(res.total["reserve"] - three(max_delay=11, tail=False).total["reserve"], 6296.2, atol=0.1)
    close(by_part(three(), "reserve"), [12_101_367.5, 1_597_845.8, 13_699_213.4], atol=0.1)
    close(by_part(three(), "process_se"), [1_524_217, 293_574, 1_552_232], atol=1)


def test_delays_and_severities():
    delays = three(max_delay=11).delays
    close(delays["estimate"].sum(), 0.7251, atol=1e-4)
    close(
        delays["mean"][:12],
        [818, 1561, 2534, 7712, 21993, 18435, 15399, 21772, 35633, 27701, 25824, 46133],
        atol=1,
    )
    close(
        delays["root_mean_square"][:12],
        [2862, 8511, 11651, 26688, 93291, 28083, 51601, 42801, 98046, 57347, 71620, 103961],
        atol=1,
    )
    assert list(np.flatnonzero(three().delays["negative"])) == [2, 12, 13]
    assert "negative at delay 2, 13" in " ".join(three().notes)


def test_the_papers_tables_follow_from_leaving_zero_counts_out_of_beta():
    res = three(max_delay=11)
    method = method_of(res)
    tables = {role: own.observed for role, own in method.estimator.ladders.items()}
    # Weights that are not marked as changed reach beta, but not the chain ladders.
    tables["reported"] = tables["reported"]._replace(weights=1.0 * (tables["reported"].amounts > 0))
    flows = method.flows(method.state_from(method.estimator(tables), Batch({}, 1)), method.future)
    rbns, ibnr = (res.future.by_origin @ flows[part][:, 0] for part in ("rbns", "ibnr"))
    close(
        rbns,
        [
            536,
            1540,
            23799,
            162275,
            291122,
            415955,
            584991,
            605767,
            704687,
            803884,
            1054124,
            1397607,
            1999243,
            4221084,
        ],
        atol=1,
    )
    close(ibnr[4:], [790, 1590, 3300, 3676, 5039, 6343, 10037, 22068, 84680, 1474793], atol=1)


def test_the_delay_regressions_are_the_batched_estimates():
    res = three()
    close(res.regressions["payment delay"].params, res.delays["estimate"], atol=1e-12)
    close(res.regressions["amount delay"].params, res.params.filter(regex=r"^w\["))
    double = dcl("three_triangles")
    close(double.regressions["delay"].params, double.delays["estimate"])


def test_early_warnings_come_from_the_three_chain_ladders():
    table = three().early_warnings
    claims, payments, paid = (
        gr.Mack(load("three_triangles"), column).fit().reserves["ultimate"]
        for column in load("three_triangles").columns
    )
    first, second = claims / claims[1], payments / payments[1]
    close(
        table.iloc[:, :5].T,
        [
            first,
            second,
            second / first - 1,
            2 * paid / paid[1] / (first + second),
            payments / claims,
        ],
    )
    assert table["negative_delays"].iloc[-1] == 3


def test_the_three_triangle_bootstrap_matches_table_5():
    sim = gr.bootstrap(three(max_delay=11, simulation="published"), 10_000, rng=1)
    close(by_part(sim, "reserve"), [12_312e3, 1_683e3, 13_995e3], rtol=0.015)
    published = [
        [2273, 8091, 9088, 12041, 16325, 18861],
        [326, 1131, 1263, 1640, 2223, 2709],
        [2325, 9615, 10686, 13724, 18102, 20661],
    ]
    for name, part, row in zip(("rbns", "ibnr", "total"), (*sim.parts.values(), sim), published):
        ours = np.array([part.total["se"], *part.quantile(LEVELS)]) / 1000
        assert (
            np.abs(ours / row - 1)
            < [0.1 if name == "ibnr" else 0.05, 0.05, 0.03, 0.015, 0.03, 0.07]
        ).all()


def test_the_default_bootstrap_is_centred_on_the_estimate():
    sim = gr.bootstrap(three(max_delay=11), 10_000, rng=1)
    within_noise(sim.parts["ibnr"], "reserve", 1_599_504)
    close(sim.total["reserve"], 13_995e3, rtol=0.015)
    close(sim.total["se"], 2_325e3, rtol=0.05)


@pytest.mark.parametrize(
    "fit", [three, lambda: three(severity="reporting"), lambda: dcl("three_triangles")]
)
def test_process_error_alone_has_the_analytic_moments(fit):
    with doubts_allowed():
        res = fit()
    for name, part in gr.bootstrap(res, 4000, parameter=False, rng=1).parts.items():
        within_noise(part, "reserve", res.parts[name].total["reserve"])
        within_noise(part, "se", res.parts[name].total["process_se"])


def test_the_repair_keeps_sums_and_moments():
    pi = np.array([[0.5], [0.01], [-0.02], [0.1]])
    close(repair.repaired_rates(pi)[:, 0], [0.46, 0.01, 0.02, 0.1])
    w, v = np.array([[10.0], [-2], [0], [4]]), np.array([[500.0], [-1], [7], [0]])
    close(repair.repaired_squares(v, w)[:, 0], [500, 100, 0, 200])
    rate, mean, spread = repair.payment_law(np.array([0.1]), np.array([10.0]), np.array([500.0]))
    close([rate * mean, rate * mean**2 * (1 + spread)], [[10], [500]])


@pytest.mark.parametrize(
    ("name", "variant", "moments", "reserves"),
    [
        (
            "dcl_motor",
            "dcl",
            [208.490973, 2055848.13],
            [
                3026487.68,
                289291.81,
                3034114.54,
                296514.89,
                3031354.91,
                296557.68,
                3051065.77,
                296560.53,
            ],
        ),
        (
            "three_triangles",
            "dcl",
            [824.455869, 97130415.96],
            [
                11750909.45,
                1601011.65,
                11675012.78,
                1602866.68,
                11686390.22,
                1602859.02,
                11854841.94,
                1602879.45,
            ],
        ),
        (
            "bdcl",
            "dcl",
            [2579.064226, 286808925.87],
            [
                162595659.77,
                27900085.10,
                164019451.82,
                27910578.72,
                164006902.49,
                27910851.04,
                164298489.25,
                27911000.14,
            ],
        ),
        (
            "bdcl",
            "bdcl",
            [2579.064226, 350497301.82],
            [
                98365935.90,
                12732529.28,
                99505101.43,
                12741178.81,
                99492248.66,
                12741303.12,
                99768762.20,
                12741371.19,
            ],
        ),
        (
            "bdcl",
            "idcl",
            [2579.064226, 286808925.87],
            [
                76505519.18,
                11455928.28,
                77114001.09,
                11460962.04,
                77102319.07,
                11461073.87,
                77238554.48,
                11461135.09,
            ],
        ),
    ],
)
def test_double_chain_ladder_equals_r(name, variant, moments, reserves):
    forecasts = [
        {"counts": "fitted", "delay": "raw", "tail": False},
        {"delay": "raw"},
        {},
        {"delay": "rescale"},
    ]
    fits = [dcl(name, variant=variant, **options) for options in forecasts]
    close([figure for res in fits for figure in by_part(res, "reserve")[:2]], reserves, atol=0.01)
    close(fits[2].params[["mean", "variance"]], moments, atol=1e-6)


def test_fitted_counts_and_no_tail_give_the_chain_ladders():
    plain = {"counts": "fitted", "delay": "raw", "tail": False}
    frame = load("three_triangles").to_frame()
    frame["incurred"] = frame["paid"] * (1 + 0.5 / frame["dev"] ** 2 + 0.001 * frame["origin"])
    tri = gr.Triangle(frame, cumulative=True)
    paid, incurred = (gr.Mack(tri, column).fit().reserves for column in ("paid", "incurred"))
    close(gr.DoubleChainLadder(tri, **plain).fit().reserves["reserve"], paid["reserve"])
    idcl, bdcl = (
        gr.DoubleChainLadder(tri, variant=name, **plain).fit().reserves for name in ("idcl", "bdcl")
    )
    is_open = paid["reserve"] > 0
    close(idcl["ultimate"][is_open], incurred["ultimate"][is_open])
    close(bdcl["reserve"], paid["reserve"] / paid["ultimate"] * incurred["ultimate"])


def test_the_dcl_bootstrap_matches_table_5():
    sim = gr.bootstrap(dcl("three_triangles", simulation="published"), 10_000, rng=1)
    assert (
        np.abs(np.divide(by_part(sim, "reserve"), [11_758e3, 1_585e3, 13_343e3]) - 1)
        < [0.01, 0.03, 0.01]
    ).all()
    assert (
        np.abs(np.divide(by_part(sim, "se"), [1_881e3, 485e3, 2_018e3]) - 1) < [0.05, 0.15, 0.05]
    ).all()
    close(sim.quantile(LEVELS) / 1000, [9314, 10409, 13243, 16729, 18488], rtol=0.04)


@pytest.mark.parametrize(
    ("name", "variant", "parameter", "mean", "se", "tolerances"),
    [
        ("dcl_motor", "dcl", False, 3_322e3, 158e3, (0.01, 0.07)),
        ("dcl_motor", "dcl", True, 3_305e3, 305e3, (0.01, 0.07)),
        ("bdcl", "bdcl", False, 111_992e3, 6_411e3, (0.01, 0.07)),
        ("bdcl", "bdcl", True, 111_360e3, 24_971e3, (0.03, 0.12)),
    ],
)
def test_the_dcl_bootstrap_matches_r(name, variant, parameter, mean, se, tolerances):
    sim = gr.bootstrap(
        dcl(name, variant=variant, simulation="published"), 5000, parameter=parameter, rng=1
    )
    close(sim.total["reserve"], mean, rtol=tolerances[0])
    close(sim.total["se"], se, rtol=tolerances[1])


def simulated(rng, one_payment, sizes_by_report=False):
    """Draw from the model itself, with known reporting pattern, delays, sizes and inflation."""
    beta, pi, mu = (
        np.array([0.7, 0.2, 0.07, 0.03]),
        np.array([0.5, 0.3, 0.15, 0.05]),
        np.array([100, 200, 300, 400]),
    )
    rows = []
    for origin in range(12):
        claims = rng.poisson(50_000 * beta)
        number = rng.multinomial(claims, pi) if one_payment else rng.poisson(np.outer(claims, pi))
        size = 100 if one_payment else (mu[:, None] if sizes_by_report else mu)
        amount = rng.gamma(number / 3, 3 * size) * 1.05**origin
        for dev in range(min(4, 12 - origin)):
            landed = [np.fliplr(table).diagonal(3 - dev).sum() for table in (number, amount)]
            rows.append([origin + 1, dev + 1, claims[dev], *landed])
    columns = ["origin", "dev", "reported_counts", "payment_counts", "paid"]
    return gr.Triangle(pd.DataFrame(rows, columns=columns), cumulative=False)


def unbiased(estimates, truth):
    table = pd.DataFrame(estimates)
    assert ((table.mean() - truth).abs() < 4 * table.sem()).all()
    assert (table.sem() < 0.05 * np.abs(truth)).all()


@pytest.mark.parametrize("severity", ["payment", "reporting"])
def test_the_three_triangle_estimators_recover_known_parameters(severity):
    rng, estimates = np.random.default_rng(1), []
    for _ in range(25):
        with doubts_allowed():
            res = gr.ThreeTriangle(
                simulated(rng, False, severity == "reporting"), severity=severity
            ).fit()
        estimates.append([*res.delays["payments"], *res.delays["mean"], res.params["inflation[9]"]])
    unbiased(estimates, [0.5, 0.3, 0.15, 0.05, 100, 200, 300, 400, 1.05**8])


def test_the_dcl_estimators_recover_known_parameters():
    rng = np.random.default_rng(1)
    fits = [gr.DoubleChainLadder(simulated(rng, True)).fit() for _ in range(25)]
    # Four ages see only this share of the payments, so the raw delays are too large by its inverse.
    seen = (linalg.toeplitz([0.7, 0.2, 0.07, 0.03], np.zeros(4)) @ [0.5, 0.3, 0.15, 0.05]).sum()
    estimates = [[*res.delays["estimate"] * seen, res.params["inflation[9]"]] for res in fits]
    unbiased(estimates, [0.5, 0.3, 0.15, 0.05, 1.05**8])


@pytest.mark.parametrize("model", [gr.ThreeTriangle, gr.DoubleChainLadder])
def test_bad_data_are_refused(model):
    frame = load("three_triangles").to_frame(cumulative=False)
    for column, value, message in (
        ("reported_counts", -1, r"negative at \(origin 1, dev 14\)"),
        ("paid", np.nan, "do not match"),
    ):
        changed = frame.assign(**{column: frame[column].where(frame.index != 13, value)})
        with pytest.raises(gr.DataError, match=message):
            model(gr.Triangle(changed, cumulative=False)).fit()
    unreported = frame.assign(reported_counts=frame["reported_counts"] * (frame["origin"] < 14))
    with pytest.raises(gr.DataError, match="Origin 14 has payments but no reported claim"):
        model(gr.Triangle(unreported, cumulative=False)).fit()
    with pytest.raises(gr.ModelError, match="comes from its delays"):
        model(load("three_triangles"), tail=1.05)


@pytest.mark.parametrize("model", [gr.ThreeTriangle, gr.DoubleChainLadder])
def test_a_variance_that_cannot_be_estimated_is_said(model):
    frame = pd.DataFrame(
        [(i, j) for i in range(1, 6) for j in range(1, 7 - i)], columns=["origin", "dev"]
    )
    frame["reported_counts"] = 1600 // 4 ** (frame["dev"] - 1)
    frame["payment_counts"] = 800 // 2 ** (frame["dev"] - 1)
    with pytest.warns(gr.ReserveWarning, match="variance.*cannot be estimated"):
        res = model(
            gr.Triangle(frame.assign(paid=100 * frame["payment_counts"]), cumulative=False)
        ).fit()
    assert np.isnan(res.total["process_se"])
    with pytest.raises(gr.ModelError, match="cannot be estimated"):
        gr.bootstrap(res)
