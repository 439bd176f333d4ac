"""Writes docs/reference/api.md from the code: `python -m tests.public_api`."""

import inspect
from functools import cached_property
from pathlib import Path

import glmreserve as gr
from glmreserve.analysis.calibration import Calibration
from glmreserve.analysis.scoring.scorecard import Backtest
from glmreserve.analysis.trend_calibration import TrendCalibration
from glmreserve.models import mack, merz_wuthrich
from glmreserve.models.counts import double_chain_ladder, three_triangle
from glmreserve.models.glm import gee
from glmreserve.models.glm.fit import GLMFit
from glmreserve.models.munich.model import MunichFit
from glmreserve.models.trend.model import TrendFit
from glmreserve.models.wls.model import WLSFit
from glmreserve.results.aggregate import Aggregate
from glmreserve.results.book.fit import BookFit
from glmreserve.results.summary import Summary

PAGE = Path(__file__).parent.parent / "docs" / "reference" / "api.md"
INTRODUCTION = """# API reference

These names are the whole public interface, and later releases keep them working. `help()` on any of
them gives the parameters, the formula, the reference and an example.
"""
SECTIONS = {
    "Data": "Triangle Portfolio read Exclude datasets.load datasets.catalog datasets.schedule_p",
    "Models": "Mack WLS ODP GLM GEE Munich Schnieper ThreeTriangle DoubleChainLadder Trend "
    "ChainLadder BornhuetterFerguson Benktander CapeCod ExpectedLoss Clark PaidIncurredChain",
    "Patterns": "Pattern",
    "A model that you fitted": "wrap",
    "Model options": "Tail Tweedie NegativeBinomial TrendPrior Independence CalendarAR1 "
    "CalendarExchangeable OriginAR1 OriginExchangeable OriginUnstructured "
    "SegmentExchangeable CustomCorrelation",
    "Several fits as one": "blend",
    "Simulation": "bootstrap aggregate",
    "Analysis": "compare compare_formulas compare_residuals f_test calendar_year_test "
    "factor_correlation_test "
    "compare_correlations rho_profile calendar_correlogram estimate_rho sensitivity run backtest "
    "coverage calibrate_rho calibrate_trend",
    "Between two valuations": "actual_vs_expected roll_forward",
    "Exhibits and adjustments": "link_ratio_exhibit diagnostic_ratios adjust_case_reserves "
    "adjust_settlement",
    "Output": "plot report",
    "Writing a model": "Model Method RecursiveMethod Fit Sample Basis Variances Totals Development "
    "check_model",
    "Errors": "DataError ModelError ReserveWarning",
}
MEMBERS = [
    ("`Triangle`", gr.Triangle, object),
    ("`Portfolio`, a mapping of key to triangle", gr.Portfolio, dict),
    ("`Pattern`", gr.Pattern, object),
    ("`Model`", gr.Model, object),
    ("`Method`", gr.Method, object),
    ("`RecursiveMethod`", gr.RecursiveMethod, gr.Method),
    ("`Fit`", gr.Fit, object),
    ("A fit of a portfolio", BookFit, gr.Fit),
    ("A fit of `Mack`", mack.MackFit, gr.Fit),
    ("Mack's one-year view, besides the tables of a fit", merz_wuthrich.OneYear, gr.Fit),
    ("A fit of `WLS`", WLSFit, gr.Fit),
    ("A fit of `GLM` or `ODP`", GLMFit, gr.Fit),
    ("A fit of `GEE`", gee.GEEFit, GLMFit),
    ("A fit of `Munich`", MunichFit, gr.Fit),
    ("A fit of `ThreeTriangle`", three_triangle.ThreeTriangleFit, gr.Fit),
    ("A fit of `DoubleChainLadder`", double_chain_ladder.DoubleChainLadderFit, gr.Fit),
    ("A fit of `Trend`", TrendFit, gr.Fit),
    ("`Simulation`", gr.Simulation, object),
    ("The result of `aggregate`", Aggregate, object),
    ("The result of `backtest`", Backtest, object),
    ("The result of `calibrate_rho`", Calibration, object),
    ("The result of `calibrate_trend`", TrendCalibration, object),
    ("The result of `summary()`", Summary, object),
]


def entry(name, obj):
    call = ""
    if callable(obj) and not (isinstance(obj, type) and issubclass(obj, Exception)):
        parameters = inspect.signature(obj).parameters.values()
        bare = [own.replace(annotation=own.empty) for own in parameters if own.name != "self"]
        call = str(inspect.Signature(bare))
    described = callable(obj) or isinstance(obj, property | cached_property)
    meaning = (inspect.getdoc(obj) or "").split("\n")[0] if described else ""
    return f"- `{name}{call}`" + (f"  \n  {meaning}" if meaning else "")


def members_of(kind, base):
    return [name for name in sorted(set(dir(kind)) - set(dir(base))) if not name.startswith("_")]


def render():
    parts = [INTRODUCTION]
    for title, names in SECTIONS.items():
        found = [
            (name, getattr(gr.datasets if "." in name else gr, name.split(".")[-1]))
            for name in names.split()
        ]
        parts += [
            f"## {title}\n",
            "\n".join(entry(f"gr.{name}", obj) for name, obj in found) + "\n",
        ]
    parts.append("## Members\n")
    for title, kind, base in MEMBERS:
        lines = [entry(name, getattr(kind, name)) for name in members_of(kind, base)]
        parts += [f"### {title}\n", "\n".join(lines) + "\n"]
    return "\n".join(parts)


def docstrings():
    """Return the same sections for the site, with directives that bring in the docstrings."""

    def block(kind, name, *options):
        lines = "".join(f"   :{option}\n" for option in options)
        return f"\n```{{eval-rst}}\n.. auto{kind}:: {name}\n{lines}```\n"

    parts = []
    for title, names in SECTIONS.items():
        parts.append(f"\n## {title}\n")
        for name in names.split():
            is_class = isinstance(getattr(gr, name, None), type)
            parts.append(block("class" if is_class else "function", f"glmreserve.{name}"))
    parts.append("\n## Members\n")
    for title, kind, base in MEMBERS:
        members = ", ".join(members_of(kind, base))
        options = f"members: {members}", "inherited-members:", "no-index:"
        parts += [
            f"\n### {title}\n",
            block("class", f"{kind.__module__}.{kind.__name__}", *options),
        ]
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
