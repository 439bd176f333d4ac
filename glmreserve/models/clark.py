"""Clark's growth curves: a quasi-Poisson regression whose pattern has two parameters."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.contract.method import Method
from glmreserve.contract.state import Variances
from glmreserve.errors import DataError, ModelError
from glmreserve.results.model import Model

if TYPE_CHECKING:
    from collections.abc import Callable

    from glmreserve.arrays import Array
    from glmreserve.contract.batch import Batch
    from glmreserve.contract.data import Data, Rows
    from glmreserve.contract.noise import Noise
    from glmreserve.contract.state import State
    from glmreserve.data.exclusions import ExcludeLike
    from glmreserve.data.grid import Cells
    from glmreserve.data.triangle import Triangle
    from glmreserve.regression.params import Params
    from glmreserve.regression.statsmodels_types import Results
    from glmreserve.regression.tails.curve import TailLike

_PAYOUT_MONTHS = 1200
_LEAST_SHARE = 1e-100


class Clark(Model):
    r"""Clark's model: increments follow a growth curve, with a variance in proportion to the mean.

    .. math:: E[X_{ij}] = U_i (G(x_j) - G(x_{j-1})), \quad Var[X_{ij}] = \phi E[X_{ij}]

    Here x is the age in years from the origin's average date of loss, and G is
    :math:`x^\omega / (x^\omega + \theta^\omega)` or :math:`1 - \exp(-(x / \theta)^\omega)`.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column to reserve. It may be left out if there is only one.
    curve : {"loglogistic", "weibull"}
    method : {"ldf", "cape_cod"}
        Each origin has a U of its own, or U is one loss ratio times the exposure.
    max_age : float or None
        The age, in years from the start of an origin, at which development ends. None is no end.
    exclude : Exclude or list of (origin, dev), optional
        Increments to leave out.
    tail : float, str or Tail, optional
        Takes the place of the curve past the triangle's last age.

    References
    ----------
    Clark (2003), LDF curve-fitting and stochastic reserving: a maximum likelihood approach,
    CAS Forum, Fall.

    Examples
    --------
    >>> res = gr.Clark(gr.datasets.load("taylor_ashe")).fit()
    >>> round(res.total["reserve"]), round(res.total["se"])
    (28925037, 4851668)
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        curve: str = "loglogistic",
        method: str = "ldf",
        max_age: float | None = 20,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        if curve not in ("loglogistic", "weibull"):
            raise ModelError(f"curve must be 'loglogistic' or 'weibull', not {curve!r}.")
        if method not in ("ldf", "cape_cod"):
            raise ModelError(f"Clark's method must be 'ldf' or 'cape_cod', not {method!r}.")
        last_age = triangle.grid.ages[-1] / 12
        if max_age is not None and not (pd.api.types.is_number(max_age) and max_age >= last_age):
            raise ModelError(
                f"max_age is in years, and must be at least the triangle's last age, "
                f"{last_age:g}, not {max_age!r}."
            )
        self.curve = curve
        self.method = method
        self.max_age = max_age

    def estimate(self, data: Data) -> ClarkMethod:
        likelihood = Likelihood(self, data.rows())
        if (empty := likelihood.totals[:, 0] == 0).any():
            data.notes.warn(
                f"The {self.value!r} of {likelihood.whose(empty)} adds up to zero, and so does its "
                "reserve. The Cape Cod form takes the reserve from the exposure."
            )
        shape, found = likelihood.maximum(np.log([[1.0], [likelihood.limits[-2] / 48]]))
        if not found.all():
            raise ModelError(
                f"No {self.curve} curve fits {self.value!r}: the likelihood has no maximum, as "
                "when development does not slow down, ends at once or turns negative. Try the "
                "other curve, leave out negative increments with exclude, or use gr.Mack."
            )
        method = ClarkMethod(self, likelihood, shape)
        last_age = self.triangle.devs[-1]
        shares = likelihood.shares(shape)[0][:, 0]
        if self.tail is not None and self.max_age != likelihood.limits[-2] / 12:
            data.notes.warn(f"The tail replaces the curve past dev {last_age}; max_age is unused.")
        if (factor := shares.sum() / shares[:-1].sum()) > 2:
            data.notes.warn(
                f"The curve's factor past dev {last_age} is {factor:.4g}, so most of the ultimate "
                "rests on the curve alone. Try a lower max_age, or the other curve."
            )
        if (dominant := method.squares > 0.9 * method.squares.sum()).any():
            data.notes.warn(
                f"The curve misses {likelihood.rows.cells[dominant]} so far that this cell makes "
                "over 90% of the dispersion. Try the other curve, or leave it out with exclude."
            )
        return method


