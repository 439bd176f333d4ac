"""The commands. Each imports the library only when it runs."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import click

import glmreserve as gr
from glmreserve.cli import comparison, exhibits, inspection, options, patterns, sources
from glmreserve.cli.given import Given
from glmreserve.cli.terminal import command, emit, titled

if TYPE_CHECKING:
    from glmreserve.cli.recipe import Recipe
    from glmreserve.output.document import Document
    from glmreserve.results.aggregate import Aggregate
    from glmreserve.results.reserves import Reserves


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(gr.__version__, prog_name="glmreserve")
def main() -> None:
    """Stochastic claims reserving. Try: glmreserve fit taylor_ashe --model odp --bootstrap 10000"""


@main.command(epilog=options.SOURCE)
@options.data
@options.by
@options.model
@options.settings
@options.valuing
@click.option(
    "--confidence", type=float, metavar="LEVEL", help="Show the risk adjustment at this level."
)
@click.option(
    "--booked", type=float, metavar="AMOUNT", help="Show the level that this reserve implies."
)
@click.option(
    "--aggregate", metavar="HOW", help="With --by: synchronous, independent or a rank correlation."
)
@options.flag("--joint", "With --by: one glm or gee of all segments, whose keys are variables.")
@options.output
@command
def fit(given: Given) -> None:
    """Fit a model, and print its reserves, errors and quantiles."""
    from glmreserve.cli.recipe import recipes

    many = ("by" in given or given["source"] == "schedule_p") and not {"aggregate", "joint"} & set(
        given
    )
    (recipe,) = recipes([given.get("model", "mack")], given, threads=not many)
    data = sources.load(given, recipe.columns)
    result: Reserves | Aggregate
    if "joint" in given:
        from glmreserve.data.stacking import stacked

        if (
            not isinstance(data, gr.Portfolio)
            or recipe.name not in ("glm", "gee")
            or "aggregate" in given
        ):
            raise click.UsageError(
                "--joint goes with --by and --model glm or gee, and not --aggregate."
            )
        result = recipe(stacked(data))
    elif "aggregate" in given:
        result = _aggregate(data, recipe, given)
    elif isinstance(data, gr.Portfolio):
        return _segments(data, recipe, given)
    else:
        result = recipe(data)
    if {"confidence", "booked"} & set(given) and given["format"] == "csv" and "output" not in given:
        raise click.UsageError("CSV holds the reserves alone; use another --format for a margin.")
    margins = {}
    if "confidence" in given:
        margins["risk adjustment"] = (
            given["confidence"],
            result.risk_adjustment(given["confidence"]),
        )
    if "booked" in given:
        margins["booked"] = (
            result.confidence_level(given["booked"]),
            given["booked"] - result.total["reserve"],
        )

    def with_margins(document: Document) -> Document:
        import pandas as pd

        table = pd.DataFrame.from_dict(margins, "index", columns=["confidence level", "margin"])
        tables = {**document.summary.tables, "Margin over the mean": table}
        return (
            replace(document, summary=replace(document.summary, tables=tables))
            if margins
            else document
        )

    return emit(result, given, with_margins)


def _segments(book: gr.Portfolio, recipe: Recipe, given: Given) -> None:
    from glmreserve.analysis.portfolio import run_at_once
    from glmreserve.errors import Notes
    from glmreserve.results.book.periods import warn_of_dates

    if "booked" in given:
        raise click.UsageError("--booked is for one total; add --aggregate, or leave out --by.")
    warn_of_dates(book.values(), Notes())
    levels = dict.fromkeys([0.75, 0.95, 0.995] * ("bootstrap" in given) + [given.get("confidence")])
    by = None if given["format"] == "table" else "origin"
    quantiles = [q for q in levels if q is not None]
    if quantiles or (model := recipe.at_once(book)) is None:
        table = gr.run(book, recipe, by=by, q=quantiles, n_jobs=given.get("jobs"))
    else:
        table = run_at_once(model, by=by, n_jobs=given.get("jobs"))
    if (table["error"] != "").all():
        raise gr.ModelError(f"Every segment failed. {table['error'].iloc[0]}")
    doubts = table["warning"].groupby(level=list(book.by), sort=False).first()
    for key, doubt in doubts[doubts != ""].items():
        Notes().warn(f"Segment {key}: {doubt}")
    settings = {"model": recipe.name} | ({"seed": recipe.seed} if "bootstrap" in given else {})
    emit(titled("Reserves by segment", table, settings), given)


def _aggregate(book: gr.Triangle | gr.Portfolio, recipe: Recipe, given: Given) -> Aggregate:
    from glmreserve.cli.recipe import number

    if not isinstance(book, gr.Portfolio) or "bootstrap" not in given:
        raise click.UsageError("--aggregate goes with --by and --bootstrap N.")
    if set(recipe.simulation) & {"method", "law", "cluster", "correlation"}:
        unfit = set(given) & {"method", "law", "cluster", "correlation", "rho"}
        raise click.UsageError(f"--{min(unfit)} does not go with --aggregate.")
    how, fits = given["aggregate"], {}
    for key in [*book.failed, *book]:
        try:
            if key in book.failed:
                raise gr.DataError(book.failed[key])
            fits[key] = recipe.fit(book[key])
        except (gr.DataError, gr.ModelError) as error:
            raise gr.ModelError(
                f"The total needs every segment, and {key} fails. {error}"
            ) from None
    dependence = how if how in ("synchronous", "independent") else number(how, "--aggregate")
    return recipe.valued(
        gr.aggregate(
            fits, given["bootstrap"], dependence=dependence, rng=recipe.seed, **recipe.simulation
        )
    )


@main.command(epilog=f"{options.SOURCE} 'schedule_p' is the panel of US company squares.")
@options.data
@click.option("--holdout", type=int, metavar="K", help="Forecast each of the latest K diagonals.")
@click.option(
    "--tolerance",
    type=float,
    metavar="X",
    help="By origin, count an outcome within X of a range as covered.",
)
@options.flag("--next-period", "Also score the first period after the cut alone.")
@options.by
@options.model
@options.settings
@options.output
@command
def backtest(given: Given) -> None:
    """Score a model's forecasts, made --as-of a past valuation or with a --holdout."""
    from glmreserve.cli.recipe import recipes

    if ("as_of" in given) == ("holdout" in given):
        raise click.UsageError("Give either --as-of PERIOD or --holdout K.")
    (recipe,) = recipes([given.get("model", "mack")], given, threads=False)
    data = sources.load(given, recipe.columns, cut=False)
    test = gr.backtest(
        data,
        recipe,
        as_of=given.get("as_of"),
        holdout=given.get("holdout"),
        tolerance=given.get("tolerance", 0.0),
        next_period=given.get("next_period", False),
        n_jobs=given.get("jobs"),
    )
    if (test.table["error"] != "").all():
        raise gr.ModelError(f"Every forecast failed. {test.table['error'].iloc[0]}")

    def with_settings(document: Document) -> Document:
        settings = {"model": recipe.name, **document.summary.settings} | (
            {"seed": recipe.seed} if "bootstrap" in given else {}
        )
        return replace(document, summary=replace(document.summary, settings=settings))

    emit(test, given, with_settings)


