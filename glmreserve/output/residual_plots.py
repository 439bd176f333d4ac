"""Pictures of residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, check_choice
from glmreserve.output.style import (
    BLUE,
    GREY,
    MOST_DOTTED,
    ORANGE,
    Canvas,
    heat_map,
    label_ticks,
    thousands,
    zero_line,
)
from glmreserve.regression import residuals as kinds
from glmreserve.regression.sample import Sample
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import method_of
from glmreserve.results.seeds import stream

if TYPE_CHECKING:
    from glmreserve.models.munich.model import MunichFit

_AGAINST = ("fitted", "origin", "dev", "calendar")
_MANY_CELLS = 120


def _chosen(res: Fit, name: str | None) -> Sample:
    check_choice("sample", name, (None, *res.samples))
    return res.samples[name or method_of(res).lead]


def _values(sample: Sample, kind: str) -> Array:
    kinds.check_kind([sample], kind)
    return np.where(sample.informative, kinds.residuals(sample, kind, stream(0)), np.nan)


def _points(ax: Axes, x: Array, y: Array) -> None:
    ax.plot(
        x,
        y,
        "o",
        color=BLUE,
        alpha=0.6,
        markeredgewidth=0,
        markersize=4.5 if len(y) < 500 else 2,
        rasterized=len(y) > 2000,
    )


def residuals(
    canvas: Canvas,
    res: Fit,
    *,
    residual: str = "standardized",
    against: str | None = None,
    sample: str | None = None,
) -> None:
    check_choice("against", against, (None, *_AGAINST))
    own = _chosen(res, sample)
    values, axes = _values(own, residual), canvas.panels(1, 1) if against else canvas.panels(2, 3)
    for ax, name in zip(axes, [against] if against else _AGAINST):
        at = own.mean if name == "fitted" else own.cells.position(name)
        _points(ax, at, values)
        zero_line(ax)
        if name == "fitted":
            thousands(ax.xaxis, 3 if at.max() >= 1e5 else 5)
        else:
            means, first = pd.Series(values).groupby(at).mean(), np.unique(at, return_index=True)[1]
            ax.plot(means.index, means.to_numpy(), color=ORANGE, linewidth=1.4)
            label_ticks(ax.xaxis, own.cells[first].labels(name), means.index)
        thousands(ax.yaxis)
        ax.set(
            xlabel=name,
            ylabel=residual,
            title=f"Against {name}" + ", with the mean" * (name != "fitted"),
        )
    if not against:
        _quantile_plot(axes[4], values, "Normal Q-Q plot")
        _residual_map(axes[5], own, values, residual)


def qq(
    canvas: Canvas, res: Fit, *, residual: str = "standardized", sample: str | None = None
) -> None:
    _quantile_plot(
        canvas.one(),
        _values(_chosen(res, sample), residual),
        f"Normal Q-Q plot of {residual} residuals",
    )


def heatmap(
    canvas: Canvas, res: Fit, *, residual: str = "standardized", sample: str | None = None
) -> None:
    own = _chosen(res, sample)
    size = (9, 7) if max(own.cells.grid.shape) > MOST_DOTTED else None
    _residual_map(canvas.one(size), own, _values(own, residual), residual)


def residual_kinds(canvas: Canvas, res: Fit, *, sample: str | None = None) -> None:
    own = _chosen(res, sample)
    names = kinds.suitable([own])
    columns = 4 if len(names) in (4, 7, 8) else 3
    for ax, name in zip(canvas.panels(-(-len(names) // columns), columns, len(names)), names):
        _quantile_plot(ax, _values(own, name), name)


def munich(canvas: Canvas, res: MunichFit) -> None:
    rho, samples = res.correlations, res.samples
    for ax, side, other in zip(canvas.panels(1, 2), ("paid", "incurred"), ("incurred", "paid")):
        link, ratio = samples[side], samples[f"{side} ratio"]
        rows = link.informative & (ratio.sd > 0)
        _points(ax, ratio.scaled[rows], link.scaled[rows])
        zero_line(ax)
        ax.axline((0, 0), slope=rho.loc[side, "rho"], color=ORANGE)
        title = "{}: rho {:.2f} (se {:.2f})".format(
            side.capitalize(), *rho.loc[side, ["rho", "se"]]
        )
        ax.set(
            xlabel=f"residual of {other} / {side}",
            ylabel=f"residual of the {side} link ratio",
            title=title,
        )


def _quantile_plot(ax: Axes, values: Array, title: str) -> None:
    ordered = np.sort(values[np.isfinite(values)])
    normal = special.ndtri((np.arange(len(ordered)) + 0.5) / max(len(ordered), 1))
    if len(ordered):
        ax.plot(normal, ordered.mean() + ordered.std() * normal, "--", color=GREY, linewidth=1)
    _points(ax, normal, ordered)
    thousands(ax.yaxis)
    ax.set(xlabel="normal quantile", ylabel="residual", title=title)


def _residual_map(ax: Axes, sample: Sample, values: Array, kind: str) -> None:
    grid, table = sample.cells.grid, np.full(sample.cells.grid.shape, np.nan)
    table[sample.cells.origin, sample.cells.dev] = values
    # Among many cells, one wild residual would leave all the others pale.
    sizes = np.abs(values[np.isfinite(values)])
    limit = float(np.quantile(sizes, 0.98)) if len(sizes) > _MANY_CELLS else None
    heat_map(ax, pd.DataFrame(table, grid.origins, grid.devs), kind, limit=limit)
    ax.set_title("By cell")


def columns(canvas: Canvas, res: Fit, *, sample: str | None = None) -> None:
    """Draw each age's regression against its last regressor, for up to twelve ages."""
    fits = {
        name: own
        for name, own in res.regressions.items()
        if type(own.model).__name__ == "WLS" and name.startswith(sample or "") and own.nobs > 1
    }
    if not fits or all(own.groups is None for own in res.samples.values()):
        raise ModelError("This plot is for a model with a regression for each age, such as gr.WLS.")
    chosen = list(fits.items())[:12]
    across = min(len(chosen), 3 if len(chosen) < 10 else 4)
    axes = canvas.panels(-(-len(chosen) // across), across, len(chosen))
    for ax, (name, own) in zip(axes, chosen):
        model = own.model
        varied = np.flatnonzero(np.ptp(model.exog, axis=0))
        x = model.exog[:, varied[-1]] if len(varied) else np.arange(len(model.endog))
        order = np.argsort(x)
        ax.plot(x, model.endog, "o", color=BLUE, label="observed")
        ax.plot(x[order], np.asarray(own.fittedvalues)[order], color=ORANGE, label="fitted")
        thousands(ax.yaxis)
        if len(varied):
            thousands(ax.xaxis, 3)
        else:
            label_ticks(ax.xaxis, model.data.row_labels)
        label = model.exog_names[varied[-1]] if len(varied) else "origin"
        ax.set(title=name, ylabel=model.endog_names, xlabel=label)
    axes[0].legend()
