"""Terms without a penalty. patsy turns all but the simplest into columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from glmreserve.arrays import Array, Sparse, blocks, compressed
from glmreserve.data.grid import AXES, Cells
from glmreserve.errors import ModelError, listed, quietly
from glmreserve.regression.formula.expression import Expression
from glmreserve.regression.formula.size import check_nonzero
from glmreserve.regression.formula.vocabulary import Vocabulary, row_dependent

Product = tuple[Expression, ...]

_KEEP = patsy.NAAction(NA_types=[])
_LEVEL = re.compile(r"(C\((origin|dev|calendar)(?:,[^\[\]]*)?\)\[(?:[A-Za-z]\.)?)(\d+)\]")
_BARE = "_bare"
_BY_PERIOD = {f"C({axis})": axis for axis in AXES}


class _Factor(patsy.EvalFactor):
    """It runs an expression's code under the user's own text. If it feeds back, it can be 1."""

    def __init__(self, expression: Expression, feeds_back: bool) -> None:
        super().__init__(expression.code)
        self.expression = expression
        self.feeds_back = feeds_back

    def name(self) -> str:
        return self.expression.text

    def eval(self, memorize_state: object, data: Mapping[str, Array]) -> object:
        if self.feeds_back and _BARE in data:
            return data[_BARE]
        return super().eval(memorize_state, data)


class Products:
    """Products of plain numbers, which give one column each and so can do without patsy."""

    def __init__(self, products: Sequence[Product], vocabulary: Vocabulary) -> None:
        # The intercept goes first, as in patsy.
        self.owners = sorted(products, key=bool)
        self._vocabulary = vocabulary

    def names(self, cells: Cells) -> list[str]:
        return [":".join(own.text for own in product) or "Intercept" for product in self.owners]

    def array(self, cells: Cells, *, bare: bool = False) -> Array:
        check_nonzero(len(cells) * len(self.owners))
        columns = np.ones((len(cells), len(self.owners)))
        for place, product in enumerate(self.owners):
            for factor in product:
                columns[:, place] *= self._vocabulary.numbers(factor, cells, "term")
        return columns

    def matrix(self, cells: Cells, *, bare: bool = False) -> Sparse:
        values = self.array(cells)
        return compressed(values, np.indices(values.shape)[1], len(self.owners))

    def check_rows(self, cells: Cells, pieces: list[Sparse]) -> None:
        """Arithmetic gives a cell the same value in any company."""


class Periods:
    """An intercept, and terms such as C(origin) with a 0/1 column for each period but the first.

    These are patsy's columns and names, at a small part of its cost and with no dense matrix.
    """

    def __init__(
        self, products: Sequence[Product], vocabulary: Vocabulary, past: Cells, text: str
    ) -> None:
        self._by_patsy = partial(Coding, products, vocabulary, past, text)
        self._levels: dict[str, Array] = {}
        self.owners: list[Product] = [()]
        for product in filter(None, products):
            axis = _BY_PERIOD[product[0].text]
            self._levels[axis] = np.unique(past.position(axis))
            self.owners += [product] * (len(self._levels[axis]) - 1)

    @staticmethod
    def can_code(products: Sequence[Product]) -> bool:
        terms = filter(None, products)
        return () in products and all(len(own) == 1 and own[0].text in _BY_PERIOD for own in terms)

    def names(self, cells: Cells) -> list[str]:
        """Name the columns in the user's labels. The cells include the observed ones."""
        names = ["Intercept"]
        for axis, levels in self._levels.items():
            positions, first = np.unique(cells.position(axis), return_index=True)
            examples = cells[first[np.searchsorted(positions, levels[1:])]]
            names += [f"C({axis})[T.{label}]" for label in _labels(examples, axis)]
        return names

    def array(self, cells: Cells, *, bare: bool = False) -> Array:
        return self.matrix(cells).toarray()

    def matrix(self, cells: Cells, *, bare: bool = False) -> Sparse:
        values = np.ones((len(cells), 1 + len(self._levels)))
        columns = np.zeros(values.shape, dtype=int)
        before = 0
        for term, (axis, levels) in enumerate(self._levels.items(), 1):
            positions = cells.position(axis)
            level = np.searchsorted(levels, positions)
            if (levels.take(level, mode="clip") != positions).any():
                # A period that was never observed has no column, and `Coding` says which it is.
                return self._by_patsy().matrix(cells)
            values[:, term] = level > 0
            columns[:, term] = before + level
            before += len(levels) - 1
        return compressed(values, columns, len(self.owners))

    def check_rows(self, cells: Cells, pieces: list[Sparse]) -> None:
        """A cell has the same periods in any company."""


def _labels(cells: Cells, axis: str) -> Iterable[object]:
    """Return the labels of a few cells, with no new index where one can be avoided."""
    return map(cells.grid.dev_label, cells.dev) if axis == "dev" else cells.labels(axis)


def coding_of(
    products: Sequence[Product], vocabulary: Vocabulary, past: Cells, future: Cells, text: str
) -> Products | Periods | Coding:
    cells = past + future
    factors = [factor for product in products for factor in product]
    if all(own.reads and vocabulary.arithmetic(own, cells) is not None for own in factors):
        return Products(products, vocabulary)
    if Periods.can_code(products) and len(past) and "C" not in vocabulary.namespace:
        return Periods(products, vocabulary, past, text)
    return Coding(products, vocabulary, past, text)