@main.command(epilog=options.SOURCE)
@options.data
@click.option("--squares", type=int, metavar="M", help="How many to draw. [default: 200]")
@options.flag("--next-period", "Also score the first period after the cut alone.")
@options.model
@options.settings
@options.output
@command
def coverage(given: Given) -> None:
    """Score a model's bootstrap on squares drawn from its own fit."""
    from glmreserve.cli.recipe import recipes

    n = given.get("bootstrap", 1000)
    (recipe,) = recipes([given.get("model", "mack")], {**given, "bootstrap": n})
    res = recipe.fit(sources.one_triangle(given, recipe.columns))
    test = gr.coverage(
        res,
        given.get("squares", 200),
        n=n,
        rng=recipe.seed,
        next_period=given.get("next_period", False),
        **recipe.simulation,
    )

    def with_settings(document: Document) -> Document:
        settings = {"model": recipe.name, **document.summary.settings, "seed": recipe.seed}
        return replace(document, summary=replace(document.summary, settings=settings))

    emit(test, given, with_settings)


main.add_command(comparison.compare)
main.add_command(exhibits.actual_vs_expected)
main.add_command(exhibits.link_ratios)
main.add_command(inspection.inspect)
main.add_command(patterns.pattern)


@main.command()
@click.argument("name", required=False)
@command
def datasets(given: Given) -> None:
    """List the bundled triangles, or print one as CSV."""
    if "name" in given:
        cumulative = given["name"] not in gr.datasets.INCREMENTAL
        frame = gr.datasets.load(given["name"]).to_frame(cumulative=cumulative)
        return click.echo(
            frame.to_csv(index=False, float_format="%.15g", lineterminator="\n"), nl=False
        )
    for name, row in gr.datasets.catalog().iterrows():
        click.echo(
            f"{name:<16} {row['size']:<6} {row['values']} {row['columns']}\n{'':<24}{row['source']}"
        )
    return None