class Likelihood:
    """The quasi-likelihood of the shape, (log omega, log theta), with the levels solved for.

    Each origin belongs to one level, in proportion to its entry of `volumes`. `limits` holds the
    ages in months, and then that at which development ends.
    """

    def __init__(self, model: Clark, rows: Rows) -> None:
        triangle = model.triangle
        self.model = model
        self.rows = rows
        final = 12.0 * (model.max_age or np.inf) if model.tail is None else triangle.grid.ages[-1]
        self.limits = np.r_[triangle.grid.ages, final]
        self.volumes = np.eye(triangle.shape[0])
        if model.method == "cape_cod":
            if triangle.exposure is None:
                raise DataError("The Cape Cod form needs an exposure: give one with exposure=.")
            if (bad := ~(triangle.exposure.to_numpy() > 0)).any():
                raise DataError(f"The exposure of {self.whose(bad)} is missing or not positive.")
            self.volumes = triangle.exposure.to_numpy()[:, None]
        self.load(rows.response[:, None], rows.weights[:, None])
        if (bad := (self.totals[:, 0] < 0) | ~self.exposed.any(axis=(1, 2))).any():
            raise DataError(
                f"The increments of {model.value!r} in {self.whose(bad)} add up to less than zero, "
                "or none is left to fit. Change exclude, or use the Cape Cod form or gr.Mack."
            )
        ages = len(np.unique(rows.cells.dev))
        if ages < 3 or len(rows.cells) <= len(self.totals) + 2 or not self.totals.any():
            raise ModelError(
                f"There is too little {model.value!r} for a curve, which needs claims, three ages "
                "and more cells than parameters. Use gr.Mack."
            )

    def whose(self, marked: Array) -> str:
        origins = self.model.triangle.origins
        return "origin " + ", ".join(map(str, origins[np.broadcast_to(marked, len(origins))]))

    def load(self, response: Array, weights: Array) -> None:
        """Keep the sums by age and by level, which are all that the likelihood depends on."""
        cells = self.rows.cells
        self.by_age = np.eye(len(self.limits))[cells.dev].T @ (weights * response)
        self.totals = (self.volumes[cells.origin] > 0).T @ (weights * response)
        counts = np.zeros((len(self.volumes), len(self.limits), weights.shape[1]))
        counts[cells.origin, cells.dev] = weights
        self.exposed = np.tensordot(self.volumes.T, counts, 1)

    def shares(self, shape: Array, limits: Array | None = None) -> tuple[Array, Array]:
        """Return the growth of the curve up to each age, and its two derivatives in the shape."""
        months = (self.limits if limits is None else limits)[:, None]
        length = self.model.triangle.grid.origin_months
        # Before an origin is over, only the part of it that has passed can have had claims.
        passed = np.minimum(months / length, 1)
        years = (months - passed * length / 2) / 12
        omega = np.exp(shape[0])
        z = np.clip(omega * (np.log(years) - shape[1]), -300, 300)
        if self.model.curve == "weibull":
            unpaid = np.exp(-np.exp(z))
            density = passed * unpaid * np.exp(z)
        else:
            unpaid = 1 / (1 + np.exp(z))
            density = passed * unpaid * (1 - unpaid)
        shares = -np.diff(1 - passed + passed * unpaid, axis=0, prepend=1)
        slopes = np.diff([density * z, -density * omega], axis=1, prepend=0)
        return np.maximum(shares, _LEAST_SHARE), slopes

    def levels(self, shape: Array) -> Array:
        return self.totals / np.einsum("kjr,jr->kr", self.exposed, self.shares(shape)[0])

    def score(self, shape: Array) -> Array:
        # With g the shares: the sum over the cells of (y / g - U) dg.
        shares, slopes = self.shares(shape)
        expected = np.einsum("kjr,kr->jr", self.exposed, self.levels(shape))
        return (slopes * (self.by_age / shares - expected)).sum(axis=1)

    def maximum(self, start: Array) -> tuple[Array, Array]:
        """Return each replicate's shape, by Newton's method, and whether it is a maximum."""
        shape = start
        with np.errstate(all="ignore"):
            for _ in range(60):
                information = np.nan_to_num(-_derivative(self.score, shape))
                values, vectors = np.linalg.eigh(information)
                # Curvatures are taken as positive, so that every step leads uphill.
                along = np.einsum("rab,ar->rb", vectors, self.score(shape)) / np.abs(values)
                step = np.einsum("rab,rb->ar", vectors, along)
                length = np.hypot(*step)
                shape = shape + step / np.maximum(2 * length, 1)
                if not (length > 1e-7).any():
                    break
        return shape, (length <= 1e-7) & (values[:, 0] > 1e-9 * np.abs(self.totals).sum(axis=0))


def _derivative(function: Callable[[Array], Array], shape: Array) -> Array:
    """Return central differences: replicate by value by parameter."""
    steps = 1e-5 * np.eye(2)[..., None]
    return np.transpose([function(shape + h) - function(shape - h) for h in steps]) / 2e-5


