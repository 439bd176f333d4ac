"""Results to standard output; warnings and errors, in terms of options, to standard error."""

from __future__ import annotations

import functools
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import click

import glmreserve as gr
from glmreserve.cli.given import Given
from glmreserve.cli.spelling import in_flags

if TYPE_CHECKING:
    import pandas as pd

    from glmreserve.output.document import Document


class Mistake(click.ClickException):
    exit_code = 2


def command(work: Callable[[Given], None]) -> Callable[..., None]:
    """Hand a command the options that were given, and turn the library's errors into one line."""

    @functools.wraps(work)
    def run(**options: object) -> None:
        stated = {name: value for name, value in options.items() if value not in (None, ())}
        given = cast(Given, stated)
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("default", gr.ReserveWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {in_flags(message)}", err=True
            )
            try:
                if "output" in given:
                    _check_output(given)
                work(given)
            except (gr.DataError, gr.ModelError) as error:
                raise Mistake(in_flags(error)) from None
            except click.UsageError as error:
                raise Mistake(error.message) from None

    return run


def _check_output(given: Given) -> None:
    from glmreserve.output.report import check_destination

    path = check_destination(given["output"])
    if path.exists() and os.path.exists(given["source"]) and path.samefile(given["source"]):
        raise Mistake("--output would overwrite the data; choose another name.")


def emit(
    result: object, given: Given, extend: Callable[[Document], Document] = lambda document: document
) -> None:
    """Print the result in the chosen format, and write the file if one was asked for."""
    from glmreserve.errors import reworded
    from glmreserve.output import tables
    from glmreserve.output.document import document_of

    document = extend(document_of(result, whole=given["format"] == "json"))
    notes = [reworded(note, in_flags(note)) for note in document.summary.notes]
    title = given.get("title")
    document = replace(document, summary=replace(document.summary, notes=notes), title=title)
    if "output" in given:
        gr.report(extend(document_of(result)), given["output"], title=title)
    if given["format"] == "table":
        if title:
            click.echo(f"{title}\n")
        click.echo(document.summary.as_text())
    else:
        click.echo(
            (tables.as_csv if given["format"] == "csv" else tables.as_json)(document), nl=False
        )


def titled(
    title: str, table: pd.DataFrame, settings: Mapping[str, object], notes: Sequence[str] = ()
) -> Document:
    from glmreserve.output.document import Document
    from glmreserve.results.summary import Summary

    return Document(Summary(title, settings, {title: table}, notes), table)
