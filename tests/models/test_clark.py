"""Clark's curves, against R's likelihood at its optimum and against closed forms."""

import numpy as np
import pytest

import glmreserve as gr
from tests.cli.test_commands import run, table
from tests.support import close, load, reference, wide

PAID = load("taylor_ashe").to_wide()
TA = gr.Triangle.from_wide(PAID, cumulative=True, name="paid", exposure=1e7 + 4e5 * np.arange(10))


@pytest.mark.parametrize("max_age", [20, None])
@pytest.mark.parametrize("curve", ["loglogistic", "weibull"])
@pytest.mark.parametrize("method", ["ldf", "cape_cod"])
def test_reference_values(method, curve, max_age):
    name = f"{method}_{curve}_{'maxage_20' if max_age else 'unlimited'}"
    expected = reference("taylor_ashe")["clark"][name]["recomputed"]
    res = gr.Clark(TA, curve=curve, method=method, max_age=max_age).fit()
    for column, values in expected["by_origin"].items():
        close(res.reserves[column], values, rtol=1e-7)
        close(res.total[column], expected["total"][column], rtol=1e-7)
    regression = res.regressions["paid"]
    close(np.exp(regression.params.iloc[-2:]), [expected["omega"], expected["theta"]], rtol=1e-7)
    close(regression.scale, expected["dispersion"], rtol=1e-7)


@pytest.mark.parametrize(("max_age", "periods"), [(20, 19), (None, 99)])
def test_development_past_the_last_age_is_paid_along_the_curve(max_age, periods):
    res = gr.Clark(TA, max_age=max_age).fit()
    level, omega, theta = res.params[["level[1]", "omega", "theta"]]
    growth = 1 / (1 + (theta / np.arange(9.5, 20)) ** omega)
    flows = res.cashflow(by="origin")
    close(flows.iloc[0, :10], level * np.diff(growth))
    close(flows.sum(axis=1), res.reserves["reserve"])
    assert flows.shape[1] == periods


def test_a_tail_replaces_the_curve():
    within = gr.Clark(TA, max_age=10).fit().total["ultimate"]
    with pytest.warns(gr.ReserveWarning, match="max_age is unused"):
        close(gr.Clark(TA, tail=1.1).fit().total["ultimate"], 1.1 * within)


def test_refits_without_a_maximum_are_reported():
    res = gr.Clark(wide("50 110 140 160 / 70 110 170 / 30 110 / 60"), max_age=4).fit()
    with pytest.warns(gr.ReserveWarning, match="could not be refitted"):
        gr.bootstrap(res, 99, rng=1)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("5 8 9 10 / 6 9 11 / 5 9 / -1", {}, "origin 2023 add up to less"),
        ("1 3 9 30 / 1 3 9 / 1 3 / 1", {}, "no maximum"),
        ("5 8 / 6", {}, "too little"),
        ("5 8 9 / 6 9 / 5", {"method": "cape_cod"}, "needs an exposure"),
        ("5 8 9 / 6 9 / 5", {"max_age": 2}, "last age, 3"),
    ],
)
@pytest.mark.filterwarnings("ignore::glmreserve.ReserveWarning")
def test_refusals(text, options, message):
    with pytest.raises((gr.DataError, gr.ModelError), match=message):
        gr.Clark(wide(text), **options).fit()


def test_command_line():
    found = table("fit taylor_ashe --model clark --curve weibull --clark-method ldf --max-age none")
    close(found.loc["total", "reserve"], 21_170_406.95)
    assert "--clark-method does not apply" in run("fit raa --clark-method ldf").stderr
