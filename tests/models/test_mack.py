import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import glmreserve as gr
from tests.support import close, doubts_allowed, load, outside, reference, shared, wide

BUNDLED = ["taylor_ashe", "raa", "uk_motor", "mw2008"]
NAMES = [*BUNDLED, "mortgage", "abc"]
A = "100 150 170 175 / 110 170 190 / 120 175 / 130"


def triangle(name):
    return load(name) if name in BUNDLED else outside(name, cumulative=True)


def agrees(res, block):
    for column, expected in block["by_origin"].items():
        close(res.reserves[column], expected)
        close(res.total[column], block["total"][column])
    close(res.factors[["factor", "sigma", "se"]].T, [block["f"], block["sigma"], block["f_se"]])


@pytest.mark.parametrize("name", NAMES)
def test_every_weighting_sigma_rule_and_msep_equals_r(name):
    blocks = {key: block for key, block in reference(name)["mack"].items() if "alpha" in key}
    assert len(blocks) >= 12
    for key, block in blocks.items():
        _, alpha, msep = (part.split("_")[1] for part in key.split("__"))
        rule = "mack" if block["sigma_rule_used"] == "mack" else "log-linear"
        with doubts_allowed():
            res = gr.Mack(triangle(name), alpha=int(alpha), last_sigma=rule, msep=msep).fit()
        agrees(res, block)


def test_a_weak_log_linear_trend_is_kept_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="is weak"):
        gr.Mack(load("uk_motor"), last_sigma="log-linear").fit()
    assert not gr.Mack(load("taylor_ashe"), last_sigma="log-linear").fit().notes


@pytest.mark.parametrize("name", NAMES)
def test_exclusions_and_trapezoids_equal_r(name):
    tri, blocks = triangle(name), reference(name)["mack"]
    for key, exclude in {
        "weights_one_excluded": [(tri.origins[1], 2)],
        "weights_latest_5_link_diagonals": gr.Exclude(keep_latest=5),
        "weights_latest_5_cell_diagonals": gr.Exclude(keep_latest=4),
    }.items():
        agrees(gr.Mack(tri, exclude=exclude).fit(), blocks[key])
    cut = gr.Triangle.from_wide(tri.to_wide().iloc[:, :-3], cumulative=True)
    agrees(gr.Mack(cut).fit(), blocks["trapezoid"])


@pytest.mark.parametrize("name", NAMES)
def test_tails_equal_r(name):
    blocks = reference(name)["mack"]
    given = blocks["tail_given"]["tail"]
    for key, tail in {
        "tail_given": gr.Tail(1.05, se=given["se"], sigma=given["sigma"]),
        "tail_given_se_estimated": 1.05,
        "tail_estimated": "exponential",
    }.items():
        res = gr.Mack(triangle(name), tail=tail).fit()
        agrees(res, blocks[key])
        close(res.tail[list(blocks[key]["tail"])], list(blocks[key]["tail"].values()))


@pytest.mark.parametrize("name", ["taylor_ashe", "mw2008"])
def test_one_year_error_and_its_runoff_equal_r(name):
    view, block = gr.Mack(load(name)).fit().one_year(), reference(name)["cdr"]
    close(view.reserves["se"], block["by_origin"]["one_year_se"])
    close(view.total[["reserve", "se"]], [block["total"]["reserve"], block["total"]["one_year_se"]])
    expected = np.array([*block["by_origin"]["runoff_se"], block["total"]["runoff_se"]])
    close(view.runoff, expected[:, :-1])


@pytest.mark.parametrize("column", ["paid", "incurred"])
def test_quarterly_development_equals_r(column):
    tri, blocks = outside("quarterly", cumulative=True), reference("quarterly")[column]["mack"]
    res = gr.Mack(tri, column).fit()
    agrees(res, blocks["quarterly"])
    assert list(res.cashflow().index[:4]) == ["2006Q2", "2006Q3", "2006Q4", "2007Q1"]
    close(np.hypot.reduce(res.one_year().runoff.iloc[-1]), res.total["se"])
    with doubts_allowed():
        agrees(gr.Mack(tri.regrain("Y"), column).fit(), blocks["annual"])


@pytest.mark.parametrize("line", ["GeneralLiab", "AutoLiab"])
def test_liability_lines_equal_r(line):
    frame = pd.read_csv(shared("data/liab.csv")).query("line == @line")
    block = reference("liab")[line]["mack"]["sigma_mack__alpha_1__mse_mack"]
    agrees(gr.Mack(gr.Triangle(frame, cumulative=True)).fit(), block)


