"""The list of checks, and the table that reports them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from glmreserve.analysis.checks import estimation, law
from glmreserve.analysis.checks.subject import Finding, NotApplicable, Subject
from glmreserve.errors import ModelError, check_count, quietly
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.refitting import fit_with
from glmreserve.results.seeds import Rng, as_seed

CHECKS: dict[str, Callable[[Subject], Finding]] = {
    "two fits agree": estimation.repeatable,
    "units do not matter": estimation.units,
    "labels do not matter": estimation.labels,
    "an exclusion removes its row": estimation.exclusion,
    "a refit follows the data": estimation.refit_follows_the_data,
    "the batched refit equals the loop": estimation.batched_refit,
    "the batched re-reserve equals a real fit": estimation.batched_rereserve,
    "the totals equal the cells": estimation.totals,
    "simulate has the fitted moments": law.simulated_moments,
    "simulate has the fitted correlation": law.simulated_correlation,
    "one seed gives one result": law.reproducible,
    "every scheme is centred": law.centred,
    "the laws agree on process error": law.laws_agree,
    "the schemes agree on process error": law.schemes_agree,
    "rho near 0 equals independence": law.little_correlation,
    "correlation widens the range": law.correlation_widens,
    "the one-year view is no wider": law.one_year,
}


def check_model(model: Model | Fit, *, n: int = 4000, rng: Rng = 0) -> pd.DataFrame:
    """Hold a model to the checks that the library's own models pass.

    Each shortcut is compared with the plain way, and each use of the model's law with the others.
    A simulated figure may be 4.5 of its Monte Carlo standard errors off, so a sound model fails
    only by a rare chance, which another `rng` removes. The checks test the code against itself,
    not the model against the data.

    Parameters
    ----------
    model : Model or Fit
        On data that it fits without trouble.
    n : int
        The number of draws for a check. Those that need refits take half as many, or a twentieth
        if each is a real fit.
    rng : int or Generator

    Returns
    -------
    DataFrame
        A row for each check: `passed`, the `gap` found, its `tolerance`, and a `note` that says
        what was compared. A check that does not apply passes, with no gap.

    Examples
    --------
    >>> table = gr.check_model(gr.Mack(gr.datasets.load("uk_motor")))
    >>> bool(table["passed"].all())
    True
    """
    if not isinstance(model, Model | Fit):
        raise ModelError(
            f"check_model takes a model, such as gr.Mack(triangle), not a {type(model).__name__}."
        )
    check_count("n", n, 200)
    with quietly():
        fit = fit_with(model.model if isinstance(model, Fit) else model)
        subject = Subject(fit, n, as_seed(rng))
        rows = [_row(check, subject) for check in CHECKS.values()]
    index = pd.Index(list(CHECKS), name="check")
    return pd.DataFrame(rows, index, ["passed", "gap", "tolerance", "note"])


def _row(check: Callable[[Subject], Finding], subject: Subject) -> tuple[bool, float, float, str]:
    try:
        gap, tolerance, detail = check(subject)
    except NotApplicable as reason:
        return True, np.nan, np.nan, f"Does not apply: {reason}."
    except Exception as error:
        # Whatever the model's code raises is a finding too.
        return False, np.nan, np.nan, f"{type(error).__name__}: {error}"
    return bool(gap <= tolerance), float(gap), float(tolerance), detail
