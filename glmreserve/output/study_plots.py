"""Pictures of profiles, sensitivities and back-tests."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.errors import check_choice
from glmreserve.output.style import (
    BLUE,
    GREY,
    ORANGE,
    Canvas,
    heat_map,
    label_ticks,
    percent,
    series_style,
    thousands,
    zero_line,
)


def _line_in_band(ax: Any, table: pd.DataFrame, column: str, line: str, band: str) -> None:
    lower, upper = table["lower"], table["upper"]
    ax.fill_between(table.index, lower, upper, color=BLUE, alpha=0.18, linewidth=0, label=band)
    ax.plot(table.index, table[column], "o-", color=BLUE, label=line)


def rho_profile(canvas: Canvas, table: pd.DataFrame) -> None:
    ax = canvas.one()
    _line_in_band(ax, table, "reserve", "reserve", "range")
    ax.legend(loc="upper left")
    ax.set(xlabel="rho", ylabel="total reserve", title="Reserve and range as rho grows")
    thousands(ax.yaxis)


def correlogram(canvas: Canvas, table: pd.DataFrame) -> None:
    ax = canvas.one()
    _line_in_band(ax, table, "correlation", "observed", "simulated band")
    zero_line(ax)
    ax.legend(loc="upper left")
    ax.set(
        xlabel="diagonals apart",
        ylabel="mean product of residuals",
        title="Correlation by calendar lag",
    )
    label_ticks(ax.xaxis, table.index, table.index)


def sensitivity(canvas: Canvas, table: pd.DataFrame, *, measure: str | None = None) -> None:
    measure = measure or ("reserve_change" if "reserve_change" in table else "surprise")
    check_choice("measure", measure, list(table.select_dtypes("float").columns))
    ax, flagged = canvas.one(), table["flagged"].to_numpy()
    if table.index.nlevels == 2:
        origins, devs = table.index.unique(0), _in_order(table.index)
        heat_map(
            ax,
            table[measure].unstack().reindex(index=origins, columns=devs),
            measure.replace("_", " "),
        )
        x, y = (
            labels.get_indexer(table.index.get_level_values(labels.name))
            for labels in (devs, origins)
        )
    else:
        x, y = np.arange(len(table)), table[measure].fillna(0).to_numpy()
        ax.bar(x, y, color=BLUE, alpha=0.55)
        zero_line(ax)
        ax.set(xlabel=table.index.name, ylabel=measure.replace("_", " "))
        label_ticks(ax.xaxis, table.index)
        thousands(ax.yaxis)
    ax.plot(
        x[flagged],
        y[flagged],
        "o",
        markersize=15,
        markerfacecolor="none",
        markeredgecolor=ORANGE,
        markeredgewidth=2.5,
    )
    ax.set_title(
        "Sensitivity" + ("; a ring is a flag" if flagged.any() else "; nothing is flagged")
    )


def _in_order(cells: pd.MultiIndex) -> pd.Index:
    """Return the ages in time order, which their labels need not sort into."""
    order: list[Any] = []
    for _, row in cells.to_frame(index=False).groupby("origin", sort=False)["dev"]:
        at = len(order)
        for label in row.iloc[::-1]:
            if label not in order:
                order.insert(at, label)
            at = order.index(label)
    return pd.Index(order, name="dev")


def backtest(canvas: Canvas, tests: Any) -> None:
    if hasattr(tests, "backtests"):
        tests = {f"rho {rho:g}": tests.backtests[rho] for rho in dict.fromkeys((0.0, tests.rho))}
    named = tests if isinstance(tests, Mapping) else {"forecast": tests}
    (bars, curves), width, lines = canvas.panels(1, 2), 0.86 / len(named), []
    for k, test in enumerate(named.values()):
        style, shares = series_style(k), test.deciles
        at = shares.index + (k - (len(named) - 1) / 2) * width
        hatch = ("", "////", "....", "xxxx")[k % 4]
        bars.bar(
            at,
            shares.to_numpy(),
            width,
            color=style["color"],
            alpha=0.75,
            hatch=hatch,
            edgecolor="white",
            linewidth=0,
        )
        ordered = np.sort(test.table["percentile"].dropna())
        lines += curves.plot(
            (np.arange(len(ordered)) + 0.5) / max(len(ordered), 1), ordered, linewidth=1.6, **style
        )
    zero_line(bars, 0.1)
    bars.set(
        xlabel="decile of the forecast",
        ylabel="share of outcomes",
        xticks=range(1, 11),
        title="Where outcomes fell",
    )
    bars.margins(y=0.1 * len(named))
    if len(named) > 1:
        bars.legend(bars.containers, map(str, named), loc="upper center")
    reach = 1.36 / np.sqrt(max(len(ordered), 1))
    curves.fill_between(
        [0, 1], [-reach, 1 - reach], [reach, 1 + reach], color=GREY, alpha=0.15, linewidth=0
    )
    curves.set(
        xlim=(0, 1),
        ylim=(0, 1),
        xlabel="uniform",
        ylabel="outcome's percentile",
        title="P-P plot, with the 5% KS band",
    )
    if len(named) > 1:
        curves.legend(lines, map(str, named), loc="upper left")
    for axis in (bars.yaxis, curves.xaxis, curves.yaxis):
        percent(axis)
