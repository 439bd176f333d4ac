"""A user's further variables, by period or by cell."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import AXES, Cells
from glmreserve.data.parsing.columns import amounts
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, listed

Covariates = Mapping[str, pd.Series | pd.DataFrame] | pd.DataFrame
RESERVED = (*AXES, "np", "log", "exp", "sqrt", "C", "I", "Q")
_CELL = ["origin", "dev"]


def check_covariates(covariates: object) -> dict[str, pd.Series] | None:
    if covariates is None:
        return None
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise ModelError("covariates is a DataFrame, or a mapping of names to pandas Series.")
    checked = {}
    for name, given in covariates.items():
        series = _long(given) if isinstance(given, pd.DataFrame) else given
        keys = list(series.index.names) if isinstance(series, pd.Series) else []
        if series is None or keys not in (*([axis] for axis in AXES), _CELL, _CELL[::-1]):
            raise ModelError(
                f"Covariate {name!r} must be a pandas Series whose index is named 'origin', "
                "'dev' or 'calendar', as by series.rename_axis('calendar'). One that goes by cell "
                "is indexed by (origin, dev), or is a table with origins down and ages across."
            )
        if name in RESERVED or series.index.has_duplicates:
            raise ModelError(f"Covariate {name!r} has a reserved name, or a label given twice.")
        checked[str(name)] = (series.reorder_levels(_CELL) if len(keys) > 1 else series).copy()
    return checked


def with_columns(
    covariates: Mapping[str, pd.Series] | None, triangle: Triangle, names: Iterable[str]
) -> dict[str, pd.Series] | None:
    """Add some of a triangle's columns as covariates by cell, with the futures that are given.

    A simulated triangle has the modelled column alone, so the others must travel with the model.
    """
    merged = dict(covariates or {})
    for name in names:
        increments = triangle.to_array(name, cumulative=False)
        known = triangle.cells(~np.isnan(increments))
        past = pd.Series(known.of(increments), _as_text(known.index()))
        if name not in merged:
            merged[name] = past
        elif merged[name].index.nlevels > 1:
            given = merged[name].set_axis(_as_text(merged[name].index))
            stated = given.reindex(past.index).to_numpy(dtype=float)
            if (differs := ~np.isnan(stated) & ~np.isclose(stated, past)).any():
                raise DataError(
                    f"Covariate {name!r} differs from the triangle's increments at "
                    f"{known[differs]}. Give increments, as predict(cumulative=False) does."
                )
            merged[name] = given.combine_first(past)
    return merged or None


def looked_up(name: str, series: pd.Series, cells: Cells, advice: str = "") -> Array:
    by_cell = series.index.nlevels > 1
    axis = str(series.index.name)
    if axis == "origin" and _is_aligned(series, cells.grid.origins):
        return series.to_numpy()[cells.origin]
    labels = _as_text(cells.index() if by_cell else cells.labels(axis))
    series = series.set_axis(_as_text(series.index))
    if cells.grid.segments and (by_cell or axis == "origin"):
        # A value for one segment's origin comes before one for that origin in all segments.
        own = [cells.grid.origins[cells.origin], cells.labels("origin")]
        keys = [pd.MultiIndex.from_arrays([k, cells.labels("dev")]) if by_cell else k for k in own]
        labels, shared = map(_as_text, keys)
        labels = pd.Index(
            np.where(labels.isin(series.index), labels, shared), tupleize_cols=by_cell
        )
    values = series.reindex(labels)
    if (missing := values.isna().to_numpy()).any():
        where = cells[missing] if by_cell else f"{axis} {listed(labels[missing].unique())}"
        raise DataError(f"{name!r} has no value for {where}.{advice}")
    numeric = pd.api.types.is_numeric_dtype(series) and series.dtype != bool
    return amounts(values.rename(name)) if numeric else values.to_numpy(dtype=object)


def _is_aligned(series: pd.Series, labels: pd.Index) -> bool:
    """Whether a series has a finite float for each label in turn, as an exposure does."""
    is_finite = series.dtype == float and np.isfinite(series.to_numpy()).all()
    return bool(is_finite and series.index.dtype == labels.dtype and series.index.equals(labels))


def _long(table: pd.DataFrame) -> pd.Series | None:
    if table.index.nlevels > 1 or table.columns.nlevels > 1:
        return None
    if table.index.name == "dev" or table.columns.name == "origin":
        table = table.T
    index = pd.MultiIndex.from_product([table.index, table.columns], names=_CELL)
    return pd.Series(table.to_numpy().ravel(), index)


def _as_text(index: pd.Index) -> pd.Index:
    if index.nlevels == 1:
        return index.map(str)
    levels = [index.get_level_values(level).map(str) for level in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels, names=index.names)