class ClarkMethod(Method):
    def __init__(self, model: Clark, likelihood: Likelihood, shape: Array) -> None:
        rows = likelihood.rows
        levels = likelihood.levels(shape)[:, 0]
        shares = likelihood.shares(shape)[0][rows.cells.dev, 0]
        self.mean = (likelihood.volumes @ levels)[rows.cells.origin] * shares
        self.precision = rows.weights / np.where(self.mean > 0, self.mean, np.inf)
        self.squares = self.precision * (rows.response - self.mean) ** 2
        df = np.count_nonzero(self.mean) - np.count_nonzero(levels) - 2
        if df < 1:
            raise ModelError(f"Too few origins have any {model.value!r} for a curve; use gr.Mack.")
        is_ldf = model.method == "ldf"
        self.level = "level" if is_ldf else "loss ratio"
        params = {
            self.level: pd.Series(levels, model.triangle.origins) if is_ldf else levels[0],
            "omega": np.exp(shape[0, 0]),
            "theta": np.exp(shape[1, 0]),
            "dispersion": self.squares.sum() / df,
        }
        super().__init__(model, rows, params)
        self.likelihood = likelihood
        self.shape = shape

    @cached_property
    def payout(self) -> Array | None:
        last_age, final = self.likelihood.limits[-2:]
        if final == last_age:
            return None
        limits = np.arange(last_age, min(final, _PAYOUT_MONTHS), self.triangle.grid.dev_months)
        shares = self.likelihood.shares(self.shape, np.r_[last_age, limits[1:], final])[0][1:, 0]
        return shares / shares.sum()

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array:
        params = state.params
        shares = self.likelihood.shares(np.log([params["omega"][0], params["theta"][0]]))[0]
        mean = (self.likelihood.volumes @ params[self.level])[cells.origin] * shares[cells.dev]
        return noise(mean, params["dispersion"] * np.abs(mean))

    def refit(self, batch: Batch) -> Params:
        likelihood = copy.copy(self.likelihood)
        weights = batch.weights(self.model.value)
        response = batch.response(self.model.value)
        likelihood.load(response, np.ones((len(response), 1)) if weights is None else weights)
        shape, found = likelihood.maximum(self.shape)
        batch.failed(~found)
        shape = np.where(found, shape, self.shape)
        levels = np.where(found, likelihood.levels(shape), self.state.params[self.level])
        return {self.level: levels, "omega": np.exp(shape[:1]), "theta": np.exp(shape[1:])}

    def variances(self) -> dict[str, Variances]:
        likelihood = self.likelihood
        dispersion = self.state.params["dispersion"][0, 0]
        with_total = np.vstack([np.eye(len(likelihood.volumes)), np.ones(len(likelihood.volumes))])

        def per_level(shape: Array) -> Array:
            unpaid = self.future.by_origin @ likelihood.shares(shape)[0][self.future.dev]
            return with_total @ (unpaid * likelihood.volumes)

        def reserves(shape: Array) -> Array:
            return per_level(shape) @ likelihood.levels(shape)

        # The delta method, on the observed information. Given the shape, the levels are
        # independent, and each has the variance phi U / sum g.
        fitted = likelihood.exposed[..., 0] @ likelihood.shares(self.shape)[0]
        of_levels = per_level(self.shape) ** 2 @ (likelihood.levels(self.shape) / fitted)
        gradient = _derivative(reserves, self.shape)[0]
        covariance = np.linalg.inv(-_derivative(likelihood.score, self.shape)[0])
        parameter = of_levels[:, 0] + (gradient @ covariance * gradient).sum(axis=1)
        return {"total": Variances(dispersion * reserves(self.shape)[:, 0], dispersion * parameter)}

    @cached_property
    def regressions(self) -> dict[str, Results]:
        """The scoring step at the maximum, which returns the logarithms of the parameters."""
        from statsmodels.regression.linear_model import WLS

        rows = self.likelihood.rows
        levels = self.state.params[self.level][:, 0]
        shares, slopes = self.likelihood.shares(self.shape)
        members = self.likelihood.volumes[rows.cells.origin] > 0
        design = np.c_[members[:, levels > 0], (slopes / shares)[:, rows.cells.dev, 0].T]
        logs = np.r_[np.log(levels[levels > 0]), self.shape[:, 0]]
        names = np.array(self.labelled(self.state)[0][:-1])[np.r_[levels > 0, True, True]]
        used = self.mean > 0
        exog = pd.DataFrame(design[used], columns=[f"log {name}" for name in names])
        working = exog @ logs + rows.response[used] / self.mean[used] - 1
        return {self.model.value: WLS(working, exog, (rows.weights * self.mean)[used]).fit()}