def test_the_regressions_are_statsmodels_results():
    res = gr.Mack(load("uk_motor")).fit()
    table = load("uk_motor").to_wide()[[1, 2]].dropna()
    plain = sm.WLS(table[2], table[1], weights=1 / table[1]).fit()
    close(
        res.regressions["1-2"].t_test("factor = 2").tvalue,
        (plain.params.iloc[0] - 2) / plain.bse.iloc[0],
    )
    close([fit.bse.iloc[0] for fit in res.regressions.values()], res.factors["se"])


def test_a_zero_is_a_value():
    with pytest.warns(gr.ReserveWarning, match="origin 2022 is zero"):
        res = gr.Mack(wide("100 150 170 / 110 160 / 0")).fit()
    assert res.reserves.loc[2022, ["ultimate", "se"]].tolist() == [0, 0]
    assert "cannot develop" in res.notes[0]


def test_development_from_zero_counts_in_the_factor_but_not_in_sigma():
    res = gr.Mack(wide("0 50 60 61 / 100 150 170 / 200 300 / 120")).fit()
    close(res.factors.iloc[0, [0, 2]], [5 / 3, np.sqrt((50 / 3) ** 2 / 100 + (100 / 3) ** 2 / 200)])
    assert "(origin 2020, dev 2)" in res.notes[0]
    with pytest.warns(gr.ReserveWarning, match="single residual"):
        tiny = gr.Mack(wide("0 50 60 / 100 150 / 120")).fit()
    close(tiny.factors["factor"], [2, 1.2])
    close(tiny.reserves["reserve"], gr.ODP(tiny.triangle).fit().reserves["reserve"])


def test_negative_cumulative_values_keep_the_chain_ladder():
    with pytest.warns(gr.ReserveWarning) as caught:
        res = gr.Mack(wide("100 150 170 175 / -10 170 190 / 120 175 / 130")).fit()
    assert "negative at (origin 2021, dev 1)" in str(caught[0].message)
    close(res.params["factor[1-2]"], 495 / 210)
    assert np.isfinite(res.total).all()


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
@pytest.mark.parametrize("method", ["residual", "pairs", "parametric"])
def test_flat_late_development_has_no_late_error(model, method):
    res = model(wide("100 150 150 150 / 110 170 170 / 120 175 / 130")).fit()
    sim = gr.bootstrap(res, 150, method=method, rng=1)
    assert (res.reserves["se"].iloc[:3] == 0).all()
    assert (sim.draws.iloc[:, :3] == 0).all(axis=None)
    assert 0 < sim.total["se"] < np.inf


def test_gaps_use_the_ratios_there_are():
    inside = gr.Mack(wide("100 . 170 175 / 110 170 190 / 120 175 / 130")).fit()
    close(inside.factors["factor"], [345 / 230, 190 / 170, 175 / 170])
    early = gr.Mack(wide(". . 170 175 / . 170 190 / 120 175 / 130"), last_sigma=1).fit()
    close(early.factors["factor"], [175 / 120, 190 / 170, 175 / 170])


def test_a_number_sets_the_last_sigma():
    close(gr.Mack(wide(A), last_sigma=0.5).fit().reserves.loc[2021, "process_se"], 0.5 * 190**0.5)


def test_selected_factors_replace_the_estimates_in_fit_and_bootstrap():
    res = gr.Mack(wide(A), factors={1: 2.0, "3-4": 1.1}).fit()
    close(res.reserves.loc[2023, "ultimate"], 130 * 2 * 360 / 320 * 1.1)
    drawn = gr.bootstrap(res, 4000, rng=1).param_draws["factor[1-2]"]
    assert abs(drawn.mean() - 2) < 4 * drawn.sem()


def test_a_stale_origin_is_named():
    with pytest.warns(gr.ReserveWarning, match="Origin 2021 has no 'paid' on the latest diagonal"):
        res = gr.Mack(wide("100 150 170 175 / 110 170 / 120 175 / 130")).fit()
    close(res.reserves.loc[2021, "ultimate"], 170 * 175 / 150)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("100 150 / 110", {}, "Give last_sigma a number"),
        ("0 50 60 / 0 150 / 120", {"last_sigma": 1}, "development 1-2 is undefined"),
        ("0 0 0 / 0 0 / 0", {}, "is zero"),
        (A, {"last_sigma": -1}, "last_sigma"),
        (A, {"factors": {4: 1.1}}, "use tail"),
        (A, {"factors": [1.5]}, "factors maps"),
        ("100 110 130 170 / 110 120 143 / 120 133 / 130", {"tail": "exponential"}, "not decay"),
        (A, {"tail": 0.9}, "Give both"),
        (A, {"tail": "formula"}, "gr.GLM"),
    ],
)
def test_refusals_name_the_cause(text, options, message):
    with pytest.raises((gr.ModelError, gr.DataError), match=message):
        gr.Mack(wide(text), **options).fit()
