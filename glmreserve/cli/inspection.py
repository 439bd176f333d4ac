"""The command that shows a file's tables, how each is read, and the command that reads it."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import click

import glmreserve as gr
from glmreserve.cli import options, sources
from glmreserve.cli.given import Given
from glmreserve.cli.spelling import as_flags, in_flags
from glmreserve.cli.terminal import Mistake, command

if TYPE_CHECKING:
    from glmreserve.data.files.survey import Trial

_LAYOUTS = {
    "long": "a long table, with a row for each cell",
    "wide": "a wide table",
    "claims": "a listing of transactions, added up",
    "snapshots": "a loss run, with a row for each claim at each valuation",
}


@click.command(epilog="SOURCE is a text, workbook or Parquet file, or - for standard input.")
@options.data
@options.by
@command
def inspect(given: Given) -> None:
    """List a file's tables, each with the command that reads it."""
    from glmreserve.data.files.survey import survey

    more = {"values": given.get("value"), "as_of": given.get("as_of")}
    source, request = sources.opened(given, **more)
    stated = sources.reading_options(given) | {k: v for k, v in more.items() if v is not None}
    trials = list(survey(source, request))
    if trials[0].block is None and trials[0].loaded is None:
        raise Mistake(in_flags(trials[0].failure))
    for number, trial in enumerate(trials, 1):
        if number > 1:
            click.echo()
        click.echo(f"Table {number}{_place(trial)}")
        for label, text in _lines(trial, given["source"], stated):
            click.echo(f"  {label + ':':<9} {text}")


def _place(trial: Trial) -> str:
    if trial.block is None:
        return ""
    sheet = trial.block.sheet
    if sheet.rest is not None and trial.block.area.bottom == len(sheet.rows):
        return f": from row {trial.block.area.top + 1}"
    return f": {f'sheet {sheet.name!r}, ' if sheet.name else ''}{trial.block}"


def _lines(trial: Trial, source: str, stated: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    for choice in trial.choices:
        yield "Assumed", f"{as_flags(choice.options)}, after: {in_flags(choice)}"
    if trial.loaded is None:
        yield "Refused", in_flags(trial.failure)
        return
    data = trial.loaded.data
    yield "Layout", _LAYOUTS[trial.loaded.layout]
    if isinstance(data, gr.Portfolio):
        yield "Segments", f"{len(data):,}, of which the first is {next(iter(data))!r}"
    triangle = next(iter(data.values())) if isinstance(data, gr.Portfolio) else data
    origins, ages = triangle.origins, triangle.devs
    yield "Origins", f"{len(origins)}, from {origins[0]} to {origins[-1]}"
    yield "Ages", f"{len(ages)}, from {ages[0]} to {ages[-1]}, valued at {triangle.valuation}"
    for name in triangle.columns:
        yield "Column", f"{name!r}, whose latest values total {triangle.latest(name).sum():,.2f}"
    for note in dict.fromkeys([*data.notes, *trial.warnings]):
        yield "Warning" if note in trial.warnings else "Note", in_flags(note)
    value = {"values": triangle.columns[0]} if len(triangle.columns) > 1 else {}
    flags = as_flags({**stated, **trial.options, **value})
    yield "Command", f"glmreserve fit {shlex.quote(source)} {flags}".rstrip()
