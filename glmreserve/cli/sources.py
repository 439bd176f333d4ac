"""From SOURCE and the data options to a triangle or a portfolio."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any

import click

import glmreserve as gr
from glmreserve.cli.given import Given

if TYPE_CHECKING:
    from glmreserve.data.files.formats.source import Source
    from glmreserve.data.files.request import Request

READING = (
    *("cumulative", "origin", "dev", "valuation", "exposure", "by", "claim", "layout", "sheet"),
    *("range", "transpose", "decimal", "encoding", "dayfirst", "grain", "dev_grain", "year_end"),
)


def reading_options(given: Given) -> dict[str, Any]:
    """Return the options of `gr.read` that the flags amount to."""
    options: dict[str, Any] = {name: value for name, value in given.items() if name in READING}
    for name in {"by", "claim"} & set(options):
        options[name] = [column.strip() for column in options[name].split(",")]
    if "range" in options:
        places = [text.rpartition("=") for text in options["range"]]
        named = {name.strip(): cells for name, _, cells in places}
        if len(named) < len(places) or ("" in named and len(named) > 1):
            raise click.UsageError("Give each --range its own name, as in --range paid=B4:L14.")
        options["range"] = named.get("", named)
    return options


def opened(
    given: Given, values: str | list[str] | None, as_of: str | None
) -> tuple[Source, Request]:
    """Open the file or standard input, with what is asked of it."""
    from glmreserve.data.files.formats.source import Source
    from glmreserve.data.files.request import Request

    request = Request(**reading_options(given), values=values, as_of=as_of)
    file = sys.stdin.buffer if given["source"] == "-" else given["source"]
    return Source(file, request.encoding), request


def load(
    given: Given, columns: list[str] | None, *, cut: bool = True
) -> gr.Triangle | gr.Portfolio:
    """Read a file, standard input or a bundled data set; only `columns`, if they are given."""
    from glmreserve.data.files import loading

    source, as_of = given["source"], given.get("as_of") if cut else None
    if source == "-" or os.path.exists(source):
        return loading.load(*opened(given, values=columns, as_of=as_of), outcomes=not cut).data
    if source not in (*gr.datasets.NAMES, "schedule_p"):
        raise click.UsageError(
            f"{source!r} is neither a file nor a bundled data set; see 'glmreserve datasets'."
        )
    options = reading_options(given)
    stated = options.pop("cumulative", None)
    if options:
        raise click.UsageError(
            f"--{next(iter(options)).replace('_', '-')} is for files; {source} is a "
            "bundled data set."
        )
    if stated == (source in gr.datasets.INCREMENTAL):
        raise click.UsageError(
            f"{source} is {'incremental' if stated else 'cumulative'}; leave that option out."
        )
    data = gr.datasets.schedule_p() if source == "schedule_p" else gr.datasets.load(source)
    return data if as_of is None else data.as_of(as_of)


def one_triangle(given: Given, columns: list[str] | None) -> gr.Triangle:
    data = load(given, columns)
    if not isinstance(data, gr.Triangle):
        raise click.UsageError("This command is for one triangle.")
    return data
