"""A user's formula, evaluated by patsy on the past and future cells."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from glmreserve.arrays import Array, Sparse
from glmreserve.data.grid import AXES, Cells
from glmreserve.data.limits import MAX_DESIGN_ENTRIES
from glmreserve.data.parsing.columns import amounts
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, listed, quietly

_FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_LEVEL = re.compile(r"(C\((origin|dev|calendar)(?:,[^\[\]]*)?\)\[(?:[A-Za-z]\.)?)(\d+)\]")


class Matrices(NamedTuple):
    names: list[str]
    terms: list[str]
    past: Sparse
    future: Sparse


def split(formula: str) -> tuple[str | None, str]:
    """Return the name of the response, if there is one, and the right-hand side."""
    if not isinstance(formula, str):
        raise ModelError(
            f"The formula comes first, as in gr.GLM('paid ~ C(origin) + C(dev)', triangle), "
            f"not a {type(formula).__name__}."
        )
    response, _, right = formula.rpartition("~")
    quoted = re.fullmatch(r"""\s*Q\((['"])(.*)\1\)\s*""", response, re.DOTALL)
    return quoted[2] if quoted else response.strip() or None, right


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a formula, with its offset, weights and covariates."""

    text: str
    triangle: Triangle
    offset: str | None = None
    weights: str | None = None
    covariates: Mapping[str, pd.Series] | None = None

    def matrices(self, past: Cells, future: Cells) -> Matrices:
        """Build the design on the past cells and carry it to the future ones."""
        terms = [term for term in self._terms() if not _is_offset(term)]
        if not terms:
            raise ModelError("The formula has no term to estimate.")
        data, later = self._data(past, self.text), self._data(future, self.text)
        try:
            with quietly():
                info = patsy.incr_dbuilder(
                    patsy.ModelDesc([], terms), lambda: iter([data]), _scope(), _KEEP
                )
        except (patsy.PatsyError, ValueError, NotImplementedError) as error:
            raise self._unreadable(error) from None
        if len(past) * len(info.column_names) > MAX_DESIGN_ENTRIES:
            raise ModelError(
                f"{len(info.column_names):,} coefficients on {len(past):,} cells are past "
                "the limit "
                f"of {MAX_DESIGN_ENTRIES:,} design entries. Use fewer terms or a coarser grain."
            )
        owners = [
            name for name, at in info.term_name_slices.items() for _ in range(at.stop - at.start)
        ]
        both = past + future
        names = [_LEVEL.sub(lambda found: _relabel(found, both), n) for n in info.column_names]
        matrices = Matrices(names, owners, _build(info, data, past), _build(info, later, future))
        rows = np.unique(np.linspace(0, len(both) - 1, 512).astype(int))
        apart = sparse.csr_array(sparse.vstack(matrices[2:]))[rows].toarray()
        together = _evaluate(info, pd.concat([data, later]).iloc[rows])
        if together is None or (moved := ~np.isclose(apart, together).all(axis=0)).any():
            raise _row_dependent(self.text if together is None else owners[np.argmax(moved)])
        return matrices

    def offsets(self, cells: Cells) -> Array:
        given = [term.factors[0].code[6:] for term in self._terms() if _is_offset(term)]
        parts = [self._numbers(code, cells, "offset") for code in [*given, self.offset] if code]
        return sum(parts, np.zeros(len(cells)))

    def prior_weights(self, cells: Cells) -> Array:
        if self.weights is None:
            return np.ones(len(cells))
        weights = self._numbers(self.weights, cells, "weight")
        if (weights <= 0).any():
            raise DataError(
                f"The weight {self.weights} is not positive at {cells[weights <= 0]}. To leave "
                "cells out, use exclude."
            )
        return weights

    def _terms(self) -> list[patsy.Term]:
        try:
            return patsy.ModelDesc.from_formula(self.text).rhs_termlist
        except Exception as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: Exception, text: str | None = None) -> ModelError:
        reason = str(getattr(error, "message", error)).removeprefix("Error evaluating factor: ")
        names = [*AXES, *(["exposure"] if self.triangle.exposure is not None else [])]
        return ModelError(
            f"Cannot evaluate {(text or self.text).strip()!r}: {reason}. The variables are "
            f"{', '.join([*names, *(self.covariates or {})])}."
        )

    def _numbers(self, code: str, cells: Cells, role: str) -> Array:
        data = self._data(cells, code)

        def evaluate(rows: pd.DataFrame) -> Array:
            values = np.asarray(_scope().eval(code, inner_namespace=rows), dtype=float)
            return np.broadcast_to(values, len(rows))

        try:
            with quietly():
                values, half = evaluate(data), len(data) // 2
                halves = np.r_[evaluate(data.iloc[:half]), evaluate(data.iloc[half:])]
        except Exception as error:
            raise self._unreadable(error, code) from None
        if not np.isfinite(values).all():
            raise DataError(f"The {role} {code} is not finite at {cells[~np.isfinite(values)]}.")
        if not np.allclose(values, halves, atol=0):
            raise _row_dependent(code)
        return values

    def _data(self, cells: Cells, code: str) -> pd.DataFrame:
        data: dict[str, Array] = {axis: cells.position(axis) for axis in AXES}
        given = dict(self.covariates or {})
        if self.triangle.exposure is not None:
            given.setdefault("exposure", self.triangle.exposure)
        for name, series in given.items():
            if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", code):
                data[name] = _lookup(name, series, cells)
        return pd.DataFrame(data)


def check_covariates(covariates: object) -> dict[str, pd.Series] | None:
    if covariates is None:
        return None
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise ModelError("covariates is a DataFrame, or a mapping of names to pandas Series.")
    checked = {}
    for name, series in covariates.items():
        if not isinstance(series, pd.Series) or series.index.name not in AXES:
            raise ModelError(
                f"Covariate {name!r} must be a pandas Series whose index is named 'origin', "
                "'dev' or 'calendar', as by series.rename_axis('calendar')."
            )
        if name in (*AXES, *_FUNCTIONS, "C", "I", "Q") or series.index.has_duplicates:
            raise ModelError(f"Covariate {name!r} has a reserved name, or a label given twice.")
        checked[str(name)] = series.copy()
    return checked


_KEEP = patsy.NAAction(NA_types=[])


def _scope() -> patsy.EvalEnvironment:
    return patsy.EvalEnvironment([dict(_FUNCTIONS)])


def _row_dependent(code: str) -> ModelError:
    return ModelError(
        f"The value of {code.strip()} in one cell depends on the other cells, as with .mean() or "
        ".max(), so it would mean something else in the future. Write the number itself, or use "
        "center() or standardize()."
    )


def _is_offset(term: patsy.Term) -> bool:
    return len(term.factors) == 1 and term.factors[0].code.startswith("offset(")


def _lookup(name: str, series: pd.Series, cells: Cells) -> Array:
    axis = str(series.index.name)
    labels = cells.labels(axis).map(str)
    values = series.set_axis(series.index.map(str)).reindex(labels)
    if (missing := values.isna().to_numpy()).any():
        raise DataError(f"{name!r} has no value for {axis} {listed(labels[missing].unique())}.")
    numeric = pd.api.types.is_numeric_dtype(series) and series.dtype != bool
    return amounts(values.rename(name)) if numeric else values.to_numpy(dtype=object)


def _relabel(found: re.Match[str], cells: Cells) -> str:
    row = np.flatnonzero(cells.position(found[2]) == int(found[3]))[:1]
    return f"{found[1]}{cells[row].labels(found[2])[0]}]" if len(row) else found[0]


def _build(info: patsy.DesignInfo, data: pd.DataFrame, cells: Cells) -> Sparse:
    blocks = [sparse.csr_array((0, len(info.column_names)))]
    for start in range(0, len(data), 4096):
        rows = slice(start, start + 4096)
        block = _evaluate(info, data.iloc[rows])
        if block is None:
            raise _unpredictable(info, data, cells)
        blocks.append(sparse.csr_array(block))
    return sparse.csr_array(sparse.vstack(blocks))


def _evaluate(info: patsy.DesignInfo, data: pd.DataFrame) -> Array | None:
    try:
        with quietly():
            block = np.asarray(patsy.build_design_matrices([info], data, NA_action=_KEEP)[0])
    except (patsy.PatsyError, ValueError, NotImplementedError):
        return None
    return block if np.isfinite(block).all() else None


def _unpredictable(info: patsy.DesignInfo, data: pd.DataFrame, cells: Cells) -> ModelError:
    """Name the first term that has no value somewhere, and the periods where it has none."""
    for term in info.terms:
        part = info.subset([term])
        if _evaluate(part, data) is not None:
            continue
        axis = next((a for a in AXES[::-1] if re.search(rf"\b{a}\b", term.name())), "origin")
        failing = [rows for _, rows in data.groupby(axis) if _evaluate(part, rows) is None]
        labels = cells[[rows.index[0] for rows in failing]].labels(axis)
        return ModelError(
            f"The term {term.name()} has no value for {axis} {listed(labels)}: all its cells are "
            "unobserved or excluded, or it lies outside the term's range. Use a trend that "
            "extends there, or widen the term's bounds."
        )
    return ModelError("The formula cannot be evaluated on all cells.")
