"""The commands of a close: actual against expected, and the link ratios."""

from __future__ import annotations

import click

import glmreserve as gr
from glmreserve.cli import options, sources
from glmreserve.cli.given import Given
from glmreserve.cli.terminal import command, emit, titled


@click.command("actual-vs-expected", epilog=options.SOURCE)
@options.data
@options.model
@options.settings
@options.output
@command
def actual_vs_expected(given: Given) -> None:
    """Fit a model --as-of a past valuation, and compare its forecast with what came since."""
    from glmreserve.cli.recipe import recipes

    if "as_of" not in given:
        raise click.UsageError("Give --as-of PERIOD, the earlier valuation to fit the model at.")
    (recipe,) = recipes([given.get("model", "mack")], given)
    later = sources.load(given, recipe.columns, cut=False)
    if not isinstance(later, gr.Triangle):
        raise click.UsageError("This command is for one triangle.")
    earlier = later.as_of(given["as_of"])
    result = recipe(earlier)
    assert isinstance(result, gr.Fit | gr.Simulation)
    table = gr.actual_vs_expected(result, later)
    settings = {"model": recipe.name, "from": earlier.valuation, "to": later.valuation}
    if "bootstrap" in given:
        settings |= {"replicates": given["bootstrap"], "seed": recipe.seed}
    # One file cannot restate its own history.
    table = table.drop(columns="restated")
    emit(titled("Actual against expected", table, settings, result.notes), given)


@click.command("link-ratios", epilog=options.SOURCE)
@options.data
@options.output
@command
def link_ratios(given: Given) -> None:
    """Print the link ratios, above their usual averages."""
    value = given.get("value")
    triangle = sources.one_triangle(given, [value] if value else None)
    settings = {"value": triangle.column(value), "valuation": triangle.valuation}
    table = gr.link_ratio_exhibit(triangle, value)
    emit(titled("Link ratios", table, settings, triangle.notes), given)
