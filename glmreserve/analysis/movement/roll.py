"""Why the ultimate changed from one valuation to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.analysis.movement.carried import carried_fit
from glmreserve.analysis.movement.expected import Experience
from glmreserve.analysis.movement.interval import all_origins, origins_of, placed
from glmreserve.arrays import Array, with_total
from glmreserve.contract.state import TOTAL
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import origins_and_total, standpoint_of


def roll_forward(earlier: Fit, later: Fit) -> pd.DataFrame:
    r"""Split the change in ultimate into experience, new origins and changed assumptions.

    .. math:: U_1 - U_0 = (U^* - U_0) + (U_1 - U^*)

    U* is the ultimate of the earlier model, with its options and exclusions, on the later data.
    The first term is experience, or for an origin that was not there before, `new_origins`. The
    second is `assumptions`, and is zero if the model and its options are the same.

    An option that goes by origin takes a new origin's value from the later model. A tail factor
    is reduced by the steps that the triangle has gained, with a warning.

    Parameters
    ----------
    earlier, later : Fit
        Fits of any two models, to the same data at two valuations or at one. Neither is discounted.

    Returns
    -------
    DataFrame
        By origin, with a last row "total". The `earlier` ultimate, `experience`, `new_origins`
        and `assumptions` add up to the `later` ultimate. Experience is itself the sum of
        `actual_less_expected`, `restated` and `reestimation`. An origin that the later triangle
        lacks leaves through `new_origins`.

    Examples
    --------
    >>> tri = gr.datasets.load("uk_motor")
    >>> table = gr.roll_forward(gr.Mack(tri.as_of(2012)).fit(), gr.Mack(tri, tail=1.02).fit())
    >>> table.loc["total"].head(5).round().to_dict()
    {'earlier': 81060.0, 'experience': 2588.0, 'new_origins': 20680.0, 'assumptions': 2087.0,
     'later': 106414.0}
    """
    for fit in (earlier, later):
        _check(fit)
    notes = Notes()
    experience = Experience(earlier, later.triangle)
    actual_less_expected = experience.actual - experience.expected
    experience.note_changes(notes)
    between = _seen_like(earlier, carried_fit(earlier, later, notes))

    origins = all_origins(earlier.triangle, later.triangle)
    opening, carried, closing = (_ultimates(fit, origins) for fit in (earlier, between, later))
    in_both = _among(origins, earlier) & _among(origins, later)
    by_experience = np.where(in_both, carried - opening, 0.0)
    surprise = placed(actual_less_expected, earlier.triangle, origins)
    restated = placed(experience.restated, earlier.triangle, origins)
    columns = {
        "earlier": opening,
        "experience": by_experience,
        "new_origins": np.where(in_both, 0.0, carried - opening),
        "assumptions": closing - carried,
        "later": closing,
        "actual_less_expected": surprise,
        "restated": restated,
        "reestimation": by_experience - surprise - restated,
    }
    totalled = {name: with_total(values) for name, values in columns.items()}
    return pd.DataFrame(totalled, origins_and_total(origins))


def _check(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise ModelError(
            f"roll_forward takes two fits, such as gr.Mack(tri).fit(), not a {type(fit).__name__}. "
            "A simulation's is its `fit`."
        )
    if standpoint_of(fit).discounts is not None:
        raise ModelError("roll_forward explains undiscounted ultimates; give the original fits.")


def _seen_like(earlier: Fit, fit: Fit) -> Fit:
    """Return the same segment and part of a fit as the earlier result is."""
    seen = standpoint_of(earlier)
    if seen.segment is not None:
        fit = list(fit.parts.values())[seen.segment]
    return fit if seen.part == TOTAL else fit.parts[seen.part]


def _among(origins: pd.Index, fit: Fit) -> Array:
    return origins.map(str).isin(origins_of(fit.triangle).map(str))


def _ultimates(fit: Fit, origins: pd.Index) -> Array:
    ultimate = fit.reserves["ultimate"]
    if ultimate.isna().any():
        raise DataError(
            f"The ultimate of origin {listed(ultimate.index[ultimate.isna()])} is unknown at "
            f"{fit.triangle.valuation}, as an increment is missing. Fill the gap."
        )
    return placed(ultimate.to_numpy(), fit.triangle, origins)
