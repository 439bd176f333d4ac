"""From the model and bootstrap options to a function of a triangle."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

import glmreserve as gr
from glmreserve.cli.formulas import formula_options
from glmreserve.cli.given import Given
from glmreserve.cli.options import MODELS, STRUCTURES
from glmreserve.cli.patterns import stated_pattern
from glmreserve.errors import quietly
from glmreserve.regression.formula.terms import split
from glmreserve.results.book.model import BookModel
from glmreserve.results.seeds import as_seed

if TYPE_CHECKING:
    from glmreserve.regression.correlation.structures import Structure
    from glmreserve.results.aggregate import Aggregate
    from glmreserve.results.reserves import Reserves

Result = TypeVar("Result", "Reserves", "Aggregate")

_OTHER_COLUMNS = ("incurred", "decrease", "reported", "payments")
_AS_GIVEN = (
    *_OTHER_COLUMNS,
    *("offset", "dispersion", "sur", "total", "bias_correction", "alpha", "msep"),
    *(
        "tau_floor",
        "max_delay",
        "severity",
        "variant",
        "delay",
        "counts",
        "loss_ratio",
        "loss_ratio_cv",
        "pattern",
        "trend",
        "decay",
        "curve",
    ),
)
_SIMULATING = ("method", "residual", "law", "cluster", "process")


def dashed(name: str) -> str:
    return "--" + {"factors": "factor", "models": "model"}.get(name, name).replace("_", "-")


def number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise click.UsageError(f"{option} needs a number, not {text!r}.") from None


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pairs(texts: Sequence[str], name: str, mark: str) -> list[tuple[str, str]]:
    parts = [text.rpartition(mark) for text in texts]
    if not all(left and right for left, _, right in parts):
        raise click.UsageError(f"{dashed(name)} takes two things joined by '{mark}'; see --help.")
    return [(left.strip(), right.strip()) for left, _, right in parts]


def _model_options(given: Given, *, system: bool) -> dict[str, Any]:
    options: dict[str, Any] = {name: value for name, value in given.items() if name in _AS_GIVEN}
    options |= formula_options(given, system=system)
    if "last_sigma" in given:
        options["last_sigma"] = _number_or_word(given["last_sigma"])
    if "clark_method" in given:
        options["method"] = given["clark_method"].replace("-", "_")
    if "max_age" in given:
        is_unlimited = given["max_age"].lower() == "none"
        options["max_age"] = None if is_unlimited else number(given["max_age"], "--max-age")
    if "factor" in given:
        options["factors"] = {
            dev: number(f, "--factor") for dev, f in _pairs(given["factor"], "factor", "=")
        }
    if "exclude" in given or "keep_latest" in given:
        cells = _pairs(given["exclude"], "exclude", ":") if "exclude" in given else ()
        options["exclude"] = gr.Exclude(cells=cells, keep_latest=given.get("keep_latest"))
    details: dict[str, Any] = {
        name.removeprefix("tail_"): value
        for name, value in given.items()
        if name.startswith("tail_")
    }
    if "fit_range" in details:
        details["fit_range"] = tuple(age.strip() or None for age in details["fit_range"].split(":"))
        if len(details["fit_range"]) != 2:
            raise click.UsageError("--tail-fit-range takes two ages joined by ':', as 3:8 or 3:.")
    if given.get("tail", "none") != "none":
        options["tail"] = gr.Tail(
            _number_or_word(given["tail"].replace("inverse-power", "inverse_power")), **details
        )
    elif details:
        raise click.UsageError(f"{dashed('tail_' + next(iter(details)))} goes with --tail.")
    return options


def _structure(given: Given) -> Structure | None:
    if "correlation" not in given and "rho" not in given:
        return None
    name = given.get("correlation", "calendar-ar1")
    if "rho" in given and name in ("independence", "origin-unstructured"):
        raise click.UsageError(f"--correlation {name} has no rho.")
    return getattr(gr, STRUCTURES[name])(*([given["rho"]] if "rho" in given else []))


class Recipe:
    """One model with its options. Calling it on a triangle gives the result asked for."""

    def __init__(self, name: str, given: Given, *, threads: bool = True) -> None:
        self.name, self._given, self._class = name, given.copy(), getattr(gr, MODELS[name])
        accepted = inspect.signature(self._class).parameters
        # A system's formulas name their own columns, through functions too, so they go as typed.
        self._is_system = "sur" in accepted
        wanted = _model_options(given, system=self._is_system)
        self._selected = wanted.pop("factors", None) if "pattern" in accepted else None
        self._has_pattern = "pattern" in accepted and bool(self._selected or "pattern" in given)
        self._pattern = stated_pattern(given) if self._has_pattern else None
        self.unused = set(wanted) - set(accepted)
        if "family" in self.unused and "family" not in given:
            self.unused ^= {"family", "link" if "link" in given else "power"}
        self.options = {key: value for key, value in wanted.items() if key in accepted}
        self._choose_value(accepted)
        if given.get("tail") == "none" and accepted["tail"].default is True:
            self.options["tail"] = False
        if "loss_ratio" in accepted and "loss_ratio" not in given:
            raise click.UsageError(f"--model {name} needs --loss-ratio.")
        others = [
            self.options.get(key, accepted[key].default)
            for key in _OTHER_COLUMNS
            if key in accepted
        ]
        if given.get("variant", "dcl") != "dcl" and "incurred" not in given:
            others.append("incurred")
        self.columns = [self.value, *filter(None, others)] if self.value else None

        self.seed = as_seed(given.get("seed"))
        self.simulation: dict[str, Any] = {
            key: str(given.get(key)).replace("-", "_") for key in _SIMULATING if key in given
        }
        if given.get("process") == "none":
            self.simulation["process"] = False
        structure = _structure(given)
        if "correlation" in accepted:
            self.options["correlation"] = structure or gr.CalendarAR1()
        elif structure is not None:
            self.simulation["correlation"] = structure
        if self.simulation and "bootstrap" not in given:
            raise click.UsageError(
                f"{dashed(next(iter(self.simulation)))} goes with --bootstrap N for --model {name}."
            )
        self.simulation |= {"horizon": 1} if "one_year" in given else {}
        self.simulation |= {"n_jobs": given.get("jobs", 1)} if threads else {"progress": False}
        self.rates = (
            [number(rate, "--discount") for rate in given["discount"].split(",")]
            if "discount" in given
            else None
        )

    def _choose_value(self, accepted: Mapping[str, inspect.Parameter]) -> None:
        self.value = self._given.get("value")
        if self._is_system:
            if "formula" not in self.options or self.value:
                raise click.UsageError(
                    f"--model {self.name} needs --formula with its response, and no --value."
                )
        elif "formula" in accepted:
            response, right = split(self.options.get("formula", "C(origin) + C(dev)"))
            if response and self.value and response.lower() != self.value.lower():
                raise click.UsageError(
                    f"The formula is of {response!r}, but --value is {self.value!r}."
                )
            self.value, self.options["formula"] = response or self.value, right
        else:
            key = next(key for key in ("value", "paid", "new") if key in accepted)
            self.value = self.options[key] = self.value or accepted[key].default

    def fit(self, triangle: gr.Triangle) -> gr.Fit:
        options = dict(self.options)
        if self._has_pattern:
            options["pattern"] = self._pattern_on(triangle)
        if "formula" not in options:
            return self._class(triangle, **options).fit()
        stated = options.pop("formula")
        formula = stated if self._is_system else self.formula(triangle)
        return self._class(formula, triangle, **options).fit()

    def at_once(self, book: gr.Portfolio) -> BookModel | None:
        """Return the model of a whole portfolio, if plain fits of it are all that is asked for."""
        is_plain = self.rates is None and not {"bootstrap", "one_year"} & set(self._given)
        if not is_plain or self._has_pattern or "formula" in self.options:
            return None
        return BookModel(self._class, book, **self.options)

    def _pattern_on(self, triangle: gr.Triangle) -> gr.Pattern:
        pattern = self._pattern
        if pattern is None:
            # The model fits the pattern again, with its own exclusions, and keeps those notes.
            with quietly():
                pattern = gr.Mack(triangle, self.value).fit().pattern
        return pattern.select(self._selected)

    def formula(self, triangle: gr.Triangle) -> str:
        # The response is only looked up, never evaluated, so any column's name is safe here.
        return f"{triangle.column(self.value)} ~ {self.options['formula'].strip()}"

    def __call__(self, triangle: gr.Triangle) -> Reserves:
        fit = self.fit(triangle)
        result: Reserves = fit
        if "bootstrap" in self._given:
            result = gr.bootstrap(fit, self._given["bootstrap"], rng=self.seed, **self.simulation)
        elif "one_year" in self._given:
            result = fit.one_year()
        return self.valued(result)

    def valued(self, result: Result) -> Result:
        if self.rates is None:
            return result
        return result.discount(self.rates if len(self.rates) > 1 else self.rates[0])


def recipes(names: Sequence[str], given: Given, *, threads: bool = True) -> list[Recipe]:
    """Return a recipe for each model, refusing an option that none of them takes."""
    made = [Recipe(name, given, threads=threads) for name in names]
    if unused := set.intersection(*(recipe.unused for recipe in made)):
        flag = dashed({"method": "clark_method"}.get(min(unused), min(unused)))
        raise click.UsageError(f"{flag} does not apply to --model {' or '.join(names)}.")
    return made
