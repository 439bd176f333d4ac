"""Several formulas on one triangle, side by side."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from glmreserve.analysis.formulas.validation import from_earlier_diagonals, without_each_cell
from glmreserve.analysis.formulas.yardstick import Yardstick
from glmreserve.contract.method import observed
from glmreserve.contract.tail import Tailed
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, check_count, quietly
from glmreserve.models.glm.gee import GEE, GEEFit
from glmreserve.models.glm.method import GLMMethod
from glmreserve.models.glm.model import GLM
from glmreserve.results.attempts import attempt
from glmreserve.results.refitting import method_of

_COLUMNS = ["edf", "deviance", "qaic", "qic", "cv", "cv_latest", "reserve", "se", "note"]


class Candidate(NamedTuple):
    """A formula that could be fitted. For a GEE, `independent` leaves the correlation out."""

    model: GLM
    method: GLMMethod
    independent: GLMMethod


def compare_formulas(
    formulas: Iterable[str] | Mapping[Hashable, str],
    triangle: Triangle,
    *,
    holdout: int = 3,
    **options: Any,
) -> pd.DataFrame:
    r"""Fit several formulas, and tabulate criteria, cross-validation, reserve and error.

    .. math:: QAIC = D / \phi + 2 p, \quad QIC = D / \phi + 2\,tr(\Omega_I V_{robust})

    All are measured at one dispersion, that of the formula with the most effective parameters p.
    Lower is better.

    Parameters
    ----------
    formulas : list of str, or mapping of names to them
    triangle : Triangle
    holdout : int
        How many of the latest diagonals to predict, each from the ones before it.
    **options
        Passed to `GLM`, or with a `correlation` to `GEE`.

    Returns
    -------
    DataFrame
        A row for each formula: `edf`, `deviance` (over the dispersion), `qaic`, for a GEE `qic`,
        `cv` and `cv_latest` (the mean deviance of a cell that the fit did not see: each cell in
        turn, or the latest diagonals), `reserve`, `se`, and in `note` any failure or warning.

    References
    ----------
    Burnham and Anderson (2002), Model Selection and Multimodel Inference. Pan (2001), Akaike's
    information criterion in generalized estimating equations, Biometrics 57.

    Examples
    --------
    >>> formulas = ["paid ~ 1", "paid ~ C(origin) + C(dev)"]
    >>> gr.compare_formulas(formulas, gr.datasets.load("taylor_ashe"))["qaic"].round(1).tolist()
    [205.4, 74.2]
    """
    check_count("holdout", holdout, 0)
    named = dict(formulas) if isinstance(formulas, Mapping) else {f: f for f in as_list(formulas)}
    kind = GLM if options.get("correlation") is None else GEE
    options = {key: own for key, own in options.items() if key != "correlation" or kind is GEE}
    models = {name: kind(formula, triangle, **options) for name, formula in named.items()}
    if len({model.value for model in models.values()}) != 1:
        raise ModelError("compare_formulas takes one or more formulas with the same response.")
    index = pd.Index(list(named), name="formula", tupleize_cols=False)
    table = pd.DataFrame(np.nan, index, _COLUMNS[:-1])
    notes = [Notes() for _ in models]
    candidates = {}
    for row, model in enumerate(models.values()):
        found, error, doubts = attempt(_fitted, model)
        notes[row].append(error or doubts)
        if found is not None:
            candidates[row], figures = found
            table.loc[index[[row]], list(figures)] = list(figures.values())
    if not candidates:
        raise ModelError(f"No formula could be fitted. {notes[0][0]}")
    with quietly():
        _score(table, candidates, notes, holdout)
    table["note"] = [" ".join(filter(None, own)) for own in notes]
    return table if kind is GEE else table.drop(columns="qic")


def _fitted(model: GLM) -> tuple[Candidate, dict[str, float]]:
    res = model.fit()
    figures = {"edf": res.edf, **res.total[["reserve", "se"]]}
    whole = method_of(res)
    method = independent = cast(GLMMethod, whole.inner if isinstance(whole, Tailed) else whole)
    if isinstance(res, GEEFit):
        with quietly():
            independent = GLM.estimate(model, observed(model))
            # The trace, times the dispersion that it was measured at.
            figures["qic"] = res.criteria["cic"] * res.scale
    return Candidate(model, method, independent), figures


def _score(
    table: pd.DataFrame, candidates: Mapping[int, Candidate], notes: list[Notes], holdout: int
) -> None:
    rows = list(candidates)
    recursive = np.array([own.method.recursive for own in candidates.values()])
    largest = candidates[rows[int(table["edf"].iloc[rows].to_numpy().argmax())]]
    if not largest.method.regression.scale:
        raise ModelError("The largest formula fits exactly, so there is no dispersion to use.")
    yardstick = Yardstick(largest.model, largest.method.regression, recursive=any(recursive))

    def put(column: str, values: object) -> None:
        table.iloc[rows, table.columns.get_loc(column)] = values

    means = [yardstick.means(own.method.regression) for own in candidates.values()]
    deviance = np.array([yardstick.deviance(own).sum() for own in means])
    put("deviance", deviance)
    # A formula fitted from the second age spends no parameter on the first, and another does.
    comparable = deviance if recursive.all() or not recursive.any() else np.nan
    put("qaic", comparable + 2 * table["edf"].iloc[rows])
    # With a formula for the dispersion, each fit's trace is already at its own cells' dispersions.
    put("qic", comparable + 2 * table["qic"].iloc[rows] / yardstick.scale)
    for row, own in zip(rows, deviance):
        if np.isnan(own):
            notes[row].add("Some fitted mean is zero or negative, so there is no deviance.")
        elif recursive.any() and not recursive.all():
            notes[row].add("Recursive formulas and others compare by cross-validation alone.")

    by_cell = [without_each_cell(own.independent, yardstick.cells) for own in candidates.values()]
    latest = []
    for row, own in candidates.items():
        found, error, _ = attempt(from_earlier_diagonals, own.model, yardstick.cells, holdout)
        latest.append(np.full(len(yardstick.cells), np.nan) if found is None else found)
        notes[row].add(error and f"Without the latest diagonals it cannot be fitted: {error}")
    for column, predictions in (("cv", by_cell), ("cv_latest", latest)):
        scores, by_deviance = yardstick.scores(np.array(predictions))
        put(column, scores)
        for row in () if by_deviance else rows:
            notes[row].add(f"{column} is Pearson's statistic, as some prediction is not positive.")
