"""The report as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from typing import Any

import jinja2
import pandas as pd

import glmreserve
from glmreserve.data.display import formatted
from glmreserve.errors import ModelError
from glmreserve.output.document import Document
from glmreserve.output.plots import draw, kinds_for
from glmreserve.output.style import Canvas
from glmreserve.results.summary import readable

_RESULTS = ("density", "fan", "cashflow", "backtest", "rho_profile", "correlogram", "sensitivity")
_DIAGNOSTICS = ("development", "residuals", "munich", "delays", "inflation", "trends")


def as_page(document: Document) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glmreserve.output", "."), autoescape=True
    )
    summary, subject = document.summary, document.subject
    tables = [(title, _cells(readable(table))) for title, table in summary.tables.items()]
    return environment.get_template("page.html").render(
        summary=summary,
        version=glmreserve.__version__,
        main=tables[0],
        tables=tables[1:],
        pictures=_pictures(subject, _RESULTS),
        diagnostics=_pictures(getattr(subject, "_fit", None), _DIAGNOSTICS),
        data=[
            (title, _cells(formatted(table, alike=True))) for title, table in document.data.items()
        ],
    )


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    keys = table.index if table.index.nlevels > 1 else [(key,) for key in table.index]
    head = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in table.columns]
    return {
        "corner": [name or "" for name in table.index.names],
        "head": head,
        "rows": list(zip(keys, table.to_numpy())),
    }


def _pictures(subject: Any, kinds: tuple[str, ...]) -> list[dict[str, Any]]:
    pictures: list[dict[str, object]] = []
    for kind in (kind for kind in kinds if kind in kinds_for(subject)):
        try:
            figure = draw(Canvas(managed=False), subject, kind, {})
        except ModelError as error:
            pictures.append({"kind": kind, "missing": str(error)})
            continue
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
        wide = figure.get_figwidth() > 7
        pictures.append(
            {"kind": kind, "png": base64.b64encode(file.getvalue()).decode(), "wide": wide}
        )
    return pictures
