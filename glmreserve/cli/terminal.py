"""Results to standard output; warnings and errors, in terms of options, to standard error."""

from __future__ import annotations

import functools
import os
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

import glmreserve as gr

_FLAGS = (
    "sheet|decimal|encoding|layout|origin|dev|valuation|exposure|by|grain|dev_grain|year_end|"
    "method|residual|law|process|last_sigma|family|variant|tail|delay|correlation|as_of"
)
_IN_FLAGS = [
    (r"cumulative=True", "--cumulative"),
    (r"cumulative=False", "--incremental"),
    (r"dayfirst=True", "--dayfirst"),
    (r"dayfirst=False", "--monthfirst"),
    (r"process=False", "--process none"),
    (r"Name a value column", "Name a column with --value"),
    (r"\bvalues=", "--value "),
    (r"gr\.bootstrap\(res, horizon=1\)", "--one-year with --bootstrap N"),
    (r"`?gr\.bootstrap(\(res\))?(?!\()`?", "--bootstrap N"),
    (
        r"use a Portfolio, with by=\[(.*?)\]",
        lambda found: "use --by " + re.sub("[' ]", "", found[1]),
    ),
    (r"use a Portfolio", "use --by"),
    (r", or layout='claims' for a file", ""),
    (r", as in gr\.Tail\(.*?\)", ", with --tail-se and --tail-sigma"),
    (r"(use |to )Triangle\.from_claims", r"\1--layout claims"),
    (r"gr\.(ODP|Mack|Trend|GLM|GEE)\b", lambda found: f"--model {found[1].lower()}"),
    (rf"(?<![\w(])({_FLAGS})=", lambda found: f"--{found[1].replace('_', '-')} "),
    (
        r"(?<![\w'])(as_of|last_sigma|dev_grain|loss_ratio_cv)\b(?!')",
        lambda found: f"--{found[1].replace('_', '-')}",
    ),
    (r"(--[a-z-]+) ([.,;]( |$)| )", r"\1\2"),
]


class Mistake(click.ClickException):
    exit_code = 2


def in_flags(message: object) -> str:
    """Put a library message's advice in terms of options."""
    text = str(message)
    for pattern, replacement in _IN_FLAGS:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    return text


def command(work: Callable[[dict[str, Any]], None]) -> Callable[..., None]:
    """Hand a command the options that were given, and turn the library's errors into one line."""

    @functools.wraps(work)
    def run(**options: Any) -> None:
        given = {
            name: value for name, value in options.items() if value is not None and value != ()
        }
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


def _check_output(given: dict[str, Any]) -> None:
    from glmreserve.output.report import check_destination

    path = check_destination(given["output"])
    if path.exists() and os.path.exists(given["source"]) and path.samefile(given["source"]):
        raise Mistake("--output would overwrite the data; choose another name.")


def emit(
    result: Any, given: dict[str, Any], extend: Callable[[Any], Any] = lambda document: document
) -> None:
    """Print the result in the chosen format, and write the file if one was asked for."""
    from glmreserve.output import tables
    from glmreserve.output.document import document_of

    document = extend(document_of(result, whole=given["format"] == "json"))
    if "output" in given:
        gr.report(extend(document_of(result)), given["output"])
    if given["format"] == "table":
        click.echo(document.summary.as_text())
    else:
        click.echo(
            (tables.as_csv if given["format"] == "csv" else tables.as_json)(document), nl=False
        )
