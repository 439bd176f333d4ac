"""Tail curves: when there is one, what it is fitted to, and when it is paid."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import glmreserve as gr
from glmreserve.cli import main
from tests.support import close, doubts_allowed, load, shared, wide, within_noise

TA = load("taylor_ashe")
SIX_AGES = gr.Triangle.from_wide(TA.to_wide().iloc[:, :6], cumulative=True, name="paid")
ENDED = "100 150 150 150 151 / 110 170 170 170 / 120 175 175 / 130 190 / 140"
SLOW = "100 150 210 280 355 / 110 168 232 312 / 120 178 251 / 130 197 / 140"


def ladder(triangle):
    values = triangle.to_wide().to_numpy()
    before = np.where(np.isnan(values[:, 1:]), np.nan, values[:, :-1])
    return np.nansum(values[:, 1:], axis=0) / np.nansum(before, axis=0)


def curve(name, factors, fitted_steps, steps):
    """Return a curve's factors at some steps, which are counted from 1."""
    known = factors[fitted_steps - 1]
    if name == "weibull":
        shape, scale = np.polyfit(np.log(fitted_steps), np.log(np.log(known / (known - 1))), 1)
        return -1 / np.expm1(-np.exp(scale) * steps**shape)
    axis = np.log if name == "inverse_power" else np.asarray
    return 1 + np.exp(np.polyval(np.polyfit(axis(fitted_steps), np.log(known - 1), 1), axis(steps)))


def payments(triangle, factors):
    """Develop each latest value by the factors, and return origin by period after its latest."""
    table = np.zeros((triangle.shape[0], len(factors)))
    for row, latest, last in zip(table, triangle.latest(), triangle.last(triangle.columns[0])):
        row[: len(factors) - last] = np.diff(latest * np.cumprod([1, *factors[last:]]))
    return table


def with_exponential_tail(triangle):
    factors = ladder(triangle)
    steps = np.arange(1, len(factors) + 1)
    return np.r_[factors, curve("exponential", factors, steps, steps[-1] + np.arange(1, 101))]


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_development_that_has_ended_has_no_exponential_tail(model):
    with pytest.warns(gr.ReserveWarning, match="no exponential tail"):
        res = model(wide(ENDED), tail="exponential").fit()
    assert res.tail.tolist() == [1, 0, 0]
    close(res.reserves, model(wide(ENDED)).fit().reserves)
    with doubts_allowed():
        assert (gr.bootstrap(res, 50, rng=1).param_draws["tail"] == 1).all()


def test_products_liability_353_has_no_exponential_tail():
    frame = pd.read_csv(shared("data/schedule_p_panel.csv"))
    rows = frame.query("line == 'products_liability' and company == 353 and origin + dev <= 1998")
    with doubts_allowed():
        triangle = gr.Triangle(rows[["origin", "dev", "paid"]], cumulative=True)
        assert gr.Mack(triangle, tail="exponential").fit().tail["factor"] == 1


def test_a_tail_above_two_is_kept_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="R would reset it to 1"):
        res = gr.Mack(wide(SLOW), tail="exponential").fit()
    close(res.tail["factor"], with_exponential_tail(wide(SLOW))[4:].prod())


def test_a_factor_that_the_curve_cannot_use_gets_a_warning():
    triangle = wide("100 150 149 160 162 / 110 170 168 180 / 120 175 174 / 130 190 / 140")
    with pytest.warns(gr.ReserveWarning, match="Factor 2-3 is not above 1"):
        gr.Mack(triangle, tail="exponential").fit()


def test_many_replicates_whose_curve_does_not_decay_get_a_warning():
    res = gr.Mack(TA, tail=gr.Tail("exponential", fit_range=(5, 6))).fit()
    with pytest.warns(gr.ReserveWarning) as caught:
        drawn = gr.bootstrap(res, 90, rng=1).param_draws  # too few to be judged, and refused
    rising = drawn["factor[6-7]"] >= drawn["factor[5-6]"]
    close(drawn["tail"][rising], res.tail["factor"])
    assert any("does not decay" in str(warning.message) for warning in caught)


