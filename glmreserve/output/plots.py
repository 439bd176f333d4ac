"""One entry point for every picture."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glmreserve.analysis.calibration import Calibration
from glmreserve.analysis.scoring.scorecard import Backtest
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, listed
from glmreserve.output import exhibit_plots, model_plots, reserve_plots, residual_plots, study_plots
from glmreserve.output.style import RC, Canvas
from glmreserve.results.aggregate import Aggregate
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import Reserves

Test = Callable[[object], bool]


def _is(*types: type) -> Test:
    return lambda obj: isinstance(obj, types)


def _one_or_many(*types: type) -> Test:
    return lambda obj: all(
        map(_is(*types), obj.values() if isinstance(obj, Mapping) and obj else [obj])
    )


def _offers(member: str) -> Test:
    return lambda obj: hasattr(type(obj), member)


def _has(*columns: str) -> Test:
    return lambda obj: isinstance(obj, pd.DataFrame) and set(columns) <= set(obj.columns)


# The first kind that suits an object is its default.
_KINDS: dict[str, tuple[Callable[..., None], Test]] = {
    "development": (reserve_plots.development, _is(Triangle, Fit)),
    "link_ratios": (exhibit_plots.link_ratios, _is(Triangle)),
    "diagnostic_ratios": (exhibit_plots.diagnostic_ratios, _is(Triangle)),
    "density": (reserve_plots.density, _one_or_many(Reserves, Aggregate)),
    "fan": (reserve_plots.fan, _is(Reserves)),
    "cashflow": (reserve_plots.cashflow, _is(Reserves, Aggregate)),
    "residuals": (residual_plots.residuals, _is(Fit)),
    "qq": (residual_plots.qq, _is(Fit)),
    "heatmap": (residual_plots.heatmap, _is(Fit)),
    "residual_kinds": (residual_plots.residual_kinds, _is(Fit)),
    "munich": (residual_plots.munich, _offers("correlations")),
    "delays": (model_plots.delays, _offers("delays")),
    "inflation": (model_plots.inflation, _offers("delays")),
    "trends": (model_plots.trends, _offers("trends")),
    "effects": (model_plots.effects, _offers("effect")),
    "columns": (residual_plots.columns, _is(Fit)),
    "correlation": (model_plots.correlation, _is(Fit)),
    "rho_profile": (study_plots.rho_profile, _has("reserve", "lower", "upper")),
    "correlogram": (study_plots.correlogram, _has("correlation", "lower", "upper")),
    "sensitivity": (study_plots.sensitivity, _has("surprise", "flagged")),
    "backtest": (
        study_plots.backtest,
        lambda obj: _one_or_many(Backtest)(obj) or _is(Calibration)(obj),
    ),
}


def plot(
    obj: object,
    kind: str | None = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    **options: object,
) -> Figure:
    """Draw a triangle, a result or a study, and return the matplotlib figure.

    Parameters
    ----------
    obj : object
        A triangle, a fit, a simulation, a mapping of results or back-tests, or the table from
        `rho_profile`, `calendar_correlogram` or `sensitivity`.
    kind : str, optional
        "development", "density", "fan", "cashflow", "residuals", "qq", "heatmap",
        "residual_kinds", "munich", "delays", "inflation", "trends", "effects", "columns",
        "correlation", "rho_profile", "correlogram", "sensitivity", "backtest", "link_ratios" or
        "diagnostic_ratios". By default the first that suits.
    ax : Axes or list of Axes, optional
        Where to draw; one for each panel.
    **options
        `value` for a triangle; `residual`, `sample` and `against` for residuals; `correlation`
        for a correlation matrix; `term` for effects; `measure` for a sensitivity; for the last two
        kinds, those of `link_ratio_exhibit` and `diagnostic_ratios`.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, or the one that `ax` belongs to.

    Examples
    --------
    >>> figure = gr.plot(gr.ODP(gr.datasets.load("taylor_ashe")).fit(), "residuals", against="dev")
    >>> figure.axes[0].get_xlabel()
    'dev'
    """
    return draw(Canvas(ax), obj, kind, options)


def kinds_for(obj: object) -> list[str]:
    return [kind for kind, (_, suits) in _KINDS.items() if suits(obj)]


def draw(canvas: Canvas, obj: object, kind: str | None, options: Mapping[str, object]) -> Figure:
    suitable = kinds_for(obj)
    kind = kind or next(iter(suitable), None)
    if kind not in suitable:
        fit = getattr(obj, "fit", None)
        if isinstance(fit, Fit) and kind in kinds_for(fit):
            return draw(canvas, fit, kind, options)
        works = (
            f"These kinds suit it: {', '.join(suitable)}."
            if suitable
            else "Give a triangle or a result."
        )
        raise ModelError(f"There is no {kind or 'default'} plot of a {type(obj).__name__}. {works}")
    function = _KINDS[str(kind)][0]
    allowed = list(inspect.signature(function).parameters)[2:]
    if unknown := set(options) - set(allowed):
        raise ModelError(
            f"The {kind} plot has no option {listed(unknown)}; it takes "
            f"{listed(allowed) or 'none'}."
        )
    with matplotlib.rc_context(RC):
        function(canvas, obj, **options)
    return canvas.figure
