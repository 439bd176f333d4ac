"""Stochastic claims reserving: every method a regression, one bootstrap for all."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.2.0"

# Names load on first use, so that importing the package and `--help` cost next to nothing.
_PUBLIC = {
    "analysis.assumptions": ["calendar_year_test", "factor_correlation_test"],
    "analysis.backtest": ["backtest"],
    "analysis.calibration": ["calibrate_rho"],
    "analysis.checks.table": ["check_model"],
    "analysis.comparison": ["compare", "compare_residuals"],
    "analysis.correlation": [
        "calendar_correlogram",
        "compare_correlations",
        "estimate_rho",
        "rho_profile",
    ],
    "analysis.coverage": ["coverage"],
    "analysis.exhibits.berquist_sherman": ["adjust_case_reserves", "adjust_settlement"],
    "analysis.exhibits.ratios": ["diagnostic_ratios", "link_ratio_exhibit"],
    "analysis.formulas.choice": ["compare_formulas"],
    "analysis.formulas.nested": ["f_test"],
    "analysis.movement.expected": ["actual_vs_expected"],
    "analysis.movement.roll": ["roll_forward"],
    "analysis.portfolio": ["run"],
    "analysis.sensitivity": ["sensitivity"],
    "analysis.trend_calibration": ["calibrate_trend"],
    "contract.method": ["Method"],
    "contract.recursive": ["RecursiveMethod"],
    "contract.state": ["Basis", "Totals", "Variances"],
    "data.exclusions": ["Exclude"],
    "data.files.reader": ["read"],
    "data.portfolio": ["Portfolio"],
    "data.triangle": ["Triangle"],
    "errors": ["DataError", "ModelError", "ReserveWarning"],
    "models.blend.model": ["blend"],
    "models.clark": ["Clark"],
    "models.counts.double_chain_ladder": ["DoubleChainLadder"],
    "models.counts.three_triangle": ["ThreeTriangle"],
    "models.glm.gee": ["GEE"],
    "models.glm.model": ["GLM", "ODP"],
    "models.mack": ["Mack"],
    "models.munich.model": ["Munich"],
    "models.paid_incurred_chain": ["PaidIncurredChain"],
    "models.prior.chain_ladder": ["ChainLadder"],
    "models.prior.cape_cod": ["CapeCod"],
    "models.prior.model": ["Benktander", "BornhuetterFerguson", "ExpectedLoss"],
    "models.schnieper": ["Schnieper"],
    "models.trend.model": ["Trend"],
    "models.trend.prior": ["TrendPrior"],
    "models.wls.model": ["WLS"],
    "models.wrapped.entry": ["wrap"],
    "output.plots": ["plot"],
    "output.report": ["report"],
    "regression.correlation.structures": [
        "CalendarAR1",
        "CalendarExchangeable",
        "Independence",
        "OriginAR1",
        "OriginExchangeable",
        "SegmentExchangeable",
    ],
    "regression.correlation.unstructured": ["CustomCorrelation", "OriginUnstructured"],
    "regression.families.named": ["NegativeBinomial", "Tweedie"],
    "regression.sample": ["Sample"],
    "regression.tails.curve": ["Development", "Tail"],
    "resampling.bootstrap": ["bootstrap"],
    "resampling.lines": ["aggregate"],
    "results.fit": ["Fit"],
    "results.model": ["Model"],
    "results.patterns.pattern": ["Pattern"],
    "results.simulation": ["Simulation"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted([*_HOMES, "datasets"])

if _TYPE_CHECKING:
    from glmreserve import datasets as datasets
    from glmreserve.analysis.assumptions import calendar_year_test as calendar_year_test
    from glmreserve.analysis.assumptions import factor_correlation_test as factor_correlation_test
    from glmreserve.analysis.backtest import backtest as backtest
    from glmreserve.analysis.calibration import calibrate_rho as calibrate_rho
    from glmreserve.analysis.checks.table import check_model as check_model
    from glmreserve.analysis.comparison import compare as compare
    from glmreserve.analysis.comparison import compare_residuals as compare_residuals
    from glmreserve.analysis.correlation import calendar_correlogram as calendar_correlogram
    from glmreserve.analysis.correlation import compare_correlations as compare_correlations
    from glmreserve.analysis.correlation import estimate_rho as estimate_rho
    from glmreserve.analysis.correlation import rho_profile as rho_profile
    from glmreserve.analysis.coverage import coverage as coverage
    from glmreserve.analysis.exhibits.berquist_sherman import (
        adjust_case_reserves as adjust_case_reserves,
    )
    from glmreserve.analysis.exhibits.berquist_sherman import adjust_settlement as adjust_settlement
    from glmreserve.analysis.exhibits.ratios import diagnostic_ratios as diagnostic_ratios
    from glmreserve.analysis.exhibits.ratios import link_ratio_exhibit as link_ratio_exhibit
    from glmreserve.analysis.formulas.choice import compare_formulas as compare_formulas
    from glmreserve.analysis.formulas.nested import f_test as f_test
    from glmreserve.analysis.movement.expected import actual_vs_expected as actual_vs_expected
    from glmreserve.analysis.movement.roll import roll_forward as roll_forward
    from glmreserve.analysis.portfolio import run as run
    from glmreserve.analysis.sensitivity import sensitivity as sensitivity
    from glmreserve.analysis.trend_calibration import calibrate_trend as calibrate_trend
    from glmreserve.contract.method import Method as Method
    from glmreserve.contract.recursive import RecursiveMethod as RecursiveMethod
    from glmreserve.contract.state import Basis as Basis
    from glmreserve.contract.state import Totals as Totals
    from glmreserve.contract.state import Variances as Variances
    from glmreserve.data.exclusions import Exclude as Exclude
    from glmreserve.data.files.reader import read as read
    from glmreserve.data.portfolio import Portfolio as Portfolio
    from glmreserve.data.triangle import Triangle as Triangle
    from glmreserve.errors import DataError as DataError
    from glmreserve.errors import ModelError as ModelError
    from glmreserve.errors import ReserveWarning as ReserveWarning
    from glmreserve.models.blend.model import blend as blend
    from glmreserve.models.clark import Clark as Clark
    from glmreserve.models.counts.double_chain_ladder import DoubleChainLadder as DoubleChainLadder
    from glmreserve.models.counts.three_triangle import ThreeTriangle as ThreeTriangle
    from glmreserve.models.glm.gee import GEE as GEE
    from glmreserve.models.glm.model import GLM as GLM
    from glmreserve.models.glm.model import ODP as ODP
    from glmreserve.models.mack import Mack as Mack
    from glmreserve.models.munich.model import Munich as Munich
    from glmreserve.models.paid_incurred_chain import PaidIncurredChain as PaidIncurredChain
    from glmreserve.models.prior.cape_cod import CapeCod as CapeCod
    from glmreserve.models.prior.chain_ladder import ChainLadder as ChainLadder
    from glmreserve.models.prior.model import Benktander as Benktander
    from glmreserve.models.prior.model import BornhuetterFerguson as BornhuetterFerguson
    from glmreserve.models.prior.model import ExpectedLoss as ExpectedLoss
    from glmreserve.models.schnieper import Schnieper as Schnieper
    from glmreserve.models.trend.model import Trend as Trend
    from glmreserve.models.trend.prior import TrendPrior as TrendPrior
    from glmreserve.models.wls.model import WLS as WLS
    from glmreserve.models.wrapped.entry import wrap as wrap
    from glmreserve.output.plots import plot as plot
    from glmreserve.output.report import report as report
    from glmreserve.regression.correlation.structures import CalendarAR1 as CalendarAR1
    from glmreserve.regression.correlation.structures import (
        CalendarExchangeable as CalendarExchangeable,
    )
    from glmreserve.regression.correlation.structures import Independence as Independence
    from glmreserve.regression.correlation.structures import OriginAR1 as OriginAR1
    from glmreserve.regression.correlation.structures import (
        OriginExchangeable as OriginExchangeable,
    )
    from glmreserve.regression.correlation.structures import (
        SegmentExchangeable as SegmentExchangeable,
    )
    from glmreserve.regression.correlation.unstructured import (
        CustomCorrelation as CustomCorrelation,
    )
    from glmreserve.regression.correlation.unstructured import (
        OriginUnstructured as OriginUnstructured,
    )
    from glmreserve.regression.families.named import NegativeBinomial as NegativeBinomial
    from glmreserve.regression.families.named import Tweedie as Tweedie
    from glmreserve.regression.sample import Sample as Sample
    from glmreserve.regression.tails.curve import Development as Development
    from glmreserve.regression.tails.curve import Tail as Tail
    from glmreserve.resampling.bootstrap import bootstrap as bootstrap
    from glmreserve.resampling.lines import aggregate as aggregate
    from glmreserve.results.fit import Fit as Fit
    from glmreserve.results.model import Model as Model
    from glmreserve.results.patterns.pattern import Pattern as Pattern
    from glmreserve.results.simulation import Simulation as Simulation


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _import_module("glmreserve.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'glmreserve' has no attribute {name!r}")
    return getattr(_import_module(f"glmreserve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
