"""Mack's chain ladder: one weighted regression for each development step."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.arrays import Array, divide, products_from
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.noise import Noise
from glmreserve.contract.recursive import RecursiveMethod, Values
from glmreserve.contract.stack import Solved, Stack
from glmreserve.contract.state import TOTAL, State, Totals, Variances
from glmreserve.data.exclusions import ExcludeLike, included
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    ModelError,
    Notes,
    check_choice,
    check_number,
)
from glmreserve.models.blocks.link_weights import LinkWeights, by_end_cell, note_scale, weight_table
from glmreserve.models.blocks.links import fitted_or, link_regressions, linked
from glmreserve.models.mack_at_once import solve_segments
from glmreserve.models.mack_errors import Errors, Steps, mack_errors
from glmreserve.models.merz_wuthrich import OneYear
from glmreserve.regression.columns.sigmas import check_last_sigma
from glmreserve.regression.columns.slopes import Slopes
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import Development, TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model


class Mack(Model):
    r"""Mack's distribution-free chain ladder.

    .. math:: E[C_{j+1} | C_j] = f_j C_j, \quad Var[C_{j+1} | C_j] = \sigma_j^2 C_j^{2-\alpha}

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column to reserve. It may be left out if there is only one.
    alpha : {1, 0, 2}
        Volume-weighted factors, simple averages, or least squares through the origin.
    last_sigma : {"mack", "log-linear"} or float
        Sigma for a step with one link ratio: Mack's rule, a line through log sigma, or a number.
    msep : {"mack", "independence"}
        Mack's linear estimation error, or the exact variance of a product of independent factors.
    factors : mapping, optional
        Selected factors, by the age at which the step starts. They keep the estimated errors.
    weights : DataFrame or mapping, optional
        A weight for each link ratio, laid out as `Triangle.link_ratios`, or by the (origin, dev)
        in which it ends. It divides that ratio's variance. A weight not given is 1, and 0 excludes.
    exclude : Exclude or list of (origin, dev), optional
        Link ratios to leave out, each named by the cell in which it ends.
    tail : float, str or Tail, optional

    References
    ----------
    Mack (1993), Distribution-free calculation of the standard error of chain ladder reserve
    estimates, ASTIN Bulletin 23.

    Examples
    --------
    >>> res = gr.Mack(gr.datasets.load("taylor_ashe")).fit()
    >>> round(res.total["reserve"]), round(res.total["se"])
    (18680856, 2447095)
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        alpha: int = 1,
        last_sigma: str | float = "mack",
        msep: str = "mack",
        factors: Mapping[Hashable, float] | None = None,
        weights: LinkWeights | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        check_choice("alpha", alpha, (0, 1, 2))
        check_choice("msep", msep, ("mack", "independence"))
        check_last_sigma(last_sigma)
        if not isinstance(factors, Mapping | pd.Series | None):
            raise ModelError(
                "factors maps the age at which a step starts to its factor, as {1: 3.5}."
            )
        self.alpha = alpha
        self.last_sigma = last_sigma
        self.msep = msep
        self.factors = None if factors is None else dict(factors.items())
        self.weights = None if weights is None else by_end_cell(weights, triangle, self.value)

    def estimate(self, data: Data) -> MackMethod:
        weights = weight_table(self.weights, self.triangle)
        ends = linked(self.triangle.to_array(self.value)) & (weights > 0)
        note_scale(weights, ends, self.triangle.last(self.value), data.notes)
        used = self.triangle.cells(
            included(data.exclude, self.triangle, self.value, ends, data.notes)
        )
        last_sigma = fitted_or(data, "sigma", self.last_sigma)
        regress = partial(
            link_regressions,
            data,
            self.value,
            alpha=self.alpha,
            last_sigma=last_sigma,
            prior_weights=weights if self.weights else None,
        )
        links = chosen = regress(used)
        if data.exclude.highest or data.exclude.lowest:
            # Trimming by rank is a way to estimate a factor. It does not make the data calmer.
            untrimmed = replace(
                data, exclude=replace(data.exclude, highest=0, lowest=0), notes=Notes()
            )
            links = regress(untrimmed.included(ends))
            data.notes.add("Sigma is estimated with the highest and lowest ratios left in.")
        if data.fitted is not None:
            return MackMethod(self, links, chosen, links.slope + data.fitted["selection"][:, 0])
        method = MackMethod(self, links, chosen, self._selected(chosen, data.notes))
        _note_dominant_cell(method, data.notes)
        return method

    def fit(self) -> MackFit:
        """Fit the regressions and return the results."""
        return MackFit(self)

    def _selected(self, links: Slopes, notes: Notes) -> Array:
        selected = links.slope.copy()
        for label, factor in (self.factors or {}).items():
            check_number(f"The factor from dev {label}", factor, strict=True)
            named = np.flatnonzero(links.labels == str(label))
            step = named[0] if len(named) else self.triangle.grid.find("dev", label)
            if step == len(selected):
                raise ModelError(f"No step starts at the last age, {label}; use tail.")
            selected[step] = factor
            notes.add(
                f"Factor {links.labels[step]} is selected as {factor:g}, not the estimated "
                f"{links.slope[step]:.4f}."
            )
        return selected


