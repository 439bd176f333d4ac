"""Pictures of a triangle's own ratios."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from glmreserve.analysis.exhibits import ratios
from glmreserve.arrays import Array, divide
from glmreserve.data.triangle import Triangle
from glmreserve.output.style import GREY, Canvas, label_ticks, percent, shades, thousands

# Pale enough for black figures to be read on every shade.
_LOW_TO_HIGH = LinearSegmentedColormap.from_list("ranks", ["#6FB1DA", "#F4F4F4", "#EE9A5C"])
_CELL_INCHES = 0.44, 0.19
_MARGIN_INCHES = 2.6, 1.0
_MOST_INCHES = 22.0, 13.0
_LEAST_POINTS = 5.5
_AGES_SHOWN = 6


def link_ratios(
    canvas: Canvas,
    triangle: Triangle,
    *,
    value: str | None = None,
    latest: int | Iterable[int] = (3, 5),
) -> None:
    table = ratios.link_ratio_exhibit(triangle, value, latest=latest)
    origins = int(table.index.isin(triangle.origins).sum())
    needed = np.multiply(table.shape[::-1], _CELL_INCHES) + _MARGIN_INCHES
    width, height = np.clip(needed, (8, 4.6), _MOST_INCHES)
    ax = canvas.one((width, height))

    ranks = np.full(table.shape, np.nan)
    ranks[:origins] = _ranks(table.iloc[:origins])
    image = ax.imshow(ranks, cmap=_LOW_TO_HIGH, vmin=0, vmax=1, aspect="auto", interpolation="none")
    bar = ax.figure.colorbar(image, ax=ax, label="rank within the step", aspect=40, pad=0.015)
    bar.set_ticks([0, 0.5, 1], labels=["lowest", "median", "highest"])
    ax.grid(False)
    ax.set(xlabel="step", title=f"Link ratios of {triangle.column(value)}")

    inches = np.array(ax.figure.bbox.size) / ax.figure.dpi
    room = inches * _share_of_figure(ax) - _MARGIN_INCHES
    points = min(9.5, 7.5 * (room / table.shape[::-1] / _CELL_INCHES).min())
    if points < _LEAST_POINTS:
        # With no room for figures, the averages have nothing to show.
        ax.set_ylim(origins - 0.5, -0.5)
        label_ticks(ax.xaxis, table.columns)
        label_ticks(ax.yaxis, table.index[:origins])
        return
    for (row, step), ratio in np.ndenumerate(table.to_numpy()):
        if not np.isnan(ratio):
            ax.text(
                step, row, _short(ratio), ha="center", va="center", size=points, in_layout=False
            )
    for row in (origins, (origins + len(table)) // 2):
        ax.axhline(row - 0.5, color=GREY, linewidth=0.8)
    slanted = 90 if max(map(len, table.columns)) > 5 else 0
    ax.set_xticks(range(table.shape[1]), table.columns, size=points, rotation=slanted)
    ax.set_yticks(range(len(table)), map(str, table.index), size=points)


def _ranks(table: pd.DataFrame) -> Array:
    """Return each ratio's place in its column, from 0 to 1. One that is alone is in the middle."""
    below = table.round(12).rank().to_numpy() - 1
    others = table.count().to_numpy() - 1
    return np.where(np.isnan(below), np.nan, divide(below, others, 0.5))


def _share_of_figure(ax: Axes) -> Array:
    place = ax.get_subplotspec()
    if place is None:
        return np.array(ax.get_position().size)
    rows, columns = place.get_topmost_subplotspec().get_gridspec().get_geometry()
    return 1 / np.array([columns, rows])


def _short(ratio: float) -> str:
    whole_digits = len(f"{ratio:.0f}")
    return f"{ratio:.{max(4 - whole_digits, 0)}f}"


def diagnostic_ratios(
    canvas: Canvas,
    triangle: Triangle,
    *,
    paid: str | None = None,
    incurred: str | None = None,
    reported: str | None = None,
    closed: str | None = None,
) -> None:
    """Follow some early ages across the origins: a steady practice gives level lines."""
    table = ratios.diagnostic_ratios(
        triangle, paid=paid, incurred=incurred, reported=reported, closed=closed
    )
    names = table.index.unique("ratio")
    step = max(triangle.shape[1] // (2 * _AGES_SHOWN), 1)
    ages = table.columns[::step][:_AGES_SHOWN]
    for name, ax in zip(names, canvas.panels(1, len(names))):
        for age, colour, marker in zip(ages, shades(len(ages)), "os^vDx"):
            values = table.loc[name, age].to_numpy()
            ax.plot(values, color=colour, marker=marker, linewidth=1.2, label=str(age))
        ax.set(xlabel="origin", title=name.replace("_", " ").capitalize())
        (thousands if name == "average_case_reserve" else percent)(ax.yaxis)
        label_ticks(ax.xaxis, triangle.origins)
    ax.legend(title="dev", loc="upper left", bbox_to_anchor=(1, 1))
