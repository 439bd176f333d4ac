"""Pictures of data, reserves and their distributions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from glmreserve.data.triangle import Triangle
from glmreserve.output.style import (
    BLUE,
    ORANGE,
    Canvas,
    label_ticks,
    series_style,
    shades,
    thousands,
)
from glmreserve.results.fit import Fit
from glmreserve.results.simulation import Simulation


def development(canvas: Canvas, data: Triangle | Fit, *, value: str | None = None) -> None:
    ax, triangle = canvas.one(), data if isinstance(data, Triangle) else data.triangle
    if isinstance(data, Fit):
        table = data.predict()
        last = triangle.last(data.model.value)[: len(table)]
        # A long tail is shown until it is within a thousandth of the ultimate.
        arrived = np.isclose(table.sum(), table.iloc[:, -1].sum(), rtol=1e-3, atol=0)
        table = table.iloc[:, : max(triangle.shape[1], int(np.argmax(arrived)) + 1)]
    else:
        table, last = triangle.to_wide(value), triangle.last(value)
    named, lines = -(-len(table) // 14), {}
    colours = shades(len(table))
    for k, (origin, row) in enumerate(table.iterrows()):
        values = row.to_numpy()
        (line,) = ax.plot(
            values[: last[k] + 1],
            color=colours[k],
            marker="osD^v"[k % 5] if table.shape[1] < 30 else "",
            markersize=3.5,
            linewidth=1.3,
        )
        ax.plot(
            np.arange(last[k], len(values)), values[last[k] :], ":", color=colours[k], linewidth=1.2
        )
        if k % named == 0:
            lines[str(origin)] = line
    ax.legend(lines.values(), lines, title="origin", loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(
        xlabel="dev",
        ylabel="cumulative",
        title="Development" + (", with the forecast dotted" if isinstance(data, Fit) else ""),
    )
    label_ticks(ax.xaxis, table.columns)
    thousands(ax.yaxis)


def density(canvas: Canvas, results: Any) -> None:
    ax, named = canvas.one(), results if isinstance(results, Mapping) else {"": results}
    levels = (np.arange(20_000) + 0.5) / 20_000
    draws = {name: result.quantile(levels).to_numpy() for name, result in named.items()}
    low, high = (
        min(np.quantile(d, 0.0005) for d in draws.values()),
        max(np.quantile(d, 0.998) for d in draws.values()),
    )
    margin = 0.08 * (high - low) or 1.0
    edges, lines = np.linspace(low - margin, high + margin, 601), []
    for k, values in enumerate(draws.values()):
        heights = np.histogram(values, edges)[0] / len(values)
        width = 0.15 * np.diff(np.quantile(values, [0.25, 0.75]))[0] / (edges[1] - edges[0])
        heights = ndimage.gaussian_filter1d(heights, max(width, 1.0))
        lines += ax.plot(edges[1:], heights, linewidth=1.6, **series_style(k))
        ax.fill_between(edges[1:], heights, color=series_style(k)["color"], alpha=0.08, linewidth=0)
        ax.plot(
            np.quantile(values, 0.995),
            0,
            "^",
            color=series_style(k)["color"],
            markersize=7,
            clip_on=False,
            zorder=5,
        )
    if isinstance(results, Mapping):
        ax.legend(lines, map(str, named))
    ax.set(
        xlabel="total reserve (arrowhead: 99.5% quantile)",
        yticks=[],
        ylim=(0, None),
        title="Predictive distribution",
    )
    ax.spines["left"].set_visible(False)
    thousands(ax.xaxis)


def fan(canvas: Canvas, result: Any) -> None:
    ax, table = canvas.one(), result.reserves
    bands = {"99%": (0.005, 0.995), "90%": (0.05, 0.95), "50%": (0.25, 0.75)}
    at = np.arange(len(table))
    for name, levels in bands.items():
        low, high = result.quantile(levels, by="origin").to_numpy().T
        shade = {"99%": "#d6e6f2", "90%": "#9dc4e0", "50%": "#5a9cc9"}[name]
        ax.fill_between(at, low, high, color=shade, linewidth=0, label=name)
    ax.plot(
        at,
        table["reserve"].to_numpy(),
        color="black",
        marker="o" if len(at) < 40 else "",
        linewidth=1.2,
        label="mean",
    )
    ax.legend(reverse=True)
    ax.set(xlabel="origin", ylabel="reserve", title="Reserve by origin, with central ranges")
    label_ticks(ax.xaxis, table.index)
    thousands(ax.yaxis)


def cashflow(canvas: Canvas, result: Any) -> None:
    ax, flows = canvas.one(), result.cashflow()
    at = np.arange(len(flows))
    ax.bar(at, flows.to_numpy(), color=BLUE, alpha=0.55, label="expected")
    if isinstance(result, Simulation):
        ax.vlines(
            at,
            *result.cashflow_draws.quantile([0.05, 0.95]).to_numpy(),
            color=ORANGE,
            linewidth=2,
            label="90% range",
        )
        ax.legend()
    ax.set(xlabel="calendar period", ylabel="payments", title="Future cash flows")
    label_ticks(ax.xaxis, flows.index)
    thousands(ax.yaxis)
