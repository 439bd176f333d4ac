"""One look for every picture. Series differ in dash or marker too, so that grey will do."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from glmreserve.errors import ModelError

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
COLOURS = (BLUE, ORANGE, "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
# Past this many rows or columns, a dot would cover the colour of its cell.
MOST_DOTTED = 15
RC: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4,
    "text.parse_math": False,
}


class Canvas:
    """Hands a plot its axes: the user's, or those of a new figure."""

    def __init__(self, given: Any = None, *, managed: bool = True) -> None:
        self._given, self._managed = given, managed
        self.figure: Any = None

    def one(self, size: tuple[float, float] | None = None) -> Axes:
        return self.panels(1, 1, size=size)[0]

    def panels(
        self,
        rows: int,
        columns: int,
        count: int | None = None,
        size: tuple[float, float] | None = None,
    ) -> list[Axes]:
        count = count or rows * columns
        if self._given is not None:
            axes = list(np.ravel(self._given))
            if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
                raise ModelError(
                    f"This plot needs ax to be {count} matplotlib axes, one for each panel."
                )
            self.figure = axes[0].figure
            return axes
        usual = (7, 4.2) if count == 1 else (3.7 * columns + 0.6, 3.1 * rows + 0.3)
        self.figure = self._new(size or usual)
        return [self.figure.add_subplot(rows, columns, k + 1) for k in range(count)]

    def _new(self, size: tuple[float, float]) -> Figure:
        if not self._managed:
            return Figure(size, layout="constrained")
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        if "ipykernel" in sys.modules and "inline" in pyplot.get_backend():
            pyplot.close(figure)  # A notebook shows the returned figure, and would show it twice.
        return figure


def series_style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}


def shades(count: int) -> list[str]:
    """Return colours for lines that are in order, such as origins."""
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.85, count))]


def thousands(axis: Any, most: int = 5) -> None:
    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{round(value, 12) + 0:,.15g}"))


def percent(axis: Any) -> None:
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{100 * value:.3g}%"))


def label_ticks(axis: Any, labels: Sequence[Any], at: Any = None) -> None:
    """Put the user's labels on an axis, as many of them as there is room for."""
    texts = [str(label) for label in labels]
    at = np.arange(len(texts)) if at is None else np.asarray(at)
    box = axis.axes.get_position()
    width, height = axis.axes.figure.bbox.size / axis.axes.figure.dpi
    longest = max(map(len, texts), default=1)
    room = (
        box.width * width / (0.085 * (longest + 1.5))
        if axis.axis_name == "x"
        else box.height * height / 0.17
    )
    step = max(1, int(np.ceil(len(texts) / max(room, 1))))
    axis.set_ticks(at[::step], texts[::step])


def zero_line(ax: Axes, level: float = 0.0) -> None:
    ax.axhline(level, color=GREY, linewidth=0.8)


def heat_map(ax: Axes, table: Any, what: str, *, limit: float | None = None) -> None:
    """Draw a signed table. In a small one, dots mark the negative cells for print in grey."""
    values = table.to_numpy(dtype=float)
    limit = limit or np.nanmax(np.abs(values), initial=0) or 1.0
    image = ax.imshow(
        values, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    if max(values.shape) <= MOST_DOTTED:
        rows, columns = np.nonzero(values < 0)
        ax.plot(
            columns,
            rows,
            "o",
            color="black",
            markeredgecolor="white",
            markeredgewidth=0.5,
            markersize=3.5,
        )
        what += " (dot: negative)" * bool(len(rows))
    extend = "both" if (np.abs(values) > limit * (1 + 1e-9)).any() else "neither"
    thousands(ax.figure.colorbar(image, ax=ax, label=what, extend=extend).ax.yaxis)
    ax.grid(False)
    ax.set(xlabel=table.columns.name, ylabel=table.index.name)
    label_ticks(ax.xaxis, table.columns)
    label_ticks(ax.yaxis, table.index)
