"""The pattern command, and the pattern that the options give to a model."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import click

import glmreserve as gr
from glmreserve.cli import options, sources
from glmreserve.cli.given import Given
from glmreserve.cli.terminal import command, emit, titled

if TYPE_CHECKING:
    import pandas as pd

_FORMS = ("factor", "cumulative", "share")


@click.command(epilog=options.SOURCE)
@options.data
@options.model
@options.settings
@options.output
@command
def pattern(given: Given) -> None:
    """Fit a model, and print its factors, cumulative factors and shares developed."""
    from glmreserve.cli.recipe import recipes

    if "bootstrap" in given:
        raise click.UsageError("A pattern is that of the fit; leave --bootstrap out.")
    (recipe,) = recipes([given.get("model", "mack")], given)
    found = recipe.fit(sources.one_triangle(given, recipe.columns)).pattern
    emit(titled("Pattern", found.table(), {"model": recipe.name, "tail": found.tail}), given)


def stated_pattern(given: Given) -> gr.Pattern | None:
    """Return the pattern that --pattern spells out or names the file of; None for "mack"."""
    text = given.get("pattern", "mack")
    if text.lower() == "mack":
        return None
    if os.path.exists(text):
        return _from_file(text, given)
    steps = [part.partition("=") for part in text.split(",")]
    try:
        factors = {age.strip().lower(): float(factor) for age, _, factor in steps}
    except ValueError:
        raise click.UsageError(
            f"--pattern takes a file, mack, or factors as in 12=1.5,24=1.1,tail=1.02; not {text!r}."
        ) from None
    if len(factors) < len(steps):
        raise click.UsageError("--pattern gives two factors for one age.")
    tail = factors.pop("tail", 1.0)
    return gr.Pattern(dict(factors.items()), tail=tail)


def _from_file(path: str, given: Given) -> gr.Pattern:
    from glmreserve.data.files.covariates import read_covariates
    from glmreserve.data.files.formats.source import Source

    layout = "A pattern's file starts with the headings dev, and factor, cumulative or share."
    table = read_covariates(Source(path, given.get("encoding")), given.get("decimal"), layout)
    columns = {name.lower().removesuffix("s"): own for name, own in table.items()}
    form = next((name for name in _FORMS if name in columns), None)
    if form is None or columns[form].empty or columns[form].index.names != ["dev"]:
        raise gr.DataError(layout)
    values = columns[form]
    se = columns["se"].dropna() if "se" in columns and columns["se"].notna().any() else None
    if form == "factor":
        if "share" in columns:
            # A report leaves an infinite factor blank.
            values = values.mask(values.isna() & (columns["share"] == 0), float("inf"))
        return _from_factors(values, se)
    build = gr.Pattern.from_cumulative if form == "cumulative" else gr.Pattern.from_shares
    return build(values, se=se)


def _from_factors(factors: pd.Series, se: pd.Series | None) -> gr.Pattern:
    """Read a last row whose dev is "tail" as the tail."""
    label = factors.index[-1]
    if str(label).lower() != "tail":
        return gr.Pattern(factors, se=se)
    tail = gr.Tail(factors.iloc[-1], se=None if se is None else se.get(label))
    se = None if se is None else se.drop(label, errors="ignore")
    return gr.Pattern(factors.iloc[:-1], tail=tail, se=None if se is None or se.empty else se)
