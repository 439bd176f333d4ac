"""An earlier model's options, carried over to a later triangle."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat

import numpy as np
import pandas as pd

from glmreserve.analysis.movement.interval import origins_of
from glmreserve.contract.method import Estimator, changed
from glmreserve.contract.tail import Tailed, implied_factors
from glmreserve.data.grid import AXES
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, collected, listed, quietly
from glmreserve.regression.tails.curve import Tail
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.patterns.pattern import Pattern, steps_of
from glmreserve.results.refitting import fit_with, method_of


def carried_fit(earlier: Fit, later: Fit, notes: Notes) -> Fit:
    """Fit the earlier model to the later data, changing only what those data make necessary."""
    # Once the first origin has gone, a list by origin may have the right length and be misplaced.
    if later.triangle.grid.starts[0] == earlier.triangle.grid.starts[0]:
        with suppress(DataError, ModelError):
            return _Carrier(earlier, later, extend=False).fit(notes)
    try:
        return _Carrier(earlier, later, extend=True).fit(notes)
    except (DataError, ModelError) as error:
        raise ModelError(
            "The earlier model cannot be fitted to the later data, so experience cannot be told "
            f"from assumptions. {error}"
        ) from None


def _rest_of_tail(
    tail: Tail | None, model: Estimator, later: Triangle, notes: Notes
) -> Tail | None:
    """Take the steps that the triangle has gained out of a tail factor, which stood for them."""
    earlier = model.triangle
    ages = earlier.shape[1]
    if tail is None or isinstance(tail.method, str) or later.shape[1] <= ages:
        return tail
    with quietly():
        method = method_of(fit_with(model, triangle=later))
    inner = method.inner if isinstance(method, Tailed) else method
    development = inner.development(inner.state)
    factors = implied_factors(inner, inner.state) if development is None else development.factors
    gained = float(np.nanprod(factors[ages - 1 :]))
    # Development beyond the whole tail is experience, and is not expected to reverse.
    rest = (max if tail.method > 1 else min)(tail.method / gained, 1.0)
    notes.add(
        f"The earlier tail of {tail.method:.6g} began at dev {earlier.devs[-1]}, and the later "
        f"data show {gained:.6g} from there to dev {later.devs[-1]}. The earlier assumption "
        f"is taken as the remaining {rest:.6g}; any other tail counts as a change of assumptions."
    )
    return None if rest == 1 else replace(tail, method=rest)


class _Carrier:
    """Walks a model's options, and those of any models in them, beside the later model's.

    With `extend`, one that goes by origin or by period gets the values that the later data need.
    """

    def __init__(self, earlier: Fit, later: Fit, *, extend: bool) -> None:
        self._earlier = earlier
        self._later = later
        self._extend = extend
        self._before = [str(origin) for origin in origins_of(earlier.triangle)]
        self._after = origins_of(later.triangle)
        self._notes = Notes()

    def fit(self, notes: Notes) -> Fit:
        model = self._of_model(self._earlier.model, self._later.model)
        with collected() as doubts:
            fit = fit_with(model, triangle=self._later.triangle)
        for note in self._notes:
            notes.warn(note)
        for doubt in doubts:
            if doubt not in (*self._earlier.notes, *self._later.notes):
                notes.warn(f"With the earlier model on the later data: {doubt}")
        return fit

    def _of_model(self, model: Estimator, later: object) -> Estimator:
        others = getattr(later, "__dict__", {})
        options = {}
        for name, option in vars(model).items():
            carried = self._of_option(name.lstrip("_"), option, others.get(name))
            if carried is not option:
                options[name] = carried
        model = changed(model, **options)
        for name, option in vars(model).items():
            if isinstance(option, Pattern):
                model = changed(model, **{name: self._of_pattern(option, model)})
        rest = _rest_of_tail(model.tail, model, self._later.triangle, self._notes)
        return changed(model, tail=rest)

    def _of_pattern(self, pattern: Pattern, model: Estimator) -> Pattern:
        """Shorten the tail factor of a pattern that is fitted again, and so gains steps."""
        steps = steps_of(pattern)
        if steps.source is None or steps.curve is not None or pattern.tail == 1:
            return pattern
        if not self._is_on_the_same_data(steps.source):
            return pattern
        rest = _rest_of_tail(steps.tail, model, self._later.triangle, self._notes)
        return pattern if rest is steps.tail else pattern.select(tail=rest or 1.0)

    def _is_on_the_same_data(self, model: Estimator) -> bool:
        return bool(model.triangle.to_frame().equals(self._earlier.triangle.to_frame()))

    def _of_option(self, name: str, option: object, later: object) -> object:
        if isinstance(option, Model):
            return self._of_model(option, later) if self._is_on_the_same_data(option) else option
        if self._extend and isinstance(option, pd.Series) and _is_covariate(option):
            return option.combine_first(later) if isinstance(later, pd.Series) else option
        if self._extend and (known := self._by_origin(option, self._before)) is not None:
            return _shaped_as(option, self._completed(name, known, later))
        if type(option) is dict:
            others = later if isinstance(later, Mapping) else {}
            return {k: self._of_option(name, own, others.get(k)) for k, own in option.items()}
        if isinstance(option, tuple) and any(isinstance(own, Model) for own in option):
            pairs = zip(option, chain(later if isinstance(later, tuple) else (), repeat(None)))
            members = [self._of_option(name, own, other) for own, other in pairs]
            return getattr(type(option), "_make", tuple)(members)
        return option

    def _completed(self, name: str, known: dict[str, object], later: object) -> dict:
        """Take a new origin's value from the later option, or else from the origin before."""
        after = [str(origin) for origin in self._after]
        stated = self._by_origin(later, after) or {}
        if isinstance(later, numbers.Real):
            stated = dict.fromkeys(after, later)
        latest = known[self._before[-1]]
        stated = {origin: own for origin, own in stated.items() if _names(own) == _names(latest)}
        values = stated | known
        if lacking := [origin for origin in after if origin not in values]:
            self._notes.add(
                f"Neither model gives {name} for origin {listed(lacking)}, so under the earlier "
                f"assumptions it is that of {self._before[-1]}."
            )
        return {origin: values.get(str(origin), latest) for origin in self._after}

    @staticmethod
    def _by_origin(option: object, origins: list[str]) -> dict[str, object] | None:
        """Return an option by the origins' names, if it has a value for each of them."""
        if isinstance(option, list | tuple | np.ndarray):
            values = np.asarray(option, dtype=object)
            are_numbers = all(isinstance(own, numbers.Real) for own in values.flat)
            fits = are_numbers and values.shape[:1] == (len(origins),)
            return dict(zip(origins, option)) if fits else None
        if isinstance(option, pd.DataFrame):
            option = dict(option.iterrows())
        if not isinstance(option, Mapping | pd.Series):
            return None
        named = {str(label): own for label, own in option.items()}
        return named if set(origins) <= set(named) else None


def _is_covariate(series: pd.Series) -> bool:
    return set(series.index.names) <= set(AXES) and series.index.names != ["origin"]


def _names(value: object) -> set[Hashable]:
    return set(value.keys()) if isinstance(value, Mapping | pd.Series) else set()


def _shaped_as(option: object, values: dict) -> object:
    if isinstance(option, pd.DataFrame):
        return pd.DataFrame.from_dict(values, orient="index").rename_axis(option.index.name)
    if isinstance(option, pd.Series):
        return pd.Series(values, name=option.name).rename_axis(option.index.name)
    return values if isinstance(option, Mapping) else np.array(list(values.values()))
