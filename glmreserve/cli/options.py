"""The options that the commands share. Nothing here imports the library, so `--help` is quick."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import click
from click import option

Work: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Work], Work]

SOURCE = "SOURCE is a text, workbook or Parquet file, - for standard input, or a bundled data set."
MODELS = {
    "mack": "Mack",
    "odp": "ODP",
    "wls": "WLS",
    "glm": "GLM",
    "gee": "GEE",
    "munich": "Munich",
    "schnieper": "Schnieper",
    "three-triangle": "ThreeTriangle",
    "dcl": "DoubleChainLadder",
    "trend": "Trend",
    "chain-ladder": "ChainLadder",
    "bf": "BornhuetterFerguson",
    "benktander": "Benktander",
    "cape-cod": "CapeCod",
    "expected-loss": "ExpectedLoss",
    "clark": "Clark",
    "paid-incurred-chain": "PaidIncurredChain",
}
LINKS = {"log": "Log", "identity": "Identity", "sqrt": "Sqrt", "inverse": "InversePower"}
STRUCTURES = {
    "independence": "Independence",
    "calendar-ar1": "CalendarAR1",
    "calendar-exchangeable": "CalendarExchangeable",
    "origin-ar1": "OriginAR1",
    "origin-exchangeable": "OriginExchangeable",
    "segment-exchangeable": "SegmentExchangeable",
    "origin-unstructured": "OriginUnstructured",
}


def one_of(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


def flag(name: str, text: str) -> Decorator:
    return option(name, is_flag=True, default=None, help=text)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Work) -> Work:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


data = _together(
    click.argument("source"),
    option("--cumulative/--incremental", default=None, help="What a file's values are."),
    option("--value", metavar="NAME", help="The column to reserve, if there are several."),
    option("--origin", metavar="NAME", help="The origin column, if its heading is unusual."),
    option("--dev", metavar="NAME", help="The development column."),
    option("--valuation", metavar="NAME", help="A column of calendar periods or dates."),
    option("--exposure", metavar="NAME", help="The exposure column."),
    option("--claim", metavar="COLUMNS", help="What tells claims apart in a loss run."),
    option("--layout", type=one_of("long", "wide", "claims", "snapshots"), help="The layout."),
    option("--sheet", metavar="NAME", help="A workbook's sheet."),
    option(
        "--range",
        multiple=True,
        metavar="CELLS",
        help="The cells to read, as B4:L14; or repeat it, as paid=B4:L14, for each column.",
    ),
    option("--transpose/--no-transpose", default=None, help="Whether origins run across the top."),
    option("--decimal", type=one_of(".", ","), help="The decimal mark."),
    option("--encoding", metavar="NAME", help="The text encoding."),
    option("--dayfirst/--monthfirst", default=None, help="The order in dates such as 01/02/2024."),
    option("--grain", metavar="Y|H|Q|M", help="The length of an origin."),
    option("--dev-grain", metavar="Y|H|Q|M", help="The length of a development step."),
    option("--year-end", metavar="MONTH", help="The last month of the fiscal year."),
    option("--as-of", metavar="PERIOD", help="Cut the data at this valuation."),
)
by = option("--by", metavar="COLUMNS", help="Columns, comma-separated, that tell segments apart.")
model = option(
    "--model", type=one_of(*MODELS), metavar="NAME", help=f"{', '.join(MODELS)}. [default: mack]"
)
settings = _together(
    option(
        "--formula",
        multiple=True,
        help="It runs as Python code. Several make a system for wls, or rivals for compare.",
    ),
    option(
        "--family",
        metavar="NAME",
        help="odp, poisson, gamma, tweedie, negative_binomial, gaussian or lognormal.",
    ),
    option(
        "--link", type=one_of(*LINKS), help="For odp, gamma, gaussian or --power. [default: log]"
    ),
    option("--power", type=float, help="A fixed Tweedie power."),
    option("--offset", metavar="EXPRESSION", help="Such as 'log(exposure)'."),
    option(
        "--weights",
        multiple=True,
        metavar="EXPRESSION",
        help="Prior weights; one for each formula.",
    ),
    flag("--sur", "Fit wls's formulas as seemingly unrelated regressions."),
    option("--total", metavar="NAME", help="The column of a system that is the reserve, or sum."),
    option("--dispersion", metavar="FORMULA", help="For its logarithm, such as '~ log(dev)'."),
    option(
        "--covariates",
        metavar="FILE",
        help="A table keyed by origin, dev or calendar, or by origin and dev.",
    ),
    option(
        "--correlation",
        type=one_of(*STRUCTURES),
        metavar="NAME",
        help=f"For gee, or else for the bootstrap: {', '.join(STRUCTURES)}.",
    ),
    option("--rho", type=float, help="Fix the correlation; by default it is estimated."),
    option(
        "--covariance",
        type=one_of("model", "robust", "bias-reduced"),
        help="That of gee's coefficients.",
    ),
    flag("--bias-correction", "Correct gee's rho and dispersion."),
    option("--alpha", type=int, help="Mack's weighting: 0, 1 or 2."),
    option("--last-sigma", metavar="RULE", help="mack, log-linear or a number."),
    option("--msep", type=one_of("mack", "independence"), help="The form of Mack's error."),
    option(
        "--factor",
        multiple=True,
        metavar="DEV=F",
        help="Select the factor from an age; repeatable.",
    ),
    option("--exclude", multiple=True, metavar="ORIGIN:DEV", help="Leave a cell out; repeatable."),
    option("--keep-latest", type=int, metavar="K", help="Use only the latest K diagonals."),
    option(
        "--tail",
        metavar="TAIL",
        help="A factor, exponential, inverse_power, weibull, formula or none.",
    ),
    option("--tail-se", type=float, help="The tail factor's standard error."),
    option("--tail-sigma", type=float, help="The tail's sigma."),
    option("--tail-periods", type=int, help="How far a curve or formula is carried on."),
    option(
        "--tail-fit-range",
        metavar="DEV:DEV",
        help="Fit the curve to the steps that start at these ages; either may be left out.",
    ),
    option("--tail-attachment-age", metavar="DEV", help="Use the curve's factors from this age."),
    option("--incurred", metavar="NAME", help="The incurred column, for models that read one."),
    option("--tau-floor", type=float, help="For munich's bootstrap."),
    option("--decrease", metavar="NAME", help="For schnieper; --value names the new claims."),
    option("--reported", metavar="NAME", help="The column of reported counts."),
    option("--payments", metavar="NAME", help="The column of payment counts."),
    option("--max-delay", type=int, help="For three-triangle."),
    option("--severity", type=one_of("payment", "reporting"), help="For three-triangle."),
    option("--variant", type=one_of("dcl", "bdcl", "idcl"), help="For dcl."),
    option("--delay", type=one_of("truncate", "rescale", "raw"), help="For dcl."),
    option("--counts", type=one_of("observed", "fitted"), help="For dcl."),
    option("--loss-ratio", type=float, help="The prior, for bf, benktander and expected-loss."),
    option("--loss-ratio-cv", type=float, help="The prior's coefficient of variation."),
    option(
        "--pattern",
        metavar="PATTERN",
        help="For chain-ladder, bf and their kin: 12=1.5,24=1.1,tail=1.02, a file, or mack.",
    ),
    option("--trend", type=float, help="The yearly trend in losses, for cape-cod."),
    option("--decay", type=float, help="The weight of a neighbouring origin, for cape-cod."),
    option("--curve", type=one_of("loglogistic", "weibull"), help="For clark."),
    option("--clark-method", type=one_of("ldf", "cape-cod"), help="For clark. [default: ldf]"),
    option("--max-age", metavar="YEARS", help="Where clark's curve ends, or none. [default: 20]"),
    option("--bootstrap", type=int, metavar="N", help="Simulate N replicates."),
    option("--seed", type=click.IntRange(0), metavar="S", help="Makes the simulation repeatable."),
    option(
        "--method",
        type=one_of("residual", "pairs", "parametric", "wild"),
        help="The bootstrap scheme.",
    ),
    option("--cluster", type=one_of("calendar", "origin", "dev"), help="For the wild scheme."),
    option("--residual", metavar="KIND", help="The kind of residual to resample."),
    option("--law", metavar="NAME", help="The parametric scheme's law."),
    option("--process", metavar="NAME", help="The law of process error, or none."),
    option("--jobs", type=int, metavar="N", help="Cores to use; -1 for all."),
)
valuing = _together(
    flag("--one-year", "The one-year view: Mack's formula, or by bootstrap."),
    option(
        "--discount", metavar="RATES", help="A rate such as 0.03, or spot rates for years 1,2,..."
    ),
)
output = _together(
    option("--format", type=one_of("table", "csv", "json"), default="table", help="What to print."),
    option("--output", metavar="FILE", help="Also write a .csv, .json, .xlsx or .html file."),
    option("--title", metavar="TEXT", help="The report's heading, such as 'Motor, 2024Q4'."),
)