def test_a_curve_with_no_scatter_warns_that_it_has_no_analytic_error():
    with pytest.warns(gr.ReserveWarning, match="only two factors"):
        assert gr.ODP(TA, tail=gr.Tail("exponential", fit_range=(8, 9))).fit().tail["se"] < 1e-9


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_a_curve_is_paid_period_by_period(model):
    res = model(TA, tail="exponential").fit()
    expected = payments(TA, with_exponential_tail(TA))
    close(res.cashflow(by="origin"), expected)
    close(res.discount(0.05).reserves["reserve"], expected @ 1.05 ** -(np.arange(109) + 0.5))
    close(res.predict(cumulative=False).iloc[0, 10:], expected[0, :100])
    close(res.predict().iloc[:, -1], res.reserves["ultimate"])


@pytest.mark.parametrize("horizon", [None, 1])
def test_a_simulated_tail_is_paid_in_the_curves_shares(horizon):
    sim = gr.bootstrap(gr.Mack(TA, tail="exponential").fit(), 40, horizon=horizon, rng=1)
    oldest = payments(TA, with_exponential_tail(TA))[0, :100]
    close(sim.cell_draws[1], np.outer(sim.draws[1], oldest / oldest.sum()))
    present = sim.cashflow_draws @ 1.05 ** -(np.arange(109) + 0.5)
    close(sim.discount(0.05).draws.sum(axis=1), present)


def test_one_year_pays_the_curves_first_period_and_reserves_the_rest_again():
    res = gr.Mack(TA, tail="exponential").fit()
    year = gr.bootstrap(res, 3, horizon=1, rng=1)
    drawn = gr.bootstrap(res, 3, rng=1).draws[1]
    oldest = payments(TA, with_exponential_tail(TA))[0]
    first = oldest[0] / oldest.sum()
    for k, cells in year.cell_draws.iterrows():
        table = TA.to_wide(cumulative=False)
        for origin in range(2, 11):
            table.loc[origin, 12 - origin] = cells[origin, 12 - origin]
        factors = with_exponential_tail(gr.Triangle.from_wide(table, cumulative=False))
        closing = TA.latest()[1] * (factors[9:].prod() - 1)
        close(year.draws.loc[k, 1], first * drawn[k] + (1 - first) * closing)


def test_a_curves_overdue_periods_fall_due_in_the_coming_one():
    with pytest.warns(gr.ReserveWarning, match="Origin 1, 2, 3, 4 passed the last age"):
        res = gr.Mack(SIX_AGES, tail="exponential").fit()
    oldest = payments(SIX_AGES, with_exponential_tail(SIX_AGES))[0]
    close(res.cashflow(by="origin").iloc[0, :3], [oldest[:5].sum(), *oldest[5:7]])


def test_a_formula_tail_pays_nothing_on_or_before_the_valuation():
    with pytest.warns(gr.ReserveWarning, match="stays in the reserve"):
        res = gr.GLM("paid ~ C(origin) + dev + log(dev)", SIX_AGES, tail="formula").fit()
    ages = np.arange(7, 107)
    coefficient = res.params
    oldest = np.exp(coefficient["Intercept"] + coefficient["dev"] * ages)
    oldest *= ages ** coefficient["log(dev)"]
    expected = np.r_[oldest[:5].sum(), oldest[5:]]
    close(res.cashflow(by="origin").iloc[0, :96], expected)
    present = res.discount(0.05, timing="end").reserves["reserve"]
    close(present[1], expected @ 1.05 ** -np.arange(1.0, 97))
    assert gr.bootstrap(res, 5, rng=1).cashflow_draws.columns[0] == 11