class MackMethod(RecursiveMethod):
    """`links` has the data's own spread, and `chosen` the ratios that trimming leaves.

    A trimmed or selected factor keeps its distance from the plain estimate, and so its error.
    """

    model: Mack

    def __init__(self, model: Mack, links: Slopes, chosen: Slopes, factors: Array) -> None:
        params = {
            "factor": links.series(factors),
            "sigma": links.series(np.sqrt(links.sigma2)),
            "selection": factors - links.slope,
        }
        sample = links.sample(model.value, cumulative=True, recursive=True)
        super().__init__(model, replace(sample, auxiliary=params["selection"].any()), params)
        self.links = links
        self.chosen = chosen
        self._loss = _trimming_loss(1 - divide(chosen.rows, links.rows, 1.0))
        self.factor_variance = links.slope_variance * self._loss
        self._power = 2 - model.alpha
        weights = weight_table(model.weights, model.triangle)
        self._weights = np.where(weights > 0, weights, 1.0)[..., None] if model.weights else None
        self._last = model.triangle.last(model.value)

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return self.chosen.results("factor")

    def step(
        self, params: Params, dev: int, origins: Array | slice, before: Values, noise: Noise
    ) -> Values:
        (paid,) = before
        volume = np.abs(paid) if self._power == 1 else paid**self._power
        if self._weights is not None:
            volume = volume / self._weights[origins, dev]
        return [noise(params["factor"][dev - 1] * paid, params["sigma"][dev - 1] ** 2 * volume)]

    def refit(self, batch: Batch) -> Params:
        name = self.model.value
        regressors = batch.cumulative(name, self.links.cells.before)
        slope, sigma2 = self.links.refit(batch.response(name), batch.weights(name), regressors)
        if self.chosen is not self.links and batch.rng is not None:
            fitted = self.links.slope[:, None]
            slope = fitted + np.sqrt(self._loss)[:, None] * (slope - fitted)
        return {"factor": slope + self.state.params["selection"], "sigma": np.sqrt(sigma2)}

    def totals(self, state: State) -> Totals:
        to_ultimate = products_from(state.params["factor"])[self._last]
        return Totals({TOTAL: state.latest[self.model.value] * (to_ultimate - 1)})

    def at_once(self, stack: Stack) -> Solved | None:
        model = self.model
        by_rank = self.chosen is not self.links
        if model.alpha != 1 or model.last_sigma == "log-linear" or by_rank:
            return None
        if model.factors or model.weights:
            return None
        exact = model.msep == "independence"
        cells = self.links.cells
        return solve_segments(stack.cumulative, cells, self._last, model.last_sigma, exact=exact)

    def development(self, state: State) -> Development:
        return Development(
            state.params["factor"],
            se=np.sqrt(self.factor_variance),
            sigma=np.sqrt(self.links.sigma2),
            power=self._power,
            exact=self.model.msep == "independence",
        )

    @cached_property
    def recursion(self) -> Errors:
        variances = self.links.sigma2[:, None], self.factor_variance[:, None]
        steps = Steps(self.state.params["factor"], *variances)
        exact = self.model.msep == "independence"
        return mack_errors(self.parts[TOTAL].latest, self._last, steps, self._power, exact=exact)

    def variances(self) -> dict[str, Variances]:
        return {TOTAL: Variances(self.recursion.process[:, 0], self.recursion.parameter[:, 0])}


def _trimming_loss(share: Array) -> Array:
    """Return the variance of a normal sample's trimmed mean over that of its mean.

    With a share a cut off each end, at z, it is (1 - 2a - 2 z phi(z) + 2 a z^2) / (1 - 2a)^2.
    """
    z = np.minimum(-special.ndtri(share / 2), 10.0)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.where(
        share > 0, divide(1 - share - 2 * z * density + share * z**2, (1 - share) ** 2), 1.0
    )


def _note_dominant_cell(method: MackMethod, notes: Notes) -> None:
    """Warn of a link ratio that makes nearly all of a sigma on which the error mostly rests."""
    links, sample = method.links, method.samples[method.lead]
    squares = sample.scaled**2
    share = divide(squares, sample.group_sum(squares)) * (links.rows[links.column] > 2)
    if share.max() < 0.9:
        return
    part = method.recursion.by_step[:, 0]
    dominant = (share >= 0.9) & (part > 0.5 * part.sum())[links.column]
    for row in np.flatnonzero(dominant):
        notes.warn(
            f"The link ratio that ends at {links.cells[[row]]} makes {share[row]:.0%} of its "
            "step's sigma squared, and so most of the error. If it is not typical, leave it out "
            "with exclude."
        )


class MackFit(Fit):
    """The results of `Mack`."""

    _own_method: MackMethod

    @property
    def factors(self) -> pd.DataFrame:
        """Each step's factor, its standard error, sigma and number of link ratios."""
        links = self._own_method.links
        columns = {
            "factor": self._own_method.state.params["factor"][:, 0],
            "se": np.sqrt(self._own_method.factor_variance),
            "sigma": np.sqrt(links.sigma2),
            "ratios": self._own_method.chosen.rows.astype(int),
        }
        return pd.DataFrame(columns, links.labels.rename("step"), copy=True)

    def one_year(self) -> OneYear:
        """Return the Merz-Wüthrich error of the coming year's result, and its run-off by year.

        Returns
        -------
        OneYear
            The tables of a fit, with the one-year error as `se`, and the `runoff`.

        Examples
        --------
        >>> round(float(gr.Mack(gr.datasets.load("mw2008")).fit().one_year().total["se"]), 2)
        81080.55
        """
        model = self._own_method.model
        plain = model.alpha == 1 and model.tail is None and not model.factors
        if not plain or self._standpoint.discounts is not None:
            raise ModelError(
                "The Merz-Wüthrich formula is for the undiscounted, volume-weighted chain ladder "
                "with no tail or selected factors. Use gr.bootstrap(res, horizon=1)."
            )
        return OneYear(self, self.factors)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Development factors": self.factors}
