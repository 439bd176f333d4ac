"""Several fits of one triangle, weighted by origin."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, with_total
from glmreserve.contract.data import Data
from glmreserve.contract.method import Estimator, changed
from glmreserve.contract.state import TOTAL
from glmreserve.contract.tail import estimated
from glmreserve.data.exclusions import Exclude, PinnedExclude
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, attributed, listed, quietly
from glmreserve.models.blend.member import Member, picked
from glmreserve.models.blend.method import BlendMethod, is_native
from glmreserve.models.blend.weights import Weights, by_member, weight_table
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.reserves import origins_and_total, standpoint_of
from glmreserve.results.standpoint import Standpoint


def blend(fits: Mapping[Hashable, Fit], weights: Weights) -> Fit:
    r"""Average the ultimates of several fits, with weights by origin, into a fit like any other.

    .. math:: U_i = \sum_m w_{im} U_{im}, \quad \sum_m w_{im} = 1

    Each replicate of its bootstrap draws one set of errors, cell by cell, and refits every member
    on it. Its process error is that of one member, picked by the weights. So a model blended with
    itself gains nothing. The range holds no doubt about the weights.

    Parameters
    ----------
    fits : mapping of name to Fit
        Whole, undiscounted fits of one triangle. Give one of incurred claims as
        ``res.against("paid")``, or the blend warns that the reserves mean different things.
    weights : DataFrame, mapping or list
        A table of origin by name; or for each name, one weight or one for each origin.

    Returns
    -------
    Fit

    References
    ----------
    Shapland (2016), Using the ODP Bootstrap Model: A Practitioner's Guide, CAS Monograph 4.

    Examples
    --------
    >>> tri = gr.datasets.load("quarg_mack")
    >>> paid, incurred = (gr.Mack(tri, column).fit() for column in ("paid", "incurred"))
    >>> fits = {"paid": paid, "incurred": incurred.against("paid")}
    >>> round(gr.blend(fits, {"paid": 0.5, "incurred": 0.5}).total["reserve"])
    6742
    """
    seen = _standpoints(fits)
    first = next(iter(seen.values()))
    basis = _basis(seen)
    has_native = any(is_native(each.method, basis) for each in seen.values())
    members = {
        name: Recipe(fit.model, own.method.recursive)
        for (name, own), fit in zip(seen.items(), fits.values())
    }
    value = basis if has_native else first.method.model.value
    model = Blend(
        first.method.triangle,
        value,
        members,
        by_member(weights, list(fits), first.method.triangle.grid),
    )
    notes = Notes()
    if len(columns := {own.measured_from for own in seen.values()}) > 1:
        notes.warn(
            f"The members measure their reserves from {listed(sorted(map(repr, columns)))}. Their "
            f"ultimates are blended, and the reserve is measured from {basis!r}; say so with "
            f"res.against({basis!r})."
        )
    return BlendFit(model, notes=notes).against(basis)


def _standpoints(fits: Mapping[Hashable, Fit]) -> dict[str, Standpoint]:
    are_fits = isinstance(fits, Mapping) and all(isinstance(fit, Fit) for fit in fits.values())
    if not are_fits or not fits:
        raise ModelError("blend takes a mapping of names to fits, as {'paid': a, 'bf': b}.")
    seen = {str(name): standpoint_of(fit) for name, fit in fits.items()}
    if len(seen) < len(fits) or any(": " in name for name in seen):
        raise ModelError("The members need names that differ as text, and have no ': ' in them.")
    first, triangle = next(iter(seen)), next(iter(fits.values())).triangle
    for name, own in seen.items():
        if not own.is_whole or own.measured_from is None:
            raise ModelError(
                f"{name!r} is a part or is discounted. Blend whole fits, then discount."
            )
        if not _is_same(own.method.triangle, triangle):
            raise ModelError(
                f"{first!r} and {name!r} are fitted to different triangles, so they cannot share "
                "pseudo data. Put all their columns in one triangle. To add lines of business, use "
                "gr.aggregate."
            )
    return seen


def _is_same(one: Triangle, other: Triangle) -> bool:
    return one is other or one.to_frame().equals(other.to_frame())


def _basis(seen: Mapping[str, Standpoint]) -> str:
    """Return the column to measure from: the one with the least to date, if the members differ."""
    lowest = min(seen.values(), key=lambda own: np.nansum(own.latest))
    return str(lowest.measured_from)


class Recipe(NamedTuple):
    """A member's model. A recursive one has no row at the first age, and so none to exclude."""

    model: Estimator
    recursive: bool


class Blend(Model):
    """The members follow the blend's triangle, and leave out its excluded cells with their own."""

    def __init__(
        self,
        triangle: Triangle,
        value: str,
        members: Mapping[str, Recipe],
        weights: Mapping[str, float | pd.Series],
    ) -> None:
        super().__init__(triangle, value)
        self._members = dict(members)
        self._weights = dict(weights)

    def estimate(self, data: Data) -> BlendMethod:
        weights = weight_table(self._weights, self.triangle.grid)
        members = [self._member(name, data, weights[name]) for name in self._members]
        if len({repr(each.method.correlation) for each in members}) > 1:
            data.notes.warn(
                "The members differ in the correlation of their cells. The bootstrap gives them "
                "all that of the first member that has one."
            )
        held = {each.name: self._held(each) for each in members}
        return BlendMethod(self, members, {"_members": held})

    def fit(self) -> BlendFit:
        return BlendFit(self)

    def _member(self, name: str, data: Data, weights: Array) -> Member:
        model, recursive = self._members[name]
        find = self.triangle.grid.find
        cells = [cell for cell in self.exclude.cells if find("dev", cell[1]) >= recursive]
        exclude = replace(model.exclude, cells=(*model.exclude.cells, *cells))
        model = changed(model, triangle=self.triangle, exclude=exclude)
        own_data = replace(
            data,
            value=model.value,
            exclude=exclude,
            resampled=picked(name, data.resampled),
            case_weights=picked(name, data.case_weights),
            fitted=data.fitted and picked(name, data.fitted),
            notes=Notes(),
        )
        # Each member warned of its own doubts when it was fitted.
        with quietly():
            method = estimated(model, own_data)
        for note in attributed(name, own_data.notes):
            data.notes.add(note)
        return Member(name, method, weights[:, None])

    def _held(self, member: Member) -> Recipe:
        """Return a member as refits take it: with its held options, and today's excluded cells."""
        model, recursive = self._members[member.name]
        pinned: Exclude = model.exclude
        if not isinstance(pinned, PinnedExclude):
            pinned = PinnedExclude(**vars(pinned), triangle=self.triangle)
        return Recipe(changed(model, exclude=pinned, **member.method.held), recursive)


class BlendFit(Fit):
    """The results of `blend`."""

    _own_method: BlendMethod

    def conventions(self) -> dict[str, object]:
        models = {each.name: each.method.model for each in self._own_method.members}
        described = (
            f"{name} ({type(own).__name__} of {own.value})" for name, own in models.items()
        )
        return {"members": ", ".join(described)}

    def tables(self) -> dict[str, pd.DataFrame]:
        members, origins = self._own_method.members, self.triangle.origins
        weights, ultimates = {}, {}
        for each in members:
            method = each.method
            ultimate = method.parts[TOTAL].start + method.future.by_origin @ method.forecast[TOTAL]
            weights[each.name] = each.weights[:, 0]
            ultimates[each.name] = with_total(ultimate[:, 0])
        return {
            "Weights": pd.DataFrame(weights, origins),
            "The members' ultimates": pd.DataFrame(ultimates, origins_and_total(origins)),
        }