class Coding:
    """How patsy codes some products of factors, as it learnt that from the observed cells."""

    def __init__(
        self, products: Sequence[Product], vocabulary: Vocabulary, past: Cells, text: str
    ) -> None:
        self._vocabulary = vocabulary
        self._expressions = [factor for product in products for factor in product]
        self._text = text
        terms = {
            patsy.Term([_Factor(own, vocabulary.feeds_back(own)) for own in product]): product
            for product in products
        }
        data = vocabulary.table(past, self._expressions)
        try:
            with quietly():
                description = patsy.ModelDesc([], list(terms))
                scope = vocabulary.environment()
                self._info = patsy.incr_dbuilder(description, lambda: iter([data]), scope, _KEEP)
        except (patsy.PatsyError, ValueError, NotImplementedError) as error:
            raise vocabulary.unreadable(text, error) from None
        for factor, info in self._info.factor_infos.items():
            if factor.feeds_back and info.num_columns != 1:
                raise ModelError(
                    f"{factor.name()} reads values that are yet to be forecast, so it must give "
                    "one number for each cell. Write a condition as np.where(condition, 1, 0)."
                )
        slices = self._info.term_slices.items()
        self.owners = [terms[term] for term, at in slices for _ in range(at.stop - at.start)]

    def names(self, cells: Cells) -> list[str]:
        """Name the columns, in the user's labels where some cells show them."""

        def relabelled(found: re.Match[str]) -> str:
            row = np.flatnonzero(cells.position(found[2]) == int(found[3]))[:1]
            return f"{found[1]}{cells[row].labels(found[2])[0]}]" if len(row) else found[0]

        return [_LEVEL.sub(relabelled, name) for name in self._info.column_names]

    def array(self, cells: Cells, *, bare: bool = False) -> Array:
        return self.matrix(cells, bare=bare).toarray()

    def matrix(self, cells: Cells, *, bare: bool = False) -> Sparse:
        """Return some cells' rows. If `bare`, every factor that feeds back is taken as 1."""
        data = self._vocabulary.table(cells, self._expressions)
        data = data.assign(**{_BARE: 1.0}) if bare else data
        pieces = [sparse.csr_array((0, len(self.owners)))]
        for start in range(0, len(data), 4096):
            block = _evaluated(self._info, data.iloc[start : start + 4096])
            if block is None:
                raise self._unpredictable(data, cells)
            pieces.append(sparse.csr_array(block))
            check_nonzero(sum(own.nnz for own in pieces))
        return sparse.csr_array(sparse.vstack(pieces))

    def check_rows(self, cells: Cells, pieces: list[Sparse]) -> None:
        """Refuse columns that were built in pieces and come out otherwise when built together."""
        matrix = sparse.csr_array(sparse.vstack(pieces))[:, : len(self.owners)]
        rows = np.unique(np.linspace(0, len(cells) - 1, 512).astype(int))
        together = _evaluated(self._info, self._vocabulary.table(cells[rows], self._expressions))
        if together is None:
            raise row_dependent(self._text)
        if (moved := ~np.isclose(matrix[rows].toarray(), together).all(axis=0)).any():
            raise row_dependent(":".join(own.text for own in self.owners[np.argmax(moved)]))

    def _unpredictable(self, data: pd.DataFrame, cells: Cells) -> ModelError:
        """Name the first term that has no value somewhere, and the periods where it has none."""
        for term in self._info.terms:
            part = self._info.subset([term])
            pieces = blocks(len(data), len(part.column_names))
            if all(_evaluated(part, data.iloc[rows]) is not None for rows in pieces):
                continue
            if any(factor.feeds_back for factor in term.factors):
                rows = [_evaluated(part, data.iloc[[k]]) is None for k in range(len(data))]
                return ModelError(
                    f"The term {term.name()} has no value at {cells[np.array(rows)]}. Leave those "
                    "cells out with exclude=, or use a term that takes a previous value of zero."
                )
            axis = next((a for a in AXES[::-1] if re.search(rf"\b{a}\b", term.name())), "origin")
            failing = [rows for _, rows in data.groupby(axis) if _evaluated(part, rows) is None]
            labels = cells[[rows.index[0] for rows in failing]].labels(axis)
            advice = "Use a trend that extends there, or widen the term's bounds."
            if term.name() == "C(calendar)":
                advice = "walk(calendar) goes on into the future, as does a trend."
            return ModelError(
                f"The term {term.name()} has no value for {axis} {listed(labels)}: all its cells "
                f"are unobserved or excluded, or it lies outside the term's range. {advice}"
            )
        return ModelError("The formula cannot be evaluated on all cells.")


def _evaluated(info: patsy.DesignInfo, data: pd.DataFrame) -> Array | None:
    try:
        with quietly():
            block = np.asarray(patsy.build_design_matrices([info], data, NA_action=_KEEP)[0])
    except (patsy.PatsyError, ValueError, NotImplementedError):
        return None
    return block if np.isfinite(block).all() else None
