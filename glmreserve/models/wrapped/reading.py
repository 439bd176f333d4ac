"""What a fitted object says of itself: its rows, response, weights, variance and correlation.

statsmodels' results say all of it. Of any other object, only `predict` is known.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.data.grid import AXES, Cells
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.correlation import structures
from glmreserve.regression.families.base import Family
from glmreserve.regression.families.choice import variance_power
from glmreserve.regression.families.named import NegativeBinomial, Tweedie
from glmreserve.regression.statsmodels_types import Results, StatsmodelsModel

_STRUCTURES = {
    ("Exchangeable", "origin"): structures.OriginExchangeable,
    ("Exchangeable", "calendar"): structures.CalendarExchangeable,
    ("Autoregressive", "origin"): structures.OriginAR1,
}


class Predictor(Protocol):
    def predict(self, table: pd.DataFrame, /) -> ArrayLike: ...


def model_of(fitted: object) -> StatsmodelsModel | None:
    model = getattr(fitted, "model", None)
    return model if hasattr(model, "endog") and hasattr(model, "exog") else None


def row_order(model: StatsmodelsModel, table: pd.DataFrame) -> Array | None:
    """Return where the table's rows stand among the model's, or None if it has other rows."""
    if len(model.endog) != len(table):
        return None
    frame = getattr(model.data, "frame", None)
    if not isinstance(frame, pd.DataFrame) or not {"origin", "dev"} <= set(frame.columns):
        return np.arange(len(table))
    if len(frame) != len(table):
        frame = frame.loc[model.data.row_labels]
    own = pd.MultiIndex.from_frame(frame[["origin", "dev"]].astype(object))
    if own.has_duplicates:
        return None
    order = own.get_indexer(pd.MultiIndex.from_frame(table[["origin", "dev"]].astype(object)))
    return None if (order < 0).any() else order


def response_of(endog: Array, table: pd.DataFrame, columns: list[str]) -> tuple[str, str | None]:
    """Return the column that a response is, and its transform."""
    for column in columns:
        amounts = table[column].to_numpy()
        if np.allclose(endog, amounts, rtol=1e-9, atol=0):
            return column, None
        if (amounts > 0).all() and np.allclose(endog, np.log(amounts), rtol=1e-9, atol=1e-12):
            return column, "log"
    raise ModelError(
        f"The model's response is neither the increments of {' or '.join(map(repr, columns))} "
        "nor their natural logarithms. Fit it on cells = triangle.table(), with a response such "
        f"as {columns[0]} or np.log({columns[0]}); put an exposure in an offset."
    )


class Carried(NamedTuple):
    """Numbers that were given for the observed rows alone, and go by origin or by age."""

    axis: str
    values: pd.Series

    @classmethod
    def of(cls, values: ArrayLike, table: pd.DataFrame, what: str) -> Carried:
        series = pd.Series(np.broadcast_to(values, len(table)))
        for axis in ("origin", "dev"):
            groups = series.groupby(table[axis].to_numpy())
            if np.allclose(groups.transform("first"), series, atol=1e-9 * series.abs().max()):
                return cls(axis, groups.first())
        raise ModelError(
            f"The model's {what} can be carried into the future cells only if constant within "
            "each origin, or within each age. Use gr.GLM, which takes an expression, or wrap a "
            "function whose result predicts with them."
        )

    def on(self, table: pd.DataFrame) -> Array:
        if self.values.nunique(dropna=False) == 1:
            # One number for all rows holds for the origins of a later triangle too.
            return np.full(len(table), self.values.iloc[0])
        values = self.values.reindex(table[self.axis]).to_numpy()
        if np.isnan(values).any():
            raise ModelError(f"The model's offset or weights are not known for every {self.axis}.")
        return values


def prior_weights(model: StatsmodelsModel) -> Array | float:
    if hasattr(model, "var_weights") and not hasattr(model, "cov_struct"):
        return model.var_weights
    # Only in these is `weights` the user's; other models keep their working weights there.
    stated = type(model).__name__ in ("WLS", "GEE") and model.weights is not None
    return model.weights if stated else 1.0


def offset_of(model: StatsmodelsModel) -> Array:
    """Return the offset, with the logarithm of any exposure."""
    parts = (getattr(model, name, None) for name in ("offset", "exposure"))
    return sum((part for part in parts if part is not None), np.zeros(len(model.endog)))


def variance_of(model: StatsmodelsModel) -> Family | float | None:
    """Return the variance function, as one of our families or as a power, if the model has one."""
    family = getattr(model, "family", None)
    if family is None:
        return None
    if type(family).__name__ == "NegativeBinomial":
        return NegativeBinomial(float(family.alpha))
    if (power := variance_power(family)) is None:
        raise ModelError(f"The {type(family).__name__} family needs a variance_power= for wrap.")
    return as_variance(power)


def as_variance(power: float) -> Family | float:
    return Tweedie(power) if 1 <= power <= 3 else power


def cluster_axis(groups: Array, table: pd.DataFrame) -> str | None:
    """Return the key that makes the same clusters as some groups do."""
    codes = pd.factorize(groups)[0]
    return next((a for a in AXES if np.array_equal(codes, pd.factorize(table[a])[0])), None)


def correlation_of(
    fitted: Results, order: Array, table: pd.DataFrame, cells: Cells, notes: Notes
) -> structures.Structure | None:
    """Return a GEE's working correlation as one of our structures."""
    working = getattr(fitted.model, "cov_struct", None)
    if working is None:
        return None
    kind = type(working).__name__
    if kind == "Independence":
        return structures.Independence()
    axis = cluster_axis(np.asarray(fitted.model.groups)[order], table)
    if (kind, axis) not in _STRUCTURES:
        raise ModelError(
            f"The {kind} correlation of these groups cannot be carried into the future cells. "
            "wrap knows Exchangeable by origin or calendar period, and Autoregressive by origin; "
            "gr.GEE takes any structure."
        )
    structure = _STRUCTURES[kind, str(axis)]()
    rho = float(working.dep_params)
    bounded = float(np.clip(rho, structure.lowest(cells), structures.LARGEST_RHO))
    if bounded != rho:
        notes.warn(
            f"The GEE's rho of {rho:.3f} is no valid correlation for the whole square, so the "
            f"cells are drawn with {bounded:.3f}."
        )
    return replace(structure, rho=bounded)
