"""Actual against expected and the roll-forward, against hand arithmetic and plain fits."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import glmreserve as gr
from tests.models.test_contract import MODELS, MOTOR
from tests.support import close, doubts_allowed, load, wide

# Factors of 1.5 and 1.1 at 2022, so the ultimates are 165, 330 and 198.
EARLIER = "100 150 165 / 200 300 / 120"
LATER = "100 150 165 170 / 200 300 340 / 120 170 / 130"
STEPS = ["earlier", "experience", "new_origins", "assumptions"]


def ladder(text, **options):
    with doubts_allowed():
        return gr.Mack(wide(text), **options).fit()


def motor():
    return gr.Triangle(MOTOR, cumulative=False)


def test_one_period_by_hand():
    table = gr.actual_vs_expected(ladder(EARLIER), wide(LATER))
    assert table.index.tolist() == [2020, 2021, 2022, 2023, "total"]
    close(table["expected"], [0, 30, 60, np.nan, 90])
    close(table["actual"], [5, 40, 50, np.nan, 95])
    close(table["difference"], [5, 10, -10, np.nan, 5])
    close(table["ratio"], [np.nan, 4 / 3, 5 / 6, np.nan, 95 / 90])
    assert "no tail" in table.loc[2020, "note"]
    assert "New" in table.loc[2023, "note"]


def test_the_roll_forward_by_hand():
    table = gr.roll_forward(ladder(EARLIER), ladder(LATER, tail=1.1))
    first, second, third = 620 / 420, 505 / 450, 170 / 165
    carried = np.array([170, 340 * third, 170 * second * third, 130 * first * second * third])
    rows = table.iloc[:-1]
    close(rows["experience"], [*(carried[:3] - [165, 330, 198]), 0])
    close(rows["new_origins"], [0, 0, 0, carried[3]])
    close(rows["assumptions"], 0.1 * carried)
    close(rows["actual_less_expected"], [5, 10, -10, 0])
    close(rows["reestimation"], [0, carried[1] - 340, carried[2] - 170 - 18, 0])
    close(table[STEPS].sum(axis=1), table["later"])
    close(table.loc["total"], rows.sum())


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_held_to_its_own_square_and_rolls_with_no_change_of_assumptions(name):
    case = MODELS[name]
    with doubts_allowed():
        tri = gr.Triangle(case.frame, cumulative=False)
        earlier, later = case.model(tri.as_of(tri.valuation - 1)).fit(), case.model(tri).fit()
        table, roll = gr.actual_vs_expected(earlier, tri), gr.roll_forward(earlier, later)
    square = earlier.predict(cumulative=False).to_numpy()
    n = len(square)
    close(table["expected"].iloc[1:n], [square[i, n - i] for i in range(1, n)])
    close(table["actual"].iloc[:n], later.reserves["latest"][:n] - earlier.reserves["latest"])
    close(roll["assumptions"], 0, atol=1e-6)
    close(roll.loc["total", "new_origins"], later.reserves["ultimate"].iloc[-1])


def test_a_wrapped_fit_rolls_forward():
    def fit(tri):
        return gr.wrap(smf.ols("np.log(paid) ~ C(origin) + C(dev)", tri.table()).fit(), tri)

    table = gr.roll_forward(fit(load("uk_motor").as_of(2012)), fit(load("uk_motor")))
    close(table["assumptions"], 0, atol=1e-6)


@pytest.mark.parametrize("grain", ["Q", "Y"])
def test_several_quarters_on_a_fixed_pattern_go_as_expected(grain):
    origins = pd.period_range("2020-01", "2023-12", freq=grain)
    shares = 1 - 0.7 ** np.arange(1, 9)
    frame = pd.DataFrame(
        [
            (str(origin), 3 * (j + 1), (100 + 7 * i) * shares[j])
            for i, origin in enumerate(origins)
            for j in range(8)
            if origin.asfreq("Q", "start") + j <= pd.Period("2023Q4")
        ],
        columns=["origin", "dev", "paid"],
    )
    with doubts_allowed():
        tri = gr.Triangle(frame, cumulative=True)
        known = tri.as_of("2023Q1")
        earlier, later = gr.Mack(known).fit(), gr.Mack(tri).fit()
        roll = gr.roll_forward(earlier, later)
    total = gr.actual_vs_expected(earlier, tri).loc["total"]
    paid = (tri.latest() - known.latest()).sum()
    assert paid > 50
    close(total[["expected", "actual"]], [paid, paid])
    close(roll[["experience", "reestimation", "assumptions"]], 0, atol=1e-9)


def test_percentiles_are_those_of_the_simulated_payments():
    tri = load("uk_motor")
    sim = gr.bootstrap(gr.ODP(tri.as_of(2011), tail="exponential").fit(), 500, rng=1)
    table = gr.actual_vs_expected(sim, tri)
    two_years = sim.cashflow_draws[[2012, 2013]].sum(axis=1)
    paid = (tri.latest() - tri.as_of(2011).latest()).sum()
    figures = [two_years.mean(), two_years.std(), (two_years < paid).mean()]
    close(table.loc["total", ["expected", "se", "percentile"]], figures)
    youngest = sim.cell_draws[[(2011, 2), (2011, 3)]].sum(axis=1)
    close(table.loc[2011, "percentile"], (youngest < table.loc[2011, "actual"]).mean())


def test_a_forecast_with_no_spread_has_no_percentile():
    tri = load("uk_motor")
    table = gr.actual_vs_expected(gr.bootstrap(gr.ODP(tri.as_of(2012)).fit(), 50, rng=1), tri)
    assert table["percentile"].isna().tolist() == [True, *[False] * 5, True, False]


def test_a_tail_factor_is_expected_only_where_the_triangle_can_show_it():
    earlier = ladder(EARLIER, tail=1.1)
    row = gr.actual_vs_expected(earlier, wide(LATER)).loc[2020]
    close(row["expected"], 16.5)
    assert "tail factor" in row["note"]
    row = gr.actual_vs_expected(earlier, wide("100 150 165 / 200 300 340 / 120 170")).loc[2020]
    assert row["expected"] == row["actual"] == 0
    assert "More was due" in row["note"]


@pytest.mark.parametrize(("reached", "excess"), [(170, 0), (181.5, 0), (198, 198 / 181.5 - 1)])
def test_a_new_age_is_not_counted_again_in_a_tail_factor(reached, excess):
    later = ladder(f"100 150 165 {reached} / 200 300 330 / 120 180 / 130", tail=1.1)
    with pytest.warns(gr.ReserveWarning, match="earlier tail of 1.1 began at dev 3"):
        total = gr.roll_forward(ladder(EARLIER, tail=1.1), later).loc["total"]
    close(total["experience"], excess * 1.1 * 693, atol=1e-9)
    close(total["assumptions"], later.total["ultimate"] - (1 + excess) * 1.1 * (693 + 214.5))


def test_a_part_is_held_to_its_own_column():
    tri = load("quarg_mack")
    known = tri.as_of(tri.valuation - 1)
    with doubts_allowed():
        earlier, later = (gr.Munich(t).fit().parts["incurred"] for t in (known, tri))
        counts = load("three_triangles")
        unseen = gr.DoubleChainLadder(counts.as_of(counts.valuation - 1)).fit().parts["rbns"]
    row = gr.actual_vs_expected(earlier, tri).iloc[5]
    close(row["actual"], tri.latest("incurred").iloc[5] - known.latest("incurred").iloc[5])
    close(row["expected"], earlier.predict(cumulative=False).iloc[5, 1])
    close(gr.roll_forward(earlier, later)["assumptions"], 0, atol=1e-9)
    with pytest.raises(gr.ModelError, match="rbns part is not a column"):
        gr.actual_vs_expected(unseen, counts)


def test_segments_of_a_joint_fit_equal_their_own_fits():
    lines = {"a": load("uk_motor"), "b": motor()}
    frame = load("uk_motor").to_frame()
    lines["b"] = gr.Triangle(frame.assign(paid=frame["paid"] ** 1.1), cumulative=True)
    book = gr.Portfolio.from_triangles(lines, by="line")
    joint = partial(gr.GLM, "paid ~ C(line):C(origin) + C(line):C(dev)")
    earlier, later = joint(book.as_of(2012)).fit(), joint(book).fit()
    alone = {k: (gr.ODP(t.as_of(2012)).fit(), gr.ODP(t).fit()) for k, t in lines.items()}
    rolls = {key: gr.roll_forward(*fits) for key, fits in alone.items()}
    close(gr.roll_forward(earlier.parts["b"], later.parts["b"]), rolls["b"], 1e-6, 1e-3)
    close(gr.roll_forward(earlier, later), rolls["a"] + rolls["b"], 1e-6, 1e-3)
    sim = gr.bootstrap(earlier, 50, rng=1).parts["b"]
    total = gr.actual_vs_expected(sim, book).loc["total"]
    close(total["expected"], sim.cashflow()[2013])
    with pytest.raises(gr.DataError, match="same segments"):
        gr.actual_vs_expected(earlier, lines["a"])


def test_a_restated_history_is_told_apart_from_the_actual():
    later = ladder("100 150 165 170 / 200 310 340 / 120 170 / 130")
    with pytest.warns(gr.ReserveWarning, match=r"restates 'paid' at \(origin 2021, dev 2\)"):
        table = gr.actual_vs_expected(ladder(EARLIER), later.triangle)
    close(table.loc[2021, ["actual", "restated"]], [30, 10])
    with pytest.warns(gr.ReserveWarning, match=r"by \+10 in all"):
        roll = gr.roll_forward(ladder(EARLIER), later)
    close(roll.loc[2021, ["actual_less_expected", "restated"]], [0, 10])


def test_a_new_exposure_is_said():
    later = gr.Triangle(
        MOTOR.assign(exposure=MOTOR.exposure + (MOTOR.origin == 2011)), cumulative=False
    )
    with pytest.warns(gr.ReserveWarning, match="another exposure for origin 2011"):
        gr.actual_vs_expected(gr.CapeCod(motor().as_of(2012)).fit(), later)


@pytest.mark.parametrize("form", [dict, pd.Series, lambda ratios: list(ratios.values())])
def test_a_new_origins_loss_ratio_comes_from_the_later_model(form):
    before = {year: 0.7 + (year - 2007) / 50 for year in range(2007, 2013)}
    after = before | {2012: 0.95, 2013: 0.9}
    earlier = gr.BornhuetterFerguson(motor().as_of(2012), loss_ratio=form(before)).fit()
    later = gr.BornhuetterFerguson(motor(), loss_ratio=form(after)).fit()
    table = gr.roll_forward(earlier, later)
    changed = later.reserves.loc[2012, "reserve"] * (1 - 0.8 / 0.95)
    close(table["assumptions"], [0, 0, 0, 0, 0, changed, 0, changed])

    with pytest.warns(gr.ReserveWarning, match="Neither model gives loss_ratio for origin 2013"):
        table = gr.roll_forward(earlier, gr.Mack(motor()).fit())
    plain = gr.BornhuetterFerguson(motor(), loss_ratio=0.8).fit()
    close(table.loc[2013, "new_origins"], plain.reserves.loc[2013, "ultimate"])


def test_a_list_by_origin_stays_with_its_origins_when_the_first_is_dropped():
    ratios = np.linspace(0.7, 0.9, 7)
    window = gr.Triangle(MOTOR.query("origin > 2007"), cumulative=False)
    earlier = gr.BornhuetterFerguson(motor().as_of(2012), loss_ratio=ratios[:-1]).fit()
    later = gr.BornhuetterFerguson(window, loss_ratio=ratios[1:]).fit()
    with pytest.warns(gr.ReserveWarning, match="lacks origin 2007"):
        table = gr.roll_forward(earlier, later)
    close(table["assumptions"], 0, atol=1e-9)
    close(table.loc[2007, STEPS], [12_350, 0, -12_350, 0])
    with pytest.warns(gr.ReserveWarning, match="lacks origin 2007"):
        assert np.isnan(gr.actual_vs_expected(earlier, window).loc[2007, "actual"])


def test_covariates_take_new_periods_from_the_later_model():
    def fit(tri, last):
        years = pd.RangeIndex(2007, last + 1, name="calendar")
        index = pd.Series(np.sqrt(years - 2006.0), years)
        return gr.GLM("paid ~ C(dev) + index", tri, covariates={"index": index}).fit()

    table = gr.roll_forward(fit(motor().as_of(2012), 2017), fit(motor(), 2019))
    close(table["assumptions"], 0, atol=1e-6)


def test_dropping_an_exclusion_is_a_change_of_assumptions():
    tri, left_out = load("raa"), partial(gr.Mack, exclude=[(1982, 2)])
    later = gr.Mack(tri).fit()
    change = later.total["ultimate"] - left_out(tri).fit().total["ultimate"]
    for known in (tri.as_of(1989), tri):
        total = gr.roll_forward(left_out(known).fit(), later).loc["total"]
        close(total["assumptions"], change)
    assert total["experience"] == total["new_origins"] == 0


def test_a_gap_is_bridged_where_the_levels_are_known():
    with doubts_allowed():
        later = wide("100 150 165 170 171 / 200 300 . 350 / 120 170 190 / 130 180 / 140")
        hidden = wide("100 50 15 5 1 / 200 100 . 10 / 120 50 20 / 130 50 / 140", cumulative=False)
    close(gr.actual_vs_expected(ladder(EARLIER), later)["actual"].iloc[:3], [6, 50, 70])
    with pytest.raises(gr.DataError, match="unknown in origin 2021"):
        gr.actual_vs_expected(ladder(EARLIER), hidden)


def relabelled(origins, ages):
    table = wide(LATER).to_wide().set_axis(origins).set_axis(ages, axis=1)
    with doubts_allowed():
        return gr.Triangle.from_wide(table, cumulative=True, name="paid")


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (lambda: wide(EARLIER), "nothing new"),
        (lambda: wide("100 150 / 200"), "earlier valuation first"),
        (lambda: relabelled(range(2030, 2034), [1, 2, 3, 4]), "no origin in common"),
        (lambda: relabelled([f"2023Q{q}" for q in "1234"], [3, 6, 9, 12]), "differ in grain"),
        (lambda: relabelled(range(2020, 2024), [9, 21, 33, 45]), "other ages"),
        (
            lambda: wide("100 150 / 200 300 / 120 170 / 130"),
            "lost the latest 'paid' of origin 2020",
        ),
        (lambda: ladder(LATER), "later gr.Triangle second"),
    ],
)
def test_a_triangle_that_cannot_be_compared_is_refused(later, message):
    with pytest.raises(gr.DataError, match=message):
        gr.actual_vs_expected(ladder(EARLIER), later())


def test_results_that_cannot_be_compared_are_refused():
    earlier, later = ladder(EARLIER), ladder(LATER)
    with pytest.raises(gr.ModelError, match="no discount"):
        gr.actual_vs_expected(earlier.discount(0.03), later.triangle)
    with pytest.raises(gr.ModelError, match="not a Mack"):
        gr.actual_vs_expected(earlier.model, later.triangle)
    with pytest.raises(gr.ModelError, match="undiscounted"):
        gr.roll_forward(earlier, later.discount(0.03))
    with pytest.raises(gr.ModelError, match="takes two fits"):
        gr.roll_forward(earlier, later.triangle)
    with pytest.raises(gr.ModelError, match=r"cannot be fitted to the later data.*exposure"):
        gr.roll_forward(gr.CapeCod(motor().as_of(2012)).fit(), gr.Mack(load("uk_motor")).fit())