@pytest.mark.parametrize("name", ["exponential", "inverse_power", "weibull"])
@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_a_curve_is_fitted_to_its_range_and_replaces_factors_from_its_attachment(model, name):
    in_months = gr.Triangle.from_wide(
        TA.to_wide().rename(columns=lambda j: 12 * j), cumulative=True
    )
    res = model(in_months, tail=gr.Tail(name, fit_range=(36, 96), attachment_age=72)).fit()
    late = curve(name, ladder(TA), np.arange(3, 9), np.arange(6, 110))
    close(res.tail["factor"], late[4:].prod())
    close(res.cashflow(by="origin"), payments(TA, np.r_[ladder(TA)[:5], late]))


def test_each_replicate_attaches_its_own_curve():
    res = gr.Mack(TA, tail=gr.Tail("weibull", fit_range=(None, 4), attachment_age=5)).fit()
    sim = gr.bootstrap(res, 4, process=False, rng=1)
    for factors, reserves in zip(sim.param_draws.to_numpy()[:, :9], sim.draws.to_numpy()):
        late = curve("weibull", factors, np.arange(1, 5), np.arange(5, 110))
        close(reserves, payments(TA, np.r_[factors[:4], late]).sum(axis=1))


@pytest.mark.parametrize("model", [gr.Mack, gr.ODP])
def test_an_attached_curves_process_error_agrees_with_the_formula(model):
    res = model(TA, tail=gr.Tail("weibull", attachment_age=4)).fit()
    sim = gr.bootstrap(res, 10_000, parameter=False, rng=1)
    within_noise(sim, "reserve", res.total["reserve"])
    within_noise(sim, "se", res.total["process_se"])


def test_a_weibull_tails_error_is_the_delta_methods():
    steps, factors = np.arange(1, 10), ladder(TA)
    line, covariance = np.polyfit(
        np.log(steps), np.log(np.log(factors / (factors - 1))), 1, cov=True
    )

    def tail(line):
        return 1 / np.prod(1 - np.exp(-np.exp(np.polyval(line, np.log(np.arange(10, 110))))))

    gradient = np.array([(tail(line + h) - tail(line - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    se = np.sqrt(gradient @ covariance @ gradient)
    close(gr.ODP(TA, tail="weibull").fit().tail[["factor", "se"]], [tail(line), se], rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        gr.Mack(load("uk_motor"), tail=gr.Tail("weibull", fit_range=(2, None), attachment_age=4)),
        gr.Munich(load("quarg_mack"), tail="exponential"),
    ],
)
def test_the_public_checks_pass_with_a_curve(model):
    table = gr.check_model(model, n=1000)
    assert table["passed"].all(), table[~table["passed"]]["note"].tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gr.Tail(1.05, attachment_age=3), "go with a tail curve"),
        (lambda: gr.Tail("formula", fit_range=(1, 3)), "go with a tail curve"),
        (lambda: gr.Tail("weibull", fit_range=3), "a first and a last age"),
        (lambda: gr.Mack(TA, tail=gr.Tail("weibull", fit_range=(5, 3))).fit(), "needs two"),
        (lambda: gr.Mack(TA, tail=gr.Tail("weibull", attachment_age=36)).fit(), "no dev 36"),
        (
            lambda: gr.Munich(load("lloyds"), tail=gr.Tail("weibull", attachment_age=4)).fit(),
            "cannot replace them",
        ),
    ],
)
def test_a_range_or_attachment_that_cannot_apply_is_refused(call, message):
    with pytest.raises((gr.DataError, gr.ModelError), match=message), doubts_allowed():
        call()


def test_the_command_line_takes_a_range_and_an_attachment_age():
    flags = "--tail weibull --tail-fit-range 3: --tail-attachment-age 6 --format csv"
    output = CliRunner().invoke(main, ["fit", "taylor_ashe", *flags.split()]).stdout
    late = curve("weibull", ladder(TA), np.arange(3, 10), np.arange(6, 110))
    header, *_, total = (line.split(",") for line in output.splitlines())
    reserve = float(total[header.index("reserve")])
    close(reserve, payments(TA, np.r_[ladder(TA)[:5], late]).sum())
