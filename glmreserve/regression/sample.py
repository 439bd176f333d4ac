"""What the resampling schemes know of a regression."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, Matrix, Sparse, divide, frozen
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, check_choice
from glmreserve.regression.families.base import Family
from glmreserve.regression.laws import LAWS, lognormal_moments
from glmreserve.regression.operators import diagonal_of, pseudo_inverse

_FULL_LEVERAGE = 1 - 1e-8


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    r"""The rows of a fitted regression: :math:`E y = \mu`, :math:`Var\, y = \phi v`.

    Parameters
    ----------
    column : str
        The triangle's column that the response comes from.
    cells : Cells
        Where each response lies, from `Triangle.cells`.
    response, mean, variance : array
        y, its fitted mean, and its variance up to the scale.
    scale : float or array
        The dispersion, for all rows or for each.
    design : matrix
        The derivative of the mean in the parameters, dense or sparse. It gives the leverage.
    cumulative : bool
        Whether the response is the cumulative value and not the increment.
    groups : array of int, optional
        Numbers the separate regressions, each with a scale of its own, stacked in these rows.
    joint : str, optional
        Samples with the same tag have matching rows and are resampled together.
    law : str
        The law from which the parametric scheme draws by default.
    family : optional
        A GLM's family, for the residuals that need one.
    penalty : matrix, optional
        What a penalised fit adds to the information, at a scale of 1.
    transform : {None, "log"}
        The response is this function of the amount, and is resampled on that scale.
    recursive : bool
        Whether the regressors are earlier responses.
    auxiliary : bool
        Whether the regression only informs the parameters, and is not the law of the data.
    smoother : matrix, optional
        For a fit that has no design: how each response moves each fitted mean.
    anchors : Cells, optional
        For joint samples whose rows differ: the cell by which each row is matched to the others'.

    Examples
    --------
    >>> sample = gr.ODP(gr.datasets.load("uk_motor")).fit().samples["paid"]
    >>> round(float(sample.leverage.sum()))
    13
    """

    column: str
    cells: Cells
    response: Array
    mean: Array
    variance: Array
    scale: Array
    design: Matrix | None
    cumulative: bool = False
    groups: Array | None = None
    joint: str | None = None
    law: str = "normal"
    family: Family | None = None
    penalty: Array | None = None
    transform: str | None = None
    recursive: bool = False
    auxiliary: bool = False
    smoother: Array | None = None
    anchors: Cells | None = None

    def __post_init__(self) -> None:
        check_choice("law", self.law, LAWS)
        check_choice("transform", self.transform, (None, "log"))
        if self.design is None and self.smoother is None:
            raise ModelError("A sample needs a design, or else a smoother.")
        for name in ("response", "mean", "variance", "scale"):
            values = np.asarray(getattr(self, name), dtype=float)
            if values.shape not in ((), (len(self),)) or not np.isfinite(values).all():
                raise ModelError(f"A sample's {name} must be finite, with one entry for each cell.")
            object.__setattr__(self, name, frozen(np.broadcast_to(values, len(self))))

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(self.scale * self.variance)

    @cached_property
    def scaled(self) -> Array:
        """Residuals over their model standard deviation; 0 where that is 0."""
        return divide(self.response - self.mean, self.sd)

    @cached_property
    def whitened(self) -> Sparse:
        """The design, with each row over the root of its variance."""
        weight = divide(1.0, np.sqrt(self.variance))
        return sparse.csr_array(sparse.csr_array(self.design).multiply(weight[:, None]))

    @cached_property
    def _inverse_information(self) -> Array:
        information = (self.whitened.T @ self.whitened).toarray()
        if self.penalty is not None:
            information += self.penalty
        unit = divide(1.0, np.sqrt(np.diag(information)))
        balance = np.outer(unit, unit)
        return pseudo_inverse(information * balance) * balance

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the weighted hat matrix: the share of variance that a residual lacks."""
        if self.smoother is not None:
            leverage = 1 - (self.residuals_of(np.eye(len(self))) ** 2).sum(axis=1)
            # A smoother is measured by refitting, so it is only as exact as the solver.
            return frozen(np.where(leverage > 0.999, 1.0, np.maximum(leverage, 0.0)))
        leverage = diagonal_of(self.whitened, self._inverse_information)
        return frozen(np.where(leverage > _FULL_LEVERAGE, 1.0, leverage))

    def residuals_of(self, errors: Array) -> Array:
        """Return the scaled residuals that scaled errors leave after a refit, to first order."""
        if self.smoother is not None:
            root = np.sqrt(self.variance)
            return errors - (self.smoother * divide(root, root[:, None])) @ errors
        return errors - self.whitened @ (self._inverse_information @ (self.whitened.T @ errors))

    def shrinkage(self, rows: Array) -> Array:
        """Return `residuals_of` as a matrix among some rows: their block of I - H."""
        if self.smoother is not None:
            root = np.sqrt(self.variance[rows])
            hat = self.smoother[np.ix_(rows, rows)] * divide(root, root[:, None])
        else:
            own = self.whitened[rows]
            hat = own @ (own @ self._inverse_information).T
        return np.eye(len(rows)) - hat

    @cached_property
    def plain_residuals(self) -> Array:
        """The scaled residuals as `residuals_of` would leave them. It matters for a GEE alone."""
        is_projection = self.penalty is None and self.smoother is None
        return self.residuals_of(self.scaled) if is_projection else self.scaled

    @cached_property
    def informative(self) -> Array:
        """Marks the rows whose residual is not zero by construction."""
        return (self.sd > 0) & (self.leverage < 1)

    def amounts(self, responses: Array) -> Array:
        """Return responses on the scale of the triangle."""
        return np.exp(responses) if self.transform == "log" else responses

    def responses(self, cumulative: Array) -> Array:
        """Return the responses that cumulative values give, origin by dev and any further axis."""
        values = cumulative if self.cumulative else np.diff(cumulative, axis=1, prepend=0)
        amounts = self.cells.of(values)
        return np.log(amounts) if self.transform == "log" else amounts

    @property
    def amount_moments(self) -> tuple[Array, Array]:
        """The mean and variance of the responses on the scale of the triangle."""
        if self.transform == "log":
            return lognormal_moments(self.mean, self.sd**2)
        return self.mean, self.sd**2

    def group_sum(self, values: Array) -> Array:
        """Return, for each row, the sum of the values over its own regression."""
        groups = np.zeros(len(self), dtype=int) if self.groups is None else self.groups
        return np.bincount(groups, values)[groups]

    @cached_property
    def df(self) -> Array:
        """The residual degrees of freedom of each row's regression."""
        return np.round(self.group_sum((self.variance > 0) * (1 - self.leverage)), 6)

    @property
    def power(self) -> float:
        """The power for Tweedie draws: the family's own, if it is between 1 and 2."""
        power = getattr(self.family, "power", 1)
        return power if 1 < power < 2 else 1.5
