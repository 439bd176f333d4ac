"""From SOURCE and the data options to a triangle or a portfolio."""

from __future__ import annotations

import os
import sys
from typing import Any

import click

import glmreserve as gr

_READING = (
    *("cumulative", "origin", "dev", "valuation", "exposure", "layout", "sheet", "decimal"),
    *("encoding", "dayfirst", "grain", "dev_grain", "year_end"),
)


def load(given: dict[str, Any], columns: list[str] | None, *, cut: bool = True) -> Any:
    """Read a file, standard input or a bundled data set; only `columns`, if they are given."""
    source, as_of = given["source"], given.get("as_of") if cut else None
    options = {name: given[name] for name in _READING if name in given}
    by = [name.strip() for name in given["by"].split(",")] if "by" in given else None
    if os.path.exists(source) or source not in (*gr.datasets._SOURCES, "schedule_p"):
        if source != "-" and not os.path.exists(source):
            raise click.UsageError(
                f"{source!r} is neither a file nor a bundled data set; see 'glmreserve datasets'."
            )
        file = sys.stdin.buffer if source == "-" else source
        return gr.read(file, values=columns, by=by, as_of=as_of, **options)

    stated = options.pop("cumulative", None)
    if options or by:
        raise click.UsageError(
            f"--{next(iter(options), 'by').replace('_', '-')} is for files; {source} is a "
            "bundled data set."
        )
    if stated == (source in gr.datasets._INCREMENTAL):
        raise click.UsageError(
            f"{source} is {'incremental' if stated else 'cumulative'}; leave that option out."
        )
    data: Any = gr.datasets.schedule_p() if source == "schedule_p" else gr.datasets.load(source)
    return data if as_of is None else data.as_of(as_of)
