"""What goes into a file, whatever its format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from glmreserve.analysis.comparison import compare
from glmreserve.analysis.scoring.scorecard import Backtest
from glmreserve.data.triangle import contents_of
from glmreserve.errors import Doubt, ModelError, attributed, quietly
from glmreserve.results.aggregate import Aggregate
from glmreserve.results.book.fit import BookFit
from glmreserve.results.reserves import Reserves, mixed_reserves, standpoint_of, table_of
from glmreserve.results.simulation import Simulation
from glmreserve.results.summary import Summary


@dataclass(frozen=True)
class Document:
    """A summary whose first table is the main one, with the data behind it and what to plot."""

    summary: Summary
    subject: object = None
    data: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    title: str | None = None

    @property
    def heading(self) -> str:
        """The user's title, or else the result's own."""
        return self.title or self.summary.title

    @property
    def warnings(self) -> list[str]:
        return [note for note in self.summary.notes if isinstance(note, Doubt)]

    @property
    def main(self) -> pd.DataFrame:
        return next(iter(self.summary.tables.values()))


def document_of(obj: object, *, whole: bool = True) -> Document:
    """Gather an object's tables. With `whole` false, only those of its own summary."""
    if isinstance(obj, Document):
        return obj
    if isinstance(obj, pd.DataFrame):
        return Document(Summary("Table", {}, {"Table": obj}, ()), obj)
    if isinstance(obj, Mapping):
        tables = {"Totals": compare(obj)}
        with quietly():
            by_origin = compare(obj, by="origin", q=())
        tables |= {"Reserve by origin": by_origin["reserve"], "Error by origin": by_origin["se"]}
        notes = [note for name, result in obj.items() for note in attributed(name, result.notes)]
        if mixed := mixed_reserves(obj):
            notes.insert(0, mixed)
        settings = {str(name): _described(result) for name, result in obj.items()}
        return Document(Summary("Comparison", settings, tables, notes), obj)
    if not isinstance(obj, Reserves | Aggregate | Backtest):
        raise ModelError(
            "A report is of a fit, a simulation, a mapping of them, an aggregate, a back-test or "
            f"a table, not of a {type(obj).__name__}."
        )
    summary = obj.summary()
    if not whole or isinstance(obj, BookFit):
        return Document(summary, obj)
    tables, data = dict(summary.tables), {}
    if isinstance(obj, Backtest):
        tables["Forecasts"] = obj.table
    if isinstance(obj, Reserves):
        tables |= {f"Reserves: {name}": table_of(part) for name, part in obj.parts.items()}
        tables["Cash flow"] = obj.cashflow().to_frame()
        tables |= obj.fit.tables() if isinstance(obj, Simulation) else {}
        method = standpoint_of(obj).method
        triangle = method.triangle
        for name in method.columns:
            stated = contents_of(triangle).cumulative[name]
            data[f"{name} ({'cumulative' if stated else 'incremental'})"] = triangle.to_wide(
                name, cumulative=stated
            )
        if triangle.exposure is not None:
            data["exposure"] = triangle.exposure.to_frame()
    return Document(Summary(summary.title, summary.settings, tables, summary.notes), obj, data)


def _described(result: Reserves) -> str:
    summary = result.summary()
    settings = [f"{name} {value}" for name, value in summary.settings.items() if name != "data"]
    return f"{summary.title}: {', '.join(settings)}"
