"""The compare command."""

from __future__ import annotations

import click

import glmreserve as gr
from glmreserve.cli import options, sources
from glmreserve.cli.given import Given
from glmreserve.cli.terminal import command, emit, titled


@click.command(epilog=options.SOURCE)
@options.data
@click.option(
    "--model",
    "models",
    multiple=True,
    metavar="NAME",
    help="A model, as for fit; repeatable, or comma-separated. [default: mack, odp]",
)
@options.flag("--residuals", "Compare the kinds of residual on one model instead.")
@options.flag("--correlations", "Compare a GEE's correlation structures instead.")
@options.settings
@options.valuing
@options.output
@command
def compare(given: Given) -> None:
    """Put models, formulas, residual kinds or correlation structures side by side."""
    from glmreserve.cli.recipe import recipes

    names = [name.strip().lower() for text in given.get("models", ()) for name in text.split(",")]
    if unknown := [name for name in names if name not in options.MODELS]:
        raise click.UsageError(
            f"--model is one of {', '.join(options.MODELS)}, not {unknown[0]!r}."
        )
    if "residuals" in given or "correlations" in given:
        return _compare_within(names, given)
    if len(given.get("formula", ())) > 1 and "wls" not in names:
        return _compare_formulas(names, given)
    made = recipes(names or ["mack", "odp"], given)
    columns = [name for recipe in made for name in recipe.columns or []]
    triangle = sources.one_triangle(
        given, list(dict.fromkeys(columns)) if all(r.columns for r in made) else None
    )
    return emit({recipe.name: recipe(triangle) for recipe in made}, given)


def _compare_formulas(names: list[str], given: Given) -> None:
    from glmreserve.cli.recipe import dashed, recipes

    if barred := {"bootstrap", "one_year", "discount"} & set(given):
        raise click.UsageError(f"{dashed(min(barred))} does not go with several formulas.")
    if names not in ([], ["glm"], ["gee"]):
        raise click.UsageError("Several formulas are compared under --model glm or --model gee.")
    default = "gee" if {"correlation", "rho"} & set(given) else "glm"
    made = [
        recipes(names or [default], {**given, "formula": (own,)})[0] for own in given["formula"]
    ]
    values = dict.fromkeys(recipe.value for recipe in made if recipe.value)
    triangle = sources.one_triangle(given, list(values) or None)
    shared = {key: value for key, value in made[0].options.items() if key != "formula"}
    table = gr.compare_formulas([recipe.formula(triangle) for recipe in made], triangle, **shared)
    return emit(titled("Formulas", table, {"model": made[0].name}), given)


def _compare_within(names: list[str], given: Given) -> None:
    from glmreserve.cli.recipe import dashed, recipes

    barred = {"method", "residual", "law", "cluster", "process", "one_year", "discount"}
    if "correlations" in given:
        barred |= {"residuals", "models", "correlation", "rho", "bootstrap"}
    elif names != ["gee"]:
        barred |= {"correlation", "rho"}
    if barred & set(given) or len(names) > 1:
        extra = dashed(min(barred & set(given))) if barred & set(given) else "A second --model"
        raise click.UsageError(
            f"{extra} does not go with "
            f"--{'correlations' if 'correlations' in given else 'residuals'}."
        )
    (recipe,) = recipes(["gee"] if "correlations" in given else names or ["odp"], given)
    triangle = sources.one_triangle(given, recipe.columns)
    if "residuals" in given:
        table = gr.compare_residuals(
            recipe.fit(triangle), n=given.get("bootstrap", 5000), rng=recipe.seed
        )
        return emit(
            titled("Kinds of residual", table, {"model": recipe.name, "seed": recipe.seed}), given
        )
    shared = {
        key: value for key, value in recipe.options.items() if key not in ("formula", "correlation")
    }
    formula = recipe.formula(triangle)
    table = gr.compare_correlations(formula, triangle, **shared)
    return emit(titled("Correlation structures", table, {"formula": formula}), given)
