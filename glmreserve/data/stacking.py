"""A portfolio as one long triangle, for a model that fits all its segments together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.data.contents import Contents
from glmreserve.data.grid import AXES
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.segmentation import Segmentation
from glmreserve.data.triangle import Triangle, contents_of, triangle_of
from glmreserve.errors import DataError, Notes, attributed, listed


def stacked(book: Portfolio) -> Triangle:
    if not len(book):
        raise DataError("The portfolio has no segment that makes a triangle; see its `failed`.")
    members = [contents_of(triangle) for triangle in book.values()]
    first = members[0]
    _check_grids(book)
    forms = {
        name: form
        for name, form in first.cumulative.items()
        if all(name in own.values for own in members)
    }
    if not forms:
        raise DataError("The segments have no value column in common.")
    if clash := set(book.by) & {*AXES, "exposure", *forms}:
        raise DataError(f"The key {listed(clash)} has the name of another variable; rename it.")
    notes = Notes(book.notes)
    for key, own in zip(book, members):
        notes.extend(attributed(f"Segment {key}", own.notes))
    if book.failed:
        notes.warn(f"The fit and its total lack {listed(map(repr, book.failed))}; see `failed`.")

    segments = Segmentation(book.by, tuple(book), first.grid.origins)
    starts = first.grid.starts[segments.origin]
    grid = replace(first.grid, origins=segments.rows, starts=starts, segments=segments)
    values = {
        name: np.vstack([own.amounts(name, cumulative=form) for own in members])
        for name, form in forms.items()
    }
    unknown = np.full(len(segments.origins), np.nan)
    exposure = np.concatenate(
        [unknown if own.exposure is None else own.exposure for own in members]
    )
    known = None if np.isnan(exposure).all() else exposure
    return triangle_of(Contents(grid, values, forms, known, tuple(notes)))


def unstacked(triangle: Triangle) -> Triangle | Portfolio:
    """Return the portfolio that a triangle was stacked from, if it was."""
    contents, segments = contents_of(triangle), triangle.grid.segments
    if segments is None:
        return triangle
    starts = contents.grid.starts[: len(segments.origins)]
    grid = replace(contents.grid, origins=segments.origins, starts=starts, segments=None)
    triangles = {}
    for number, key in enumerate(segments.keys):
        rows = segments.segment == number
        values = {name: own[rows] for name, own in contents.values.items()}
        exposure = None if contents.exposure is None else contents.exposure[rows]
        triangles[key] = triangle_of(Contents(grid, values, contents.cumulative, exposure))
    return Portfolio.from_triangles(triangles, by=segments.by)


def _check_grids(book: Portfolio) -> None:
    def layout(triangle: Triangle) -> str:
        origins, devs = triangle.origins, triangle.devs
        return (
            f"origins {origins[0]} to {origins[-1]} and ages {devs[0]} to {devs[-1]} "
            f"({len(origins)}x{len(devs)}), valued at {triangle.valuation}"
        )

    (first_key, first), *others = book.items()
    for key, triangle in others:
        same = triangle.origins.equals(first.origins) and triangle.end == first.end
        if not same or not np.array_equal(triangle.grid.ends, first.grid.ends):
            raise DataError(
                f"One fit needs all segments on the same grid, but {first_key!r} has "
                f"{layout(first)}, and {key!r} has {layout(triangle)}. Cut or regrain them alike, "
                "or fit each on its own with gr.run."
            )
