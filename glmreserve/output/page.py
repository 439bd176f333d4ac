"""The report as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from typing import NamedTuple

import jinja2
import pandas as pd

import glmreserve
from glmreserve.data.display import formatted
from glmreserve.errors import Doubt, ModelError
from glmreserve.output import exhibits, overview
from glmreserve.output.blocks import blocks_of
from glmreserve.output.document import Document
from glmreserve.output.plots import draw, kinds_for
from glmreserve.output.style import MOST_DOTTED, Canvas
from glmreserve.output.wording import assumptions, in_words, without_advice
from glmreserve.results.aggregate import Aggregate
from glmreserve.results.book.fit import BookFit
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import Reserves, standpoint_of
from glmreserve.results.simulation import Simulation
from glmreserve.results.summary import readable

_RESULTS = ("density", "fan", "cashflow", "backtest", "rho_profile", "correlogram", "sensitivity")
_DIAGNOSTICS = ("development", "residuals", "munich", "delays", "inflation", "trends")
_PROSE = ("error", "warning", "note", "reason")
_HEADINGS = {
    "latest": "To date",
    "ultimate": "Ultimate",
    "reserve": "Reserve",
    "se": "Standard error",
    "process_se": "Process error",
    "parameter_se": "Estimation error",
    "cv": "Error over reserve",
    "quantile": "Quantile",
    "mc_error": "Simulation error",
    "tvar": "Mean beyond it",
    "cashflow": "Expected",
    "coverage_90": "Within the 90% range",
    "coverage_50": "Within the 50% range",
    "above_995": "Above 99.5%",
    "mack_se": "Mack's error",
}


class Picture(NamedTuple):
    kind: str
    png: str = ""
    wide: bool = False
    missing: str = ""


def as_page(document: Document) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glmreserve.output", "."), autoescape=True
    )
    summary, subject = document.summary, document.subject
    is_table = isinstance(subject, pd.DataFrame)
    tables = {title: _as_text(table, is_table) for title, table in summary.tables.items()}
    main = _main_tables(subject, tables)
    is_a_book = isinstance(subject, BookFit)
    return environment.get_template("page.html").render(
        blocks_of=blocks_of,
        heading=document.heading,
        result=summary.title if document.title else "",
        version=glmreserve.__version__,
        cards=overview.cards(document),
        compared=overview.side_by_side(subject) if isinstance(subject, Mapping) else None,
        warnings=overview.warnings_of(document),
        keeps_warnings=not is_table,
        main=main,
        # A portfolio's cash flows would need every segment's own fit.
        pictures=_pictures(subject, ("density", "fan") if is_a_book else _RESULTS),
        exhibits={title: own for title, own in _exhibits(subject).items() if own},
        assumptions=_assumptions(document),
        notes=[without_advice(note) for note in summary.notes if not isinstance(note, Doubt)],
        tables=tables,
        diagnostics=[] if is_a_book else _diagnostics(subject),
        data={title: formatted(table, alike=True) for title, table in document.data.items()},
    )


def _as_text(table: pd.DataFrame, keep_headings: bool) -> pd.DataFrame:
    text = readable(table)
    for j, name in enumerate(text.columns):
        if name in _PROSE:
            text.iloc[:, j] = [without_advice(remark) for remark in text.iloc[:, j]]
    if keep_headings or text.columns.name or text.empty:
        return text
    return text.loc[:, (text != "").any()].rename(columns=_HEADINGS)


def _main_tables(subject: object, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Take the leading tables out of `tables`, and return them under the page's headings."""
    title = next(iter(tables))
    if isinstance(subject, Mapping):
        ultimates = {str(name): own.reserves["ultimate"] for name, own in subject.items()}
        origins = tables["Reserve by origin"].index
        table = pd.DataFrame({name: own.reindex(origins) for name, own in ultimates.items()})
        table.iloc[-1] = [own.total["ultimate"] for own in subject.values()]
        return {"Ultimates by origin": formatted(table, alike=True)}
    if isinstance(subject, Aggregate):
        return {"Ultimates by line": tables.pop(title)}
    if isinstance(subject, BookFit):
        return {
            "Ultimates by origin": tables.pop(title),
            "Ultimates by segment": tables.pop("Segments"),
        }
    return {"Ultimates by origin" if isinstance(subject, Reserves) else title: tables.pop(title)}


def _exhibits(subject: object) -> dict[str, exhibits.Exhibit | None]:
    if members := overview.members_of(subject):
        return {
            "Development factors": exhibits.factors_of_each(members),
            "Loss ratios": exhibits.loss_ratios_of_each(members),
            "Actual against expected": exhibits.experience_of_each(members),
        }
    if isinstance(subject, Reserves):
        return {
            "Development factors": exhibits.factors(subject),
            "Loss ratios": exhibits.loss_ratios(subject),
            "Actual against expected": exhibits.experience(subject),
        }
    return {}


def _assumptions(document: Document) -> list[tuple[str, dict[str, str]]]:
    """Return the settings of the whole, and then those of each result that it is made of."""
    subject, found = document.subject, []
    if not isinstance(subject, Mapping) and document.summary.settings:
        found.append(("", _settings(document.summary.settings, subject)))
    if isinstance(subject, Mapping | Aggregate):
        for name, result in overview.members_of(subject).items():
            summary = result.summary()
            found.append((f"{name}: {summary.title}", _settings(summary.settings, result)))
    return found


def _settings(settings: Mapping[str, object], result: object) -> dict[str, str]:
    found = assumptions(settings)
    if isinstance(result, Reserves) and not isinstance(result, BookFit):
        method = standpoint_of(result).method
        for member in getattr(method, "members", ()):
            found[f"Member {member.name}"] = in_words(member.method.model)
    return found


def _diagnostics(subject: object) -> list[Picture]:
    fit = subject.fit if isinstance(subject, Simulation) else subject
    if not isinstance(fit, Fit):
        return []
    is_large = max(fit.triangle.shape) > MOST_DOTTED
    return _pictures(fit, _DIAGNOSTICS + ("heatmap",) * is_large)


def _pictures(subject: object, kinds: tuple[str, ...]) -> list[Picture]:
    pictures = []
    for kind in (kind for kind in kinds if kind in kinds_for(subject)):
        try:
            figure = draw(Canvas(managed=False), subject, kind, {})
        except ModelError as error:
            pictures.append(Picture(kind, missing=without_advice(error)))
            continue
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
        png = base64.b64encode(file.getvalue()).decode()
        pictures.append(Picture(kind, png, wide=figure.get_figwidth() > 7))
    return pictures
