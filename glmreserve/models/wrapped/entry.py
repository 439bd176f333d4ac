"""`wrap`: from what the user hands over to a model."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from glmreserve.contract.data import Data
from glmreserve.data.exclusions import Exclude, ExcludeLike, as_exclusion
from glmreserve.data.grid import AXES
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, check_choice, quietly
from glmreserve.models.wrapped import reading
from glmreserve.models.wrapped.learners import (
    USE_A_FUNCTION,
    WEIGHT,
    FormulaLearner,
    FunctionLearner,
    Learner,
    same_rows,
)
from glmreserve.models.wrapped.model import Wrapped, table_for
from glmreserve.models.wrapped.reading import Predictor
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.fit import Fit


def wrap(
    model: Results | Callable[[pd.DataFrame], Predictor],
    triangle: Triangle,
    value: str | None = None,
    *,
    transform: str | None = None,
    variance_power: float | None = None,
    exclude: ExcludeLike = None,
    tail: TailLike = None,
) -> Fit:
    r"""Make a fit of a model that you fitted yourself, so that every feature takes it.

    .. math:: E[y] = \hat y, \quad Var[y] = \phi \, |\hat y|^p / w

    Here y is an increment or its logarithm, and phi is Pearson's statistic over the residual
    degrees of freedom. A logarithm is forecast as :math:`\exp(\hat y + \phi / 2w)`. The errors
    have no formula; `gr.bootstrap` gives them, by fitting your model to each replicate.

    Parameters
    ----------
    model : statsmodels results, or callable
        An OLS, WLS, GLM or GEE fitted from a formula on ``triangle.table()``. Or a function that
        fits such a table and returns anything with ``predict(table)``. Its table also has a
        column "weight", which the function must use if the pairs scheme is to work.
    triangle : Triangle
    value : str, optional
        The column to reserve, if there are several and the model does not show which.
    transform : {None, "log"}
        Declares that the predictions are logarithms. With statsmodels that is recognised.
    variance_power : float, optional
        p. By default that of a statsmodels family, and otherwise 0: a constant variance.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    Returns
    -------
    Fit
        Your fitted object is in its `regressions`.

    References
    ----------
    Ye (1998), On measuring and correcting the effects of data mining and model selection,
    JASA 93, for the degrees of freedom of a model that has no design matrix.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> ols = smf.ols("np.log(paid) ~ C(origin) + C(dev)", tri.table()).fit()
    >>> round(gr.wrap(ols, tri).total["reserve"])
    18554909
    >>> res = gr.wrap(lambda cells: smf.rlm("np.log(paid) ~ C(origin) + dev", cells).fit(), tri)
    >>> gr.bootstrap(res, 20, rng=1).draws.shape
    (20, 10)
    """
    if not isinstance(triangle, Triangle):
        raise DataError(
            f"wrap takes the model and then a gr.Triangle, not a {type(triangle).__name__}."
        )
    check_choice("transform", transform, (None, "log"))
    columns = list(triangle.columns) if value is None else [triangle.column(value)]
    if {WEIGHT, *AXES} & set(triangle.columns):
        raise DataError(f"wrap uses the names {WEIGHT!r} and 'calendar' itself; rename the column.")
    table = table_for(Data(triangle, columns[0], as_exclusion(exclude)), columns[0])
    learner: Learner
    if callable(model) and not hasattr(model, "predict"):
        learner = FunctionLearner(model)
        with quietly():
            fitted = learner.fit(table)
        description = getattr(model, "__name__", type(model).__name__)
    elif reading.model_of(model) is not None and hasattr(model, "params"):
        fitted = model
        if reading.row_order(fitted.model, table) is None:
            table = table_for(Data(triangle, columns[0], Exclude()), columns[0])
        learner = FormulaLearner(model, table)
        description = learner.formula
    else:
        raise ModelError(
            f"wrap takes the results of a statsmodels fit, not a {type(model).__name__}. "
            f"{USE_A_FUNCTION}"
        )
    if (own := reading.model_of(fitted)) is not None:
        value, seen = reading.response_of(own.endog[same_rows(own, table)], table, columns)
        if transform not in (None, seen):
            raise ModelError(f"The model's response is {value!r} itself; leave transform out.")
        transform = seen
    wrapped = Wrapped(
        learner, description, triangle, value, transform, variance_power, exclude, tail
    )
    if fitted is model:
        wrapped.vouch_for(model, table)
    return wrapped.fit()
