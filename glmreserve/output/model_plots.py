"""Pictures of what particular models estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import AXES
from glmreserve.errors import ModelError, Notes
from glmreserve.output.style import (
    BLUE,
    GREY,
    ORANGE,
    Canvas,
    heat_map,
    label_ticks,
    shades,
    zero_line,
)
from glmreserve.regression.correlation.rho import settled
from glmreserve.regression.correlation.unstructured import CorrelationLike, as_structure
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import method_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmreserve.models.counts.double_chain_ladder import DoubleChainLadderFit
    from glmreserve.models.counts.three_triangle import ThreeTriangleFit
    from glmreserve.models.glm.fit import GLMFit
    from glmreserve.models.trend.model import TrendFit


def delays(canvas: Canvas, res: ThreeTriangleFit | DoubleChainLadderFit) -> None:
    ax, table = canvas.one(), res.delays
    ax.bar(table.index, table["payments"], color=BLUE, alpha=0.55, label="as used")
    ax.plot(table.index, table["estimate"], "o", color="black", label="as estimated")
    if (negative := table[table["negative"]]).size:
        ax.plot(
            negative.index,
            negative["estimate"],
            "x",
            color=ORANGE,
            markersize=10,
            label="a negative estimate",
        )
    zero_line(ax)
    ax.legend()
    ax.set(
        xlabel="periods from report to payment", ylabel="payments per claim", title="Payment delays"
    )
    label_ticks(ax.xaxis, table.index)


def inflation(canvas: Canvas, res: Fit) -> None:
    ax = canvas.one()
    ax.plot(res.params.filter(like="inflation[").to_numpy(), "o-", color=BLUE)
    zero_line(ax, 1)
    ax.set(xlabel="origin", ylabel="size of a claim, relative", title="Severity inflation")
    label_ticks(ax.xaxis, res.triangle.origins)


def trends(canvas: Canvas, res: TrendFit) -> None:
    table = res.trends
    titles = {
        "origin": "Origin level, against the mean",
        "dev": "Pattern; speed {:+.3f} (se {:.3f})".format(*table.loc["speed"].iloc[0]),
        "calendar": "Calendar effect, against today",
    }
    for ax, (effect, title) in zip(canvas.panels(1, 3), titles.items()):
        _effect(ax, table.xs(effect).rename_axis(effect), res)
        ax.set(ylabel="log scale, with 90% band", title=title)


def effects(canvas: Canvas, res: GLMFit, *, term: str | None = None) -> None:
    tables = res.effects if term is None else {term: res.effect(term)}
    if not tables:
        raise ModelError("The formula has no term that varies, so there is no effect to draw.")
    columns = len(tables) if len(tables) < 4 else 2
    axes = canvas.panels(-(-len(tables) // columns), columns, len(tables))
    for ax, (name, table) in zip(axes, tables.items()):
        _effect(ax, table, res)
        ax.set(ylabel="effect, with 90% band", title=name)


def _effect(ax: Axes, table: pd.DataFrame, res: Fit) -> None:
    """Draw estimates with their band: along their variable, or along dev for each origin."""
    if table.index.nlevels > 1:
        devs = pd.Index(table.index.get_level_values("dev").unique())
        origins = table.groupby("origin", sort=False)
        for colour, (origin, own) in zip(shades(origins.ngroups), origins):
            places = devs.get_indexer(own.index.get_level_values("dev"))
            _band(ax, places, own, colour, alpha=0.06, label=str(origin))
        ax.legend(handles=[ax.lines[0], ax.lines[-1]], title="origin")
        label_ticks(ax.xaxis, devs)
    elif table.index.name in AXES or not pd.api.types.is_numeric_dtype(table.index):
        _band(ax, np.arange(len(table)), table, BLUE)
        label_ticks(ax.xaxis, table.index)
    else:
        _band(ax, table.index.to_numpy(), table, BLUE)
    # A dotted line marks where the data end.
    edge = {"calendar": res.triangle.valuation, "dev": res.triangle.devs[-1]}.get(table.index.name)
    if edge is not None and edge in table.index[:-1]:
        ax.axvline(list(table.index).index(edge), color=GREY, linestyle=":")
    zero_line(ax)
    ax.set(xlabel=table.index.names[-1])


def _band(
    ax: Axes, x: Array, table: pd.DataFrame, colour: str, alpha: float = 0.18, label: str = ""
) -> None:
    estimate, reach = table["estimate"].to_numpy(), 1.645 * table["se"].to_numpy()
    ax.fill_between(x, estimate - reach, estimate + reach, color=colour, alpha=alpha, linewidth=0)
    ax.plot(x, estimate, "o-" if len(x) < 40 and not label else "-", color=colour, label=label)


def correlation(canvas: Canvas, res: Fit, *, correlation: CorrelationLike | None = None) -> None:
    structure = res.correlation if correlation is None else as_structure(correlation)
    if structure is None:
        raise ModelError(
            "This fit has no correlation of its own; pass one, as correlation=gr.CalendarAR1(0.3)."
        )
    sample = res.samples[method_of(res).lead]
    if len(sample) > 2000:
        raise ModelError("The correlation matrix is drawn for up to 2,000 cells.")
    structure, axis = (
        settled(structure, sample, Notes()),
        structure.cluster if structure.cluster in AXES else "calendar",
    )
    cells = sample.cells[np.lexsort((sample.cells.dev, sample.cells.position(axis)))]
    matrix = np.round(structure.power(cells, 1) @ np.eye(len(cells)), 10)
    np.fill_diagonal(matrix, np.nan)
    ax, first = canvas.one(), np.unique(cells.position(axis), return_index=True)[1]
    heat_map(ax, pd.DataFrame(matrix), "correlation")
    even = first[np.unique(first // max(len(cells) // 8, 1), return_index=True)[1]]
    for side in (ax.xaxis, ax.yaxis):
        label_ticks(side, cells[even].labels(axis), even)
    rho = getattr(structure, "rho", None)
    title = type(structure).__name__ + ("" if rho is None else f", rho {rho:.3g}")
    ax.set(xlabel=f"cells, by {axis}", ylabel=f"cells, by {axis}", title=title)
