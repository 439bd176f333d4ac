"""The formula language from the command line."""

from pathlib import Path

import pandas as pd
import pytest
import statsmodels.api as sm

import glmreserve as gr
from tests.cli.test_commands import run, table
from tests.support import close, load

MOTOR = load("uk_motor")
SQRT = sm.families.links.Sqrt()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--family lognormal", {"family": "lognormal"}),
        ("--family gamma --link sqrt", {"family": sm.families.Gamma(SQRT, check_link=False)}),
        ("--power 1.5 --link sqrt", {"family": sm.families.Tweedie(SQRT, 1.5, check_link=False)}),
        ("--dispersion '~ dev' --link log", {"dispersion": "~ dev"}),
    ],
)
def test_flags_give_the_librarys_fit(flags, options):
    formula = "paid ~ origin + smooth(dev)"
    found = table(f"fit uk_motor --model glm --formula '{formula}' {flags}")
    expected = gr.GLM(formula, MOTOR, **options).fit().total
    close(found.loc["total", ["reserve", "se"]], expected[["reserve", "se"]])


def test_a_gees_covariance_can_be_chosen():
    found = table(
        "fit uk_motor --model gee --formula dev --correlation independence "
        "--covariance bias-reduced"
    )
    res = gr.GEE("dev", MOTOR, correlation=gr.Independence(), covariance="bias_reduced").fit()
    close(found.loc["total", "se"], res.total["se"])


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_covariates_come_from_a_file(tmp_path, separator, mark):
    prices = pd.Series(
        [1 + k * k / 64 for k in range(13)], pd.RangeIndex(2007, 2020, name="calendar")
    )
    path = Path(tmp_path, "prices.csv")
    prices.rename("prices").rename_axis("Calendar").to_csv(path, sep=separator, decimal=mark)
    found = table(f"fit uk_motor --model glm --formula 'C(dev) + prices' --covariates {path}")
    res = gr.GLM("C(dev) + prices", MOTOR, covariates={"prices": prices}).fit()
    close(found.loc["total", "reserve"], res.total["reserve"])


def test_several_formulas_are_compared():
    found = table("compare taylor_ashe --formula 'paid ~ 1' --formula 'C(origin) + C(dev)'")
    close(found["qaic"], [205.4, 74.2], atol=0.05)
    assert "qic" in table("compare uk_motor --formula dev --formula 1 --correlation independence")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit uk_motor --model glm --formula 'I(dev^2)'", "I(dev**2)"),
        ("fit uk_motor --model glm --family lognormal --link sqrt", "--link goes with"),
        ("fit uk_motor --link sqrt", "--link does not apply"),
        ("fit uk_motor --model glm --covariates nowhere.csv", "nowhere.csv"),
        ("compare uk_motor --formula dev --formula 1 --bootstrap 10", "several formulas"),
    ],
)
def test_a_mistake_is_one_message(line, message):
    result = run(line)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_system_takes_a_formula_and_weights_for_each_column():
    formulas = [f"{name} ~ 0 + previous({name})" for name in ("paid", "incurred")]
    weights = ["1 / previous(paid)", "1 / previous(incurred)"]
    flags = " ".join(f"--formula '{own}' --weights '{w}'" for own, w in zip(formulas, weights))
    found = table(f"fit quarg_mack --model wls {flags} --sur --total incurred")
    res = gr.WLS(formulas, load("quarg_mack"), weights=weights, sur=True, total="incurred").fit()
    close(found.loc["total", ["reserve", "se"]], res.total[["reserve", "se"]])
