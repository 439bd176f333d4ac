"""The paid-incurred chain: log link ratios of two triangles that meet at the last age."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.contract.recursive import RecursiveMethod
from glmreserve.contract.state import Variances
from glmreserve.errors import DataError, ModelError
from glmreserve.regression.sample import Sample
from glmreserve.results.model import Model

if TYPE_CHECKING:
    from glmreserve.arrays import Array
    from glmreserve.contract.batch import Batch
    from glmreserve.contract.data import Data, Rows
    from glmreserve.contract.noise import Noise
    from glmreserve.contract.recursive import Values
    from glmreserve.contract.state import Flows, State
    from glmreserve.data.exclusions import ExcludeLike
    from glmreserve.data.grid import Cells
    from glmreserve.data.triangle import Triangle
    from glmreserve.regression.params import Params
    from glmreserve.regression.statsmodels_types import Results
    from glmreserve.regression.tails.curve import TailLike

_ROUNDING = 1e-20


class PaidIncurredChain(Model):
    r"""The paid-incurred chain, which gives one ultimate from both triangles.

    .. math:: \log \frac{P_{j+1}}{P_j} \sim N(\Phi_j, \sigma_j^2), \quad
        \log \frac{I_{j+1}}{I_j} \sim N(\Psi_j, \tau_j^2), \quad P_J = I_J

    The reserve is the posterior mean of the ultimate, under a flat prior on the means, less the
    latest paid. An origin that has reached the last age J counts as settled.

    Parameters
    ----------
    triangle : Triangle
    paid, incurred : str
        The two columns.
    exclude : Exclude or list of (origin, dev), optional
        Link ratios to leave out on both sides. The highest and lowest are those of paid.
    tail : float, str or Tail, optional
        Development of the common value past the last age.

    References
    ----------
    Merz and Wüthrich (2010), Paid-incurred chain claims reserving method, Insurance: Mathematics
    and Economics 46.

    Examples
    --------
    >>> res = gr.PaidIncurredChain(gr.datasets.load("quarg_mack")).fit()
    >>> round(res.total["reserve"]), round(res.total["se"])
    (6940, 978)
    """

    _held_variance: Array | None = None

    def __init__(
        self,
        triangle: Triangle,
        *,
        paid: str = "paid",
        incurred: str = "incurred",
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, paid, exclude=exclude, tail=tail)
        self.incurred = triangle.column(incurred)
        if self.incurred == self.value:
            raise DataError(f"The model needs two different columns, not {self.value!r} twice.")

    def estimate(self, data: Data) -> ChainMethod:
        links, gaps = self._cells(data)
        # Each response is the logarithm of a cumulative value, less that of its base.
        bases = {
            "paid": (self.value, links.before),
            "incurred": (self.incurred, links.before),
            "gap": (self.value, gaps),
        }
        rows = {
            name: data.rows(column, cells, name=name, cumulative=True, transform="log")
            for name, column, cells in zip(
                bases, (self.value, self.incurred, self.incurred), (links, links, gaps)
            )
        }
        logs = {name: rows[name].response - np.log(data.cumulative(*bases[name])) for name in rows}
        variance = self._held_variance
        if variance is None:
            first = np.log([own for own in self.triangle.to_array(self.value)[:, 0] if own > 0])
            paid = self._step_variances(data, self.value, links, logs["paid"], first)
            incurred = self._step_variances(data, self.incurred, links, logs["incurred"], first[:0])
            variance = np.r_[paid, incurred]
        method = ChainMethod(self, rows, bases, logs, variance)
        if data.fitted is None:
            self._note_open_cases(data, method)
        return method

    def _note_open_cases(self, data: Data, method: ChainMethod) -> None:
        """Say where the case reserves do not run off as the model has it; warn if that matters."""
        triangle = self.triangle
        cases = (triangle.latest(self.incurred) - triangle.latest(self.value)).to_numpy()
        if left := cases[method.last == triangle.shape[1] - 1].sum():
            is_material = abs(left) > 0.01 * abs(method.forecast["total"].sum())
            (data.notes.warn if is_material else data.notes.add)(
                f"Origins at dev {triangle.devs[-1]} count as settled, so their case reserves of "
                f"{left:,.6g} are not in the reserve. If claims stay open longer, use gr.Munich."
            )
        gap = method.samples.get("gap")
        if gap is not None and (far := abs(gap.response - gap.mean) > 4 * gap.variance**0.5).any():
            unexplained = np.abs(np.exp(gap.response) - np.exp(gap.mean))[far].sum()
            is_material = unexplained > np.sqrt(method.variances()["total"].process[-1]) / 2
            (data.notes.warn if is_material else data.notes.add)(
                f"The case reserves at {gap.cells[far]} are {unexplained:,.6g} off what the link "
                "ratios to come would close, over four standard deviations. The errors of those "
                "origins are too small; compare with gr.Munich."
            )

    def _cells(self, data: Data) -> tuple[Cells, Cells]:
        """Return the cells in which link ratios end, and the latest cells of the open origins."""
        triangle = self.triangle
        paid, incurred = triangle.to_array(self.value), triangle.to_array(self.incurred)
        ages = np.arange(triangle.shape[1])
        latest = ages == triangle.last(self.value)[:, None]
        known = ~np.isnan(paid)
        if (unmatched := (known == np.isnan(incurred)) | (latest & ~known)).any():
            raise DataError(
                f"{self.value!r} and {self.incurred!r} need cumulative values in the same cells, "
                f"and one is unknown at {triangle.cells(unmatched)}. Fill those, or use as_of."
            )
        links = data.included(known & np.roll(known, 1, axis=1) & (ages > 0))
        if (unlinked := (ages > 0) & ~links.mask.any(axis=0)).any() or len(ages) < 2:
            raise ModelError(
                f"{self.value!r} needs a link ratio in every step, and has none that ends at dev "
                f"{', '.join(map(str, triangle.devs[unlinked])) or 2}. Fill those ages in."
            )
        for column, values in ((self.value, paid), (self.incurred, incurred)):
            if (bad := (links.mask | links.before.mask | latest) & (values <= 0)).any():
                raise DataError(
                    f"The cumulative {column!r} is not positive at {triangle.cells(bad)}, and has "
                    "no logarithm. Leave out the link ratios that start or end there with exclude. "
                    "If it is an origin's latest value, use gr.Munich."
                )
        return links, triangle.cells(latest & (ages < ages[-1]) & (links.mask | (ages == 0)))

    def _step_variances(
        self, data: Data, column: str, links: Cells, logs: Array, first: Array
    ) -> Array:
        """Return sample variances, or a log-linear fit where a step has none.

        The logarithms of the `first` payments count as one more step in that fit.
        """
        steps = [first, *(logs[links.dev == dev] for dev in range(1, self.triangle.shape[1]))]
        variance = np.array([own.var(ddof=1) if len(own) > 1 else np.nan for own in steps])
        varied = variance > _ROUNDING
        if varied.sum() < 2:
            raise ModelError(
                f"The link ratios of {column!r} vary in fewer than two steps, which is too few to "
                "estimate their variances. Use gr.Mack."
            )
        if (flat := variance[1:] <= _ROUNDING).any():
            ends = ", ".join(map(str, self.triangle.devs[1:][flat]))
            data.notes.warn(
                f"The link ratios of {column!r} that end at dev {ends} do not vary, so their "
                "variance is taken from the trend of the others. It moves the reserve too."
            )
        line = np.polyfit(np.flatnonzero(varied), np.log(variance[varied]), 1)
        return np.where(varied, variance, np.exp(np.polyval(line, np.arange(len(steps)))))[1:]


class ChainMethod(RecursiveMethod):
    """One weighted regression of the paid ratios, the incurred ratios and the gaps log(I / P).

    The means and variances hold the paid steps and then the incurred ones. The two sides meet, so
    a gap is the sum of the paid steps still to come less that of the incurred ones.
    """

    model: PaidIncurredChain

    def __init__(
        self,
        model: PaidIncurredChain,
        rows: dict[str, Rows],
        bases: dict[str, tuple[str, Cells]],
        logs: dict[str, Array],
        variance: Array,
    ) -> None:
        devs = model.triangle.devs
        steps = len(devs) - 1
        self.last = model.triangle.last(model.value)
        self.denominators = bases
        self.variance = variance
        # Row k marks the steps that are still to come at age k.
        to_come = np.triu(np.ones((steps + 1, steps)))
        self.sides = np.kron(np.eye(2), to_come).reshape(2, steps + 1, -1)
        self.closing = self.sides[0] - self.sides[1]
        self.spread = np.abs(self.closing) @ variance
        step = rows["paid"].cells.dev - 1
        self.designs = {
            "paid": np.eye(2 * steps)[step],
            "incurred": np.eye(2 * steps)[steps + step],
            "gap": self.closing[rows["gap"].cells.dev],
        }
        # log ultimate = log P + beta gap + (sum Phi - beta (sum Phi - sum Psi)), with an error.
        unpaid = self.sides[0, self.last] @ variance
        beta = unpaid / np.maximum(self.spread[self.last], _ROUNDING)
        self.gradient = self.sides[0, self.last] - beta[:, None] * self.closing[self.last]
        self.process = (1 - beta) * unpaid
        self.unpaid = np.where(unpaid > 0, unpaid, 1.0)
        self.logs = logs
        self.weights = {name: own.weights[:, None] for name, own in rows.items()}
        params, self.covariance = self._posterior(
            {name: own[:, None] for name, own in logs.items()}, self.weights
        )
        mean = params["mean"][:, 0]
        of_links = (self.designs["paid"] + self.designs["incurred"]).sum(axis=0) / variance
        samples = {
            name: Sample(
                column=own.column,
                cells=own.cells,
                response=own.response,
                mean=own.response - logs[name] + self.designs[name] @ mean,
                variance=np.abs(self.designs[name]) @ variance,
                scale=np.ones(len(own.cells)),
                design=self.designs[name],
                groups=None if name == "gap" else step,
                penalty=np.diag(of_links) if name == "gap" else None,
                cumulative=True,
                transform="log",
                recursive=True,
                auxiliary=True,
            )
            for name, own in rows.items()
            if len(own.cells)
        }
        labels = [f"{side} {a}-{b}" for side in ("paid", "incurred") for a, b in pairwise(devs)]
        estimates = {
            "mean": pd.Series(mean, labels),
            "variance": pd.Series(variance, labels),
            "loading": params["loading"][:, 0],
        }
        super().__init__(model, samples, estimates)
        self.columns = {model.value: "total", model.incurred: "incurred"}
        self.held = {"_held_variance": variance}

    def _posterior(self, logs: Params, weights: Params) -> tuple[Params, Array]:
        """Return the parameters, and the covariance of the means by replicate."""
        precision: Array = np.zeros(1)
        score: Array = np.zeros(1)
        for name, values in logs.items():
            design = self.designs[name]
            weight = weights[name] / (np.abs(design) @ self.variance)[:, None]
            score = score + design.T @ (weight * values)
            if name == "gap":
                precision = precision + (design.T * weight.T[:, None]) @ design
            else:
                precision = precision + (weight.T @ design)[:, None] * np.eye(design.shape[1])
        covariance = np.linalg.inv(precision)
        mean = (covariance @ score.T[..., None])[..., 0].T
        # Doubt about the means raises log E[ultimate] by half of its variance. The loading spreads
        # that over the steps to come, in proportion to sigma^2.
        doubt = (self.gradient @ covariance * self.gradient).sum(axis=2)
        return {"mean": mean, "loading": (doubt / 2 / self.unpaid).T}, covariance

    def refit(self, batch: Batch) -> Params:
        logs, weights = {}, {}
        for name, sample in self.samples.items():
            base = batch.cumulative(*self.denominators[name])
            offset = (sample.response - self.logs[name])[:, None] if base is None else np.log(base)
            logs[name] = batch.response(name) - offset
            weights[name] = self.weights[name] if (own := batch.weights(name)) is None else own
        params = self._posterior(logs, weights)[0]
        # A replicate is itself a draw of the means, and needs no loading for their doubt.
        return params if batch.rng is None else params | {"loading": 0 * params["loading"]}

    def step(
        self, params: Params, dev: int, origins: Array | slice, before: Values, noise: Noise
    ) -> Values:
        if dev == 0:
            # The first payments are taken as given, and the first gap is drawn.
            paid = self.triangle.to_array(self.model.value)[origins, :1]
            log_incurred = np.log(paid) + self.closing[0] @ params["mean"]
            return [paid, noise.log(log_incurred, self.spread[0], sample="incurred")]
        paid, incurred = before
        phi, psi = params["mean"][dev - 1 :: len(self.variance) // 2]
        sigma2, tau2 = self.variance[dev - 1 :: len(self.variance) // 2]
        # Each ratio takes its variance's share of what is unexpected in the gap.
        surprise = np.log(incurred / paid) - self.closing[dev - 1] @ params["mean"]
        share = sigma2 / self.spread[dev - 1]
        loading = sigma2 * params["loading"][origins] * (dev > self.last[origins, None])
        log_paid = np.log(paid) + loading + phi + share * surprise
        following = noise.log(log_paid, sigma2 * (1 - share), sample="paid")
        surprise = surprise - (np.log(following / paid) - loading - phi)
        share = tau2 / (tau2 + self.spread[dev])
        log_incurred = np.log(incurred) + loading + psi - share * surprise
        return [following, noise.log(log_incurred, tau2 * (1 - share), sample="incurred")]

    def draw(self, state: State, cells: Cells, noise: Noise) -> Flows:
        if noise.law is not None or cells is not self.future:
            return super().draw(state, cells, noise)
        # The law is not linear, so a chain of one-step means would not give the forecast.
        start = self.last[cells.origin]
        paid, incurred = (state.latest[column][cells.origin] for column in self.columns)
        surprise = np.log(incurred / paid) - (self.closing @ state.params["mean"])[start]
        means = self.sides @ state.params["mean"]
        variances = self.sides @ self.variance[:, None]
        loading = state.params["loading"][cells.origin]

        def expected(dev: Array) -> Array:
            mean = means[:, start] - means[:, dev]
            variance = variances[:, start] - variances[:, dev]
            share = variance / self.spread[start, None]
            growth = mean + share * [surprise, -surprise] + variance * (1 - share) / 2
            return np.array([paid, incurred]) * np.exp(growth + variance[0] * loading)

        return self.named(list(expected(cells.dev) - expected(cells.dev - 1)))

    @cached_property
    def past(self) -> Cells:
        """The cells from which on an origin's values are positive, if there is a value to start."""
        lowest = np.minimum(*(self.triangle.to_array(column) for column in self.columns))
        usable = ~np.logical_or.accumulate(lowest[:, ::-1] <= 0, axis=1)[:, ::-1]
        started = np.logical_or.accumulate(usable & (lowest > 0), axis=1)
        observed = np.arange(lowest.shape[1]) <= self.last[:, None]
        return self.triangle.cells(np.c_[started[:, :1], started[:, :-1]] & observed)

    def caveat(self, scheme: str) -> str | None:
        if (ratios := int(self.designs["paid"].sum(axis=0).max())) >= 9:
            return None
        return (
            f"No variance rests on more than {ratios} link ratios, and the bootstrap takes them as "
            "known. On so few, a 90% range may hold only 80% of outcomes; see gr.coverage."
        )

    def variances(self) -> dict[str, Variances]:
        latest = self.state.latest[self.model.value]
        ultimate = (latest + self.future.by_origin @ self.forecast["total"])[:, 0]
        # Cov(U[i], U[k]) = E U[i] E U[k] (exp(Cov(log U[i], log U[k])) - 1)
        of_logs = np.diag(self.process) + self.gradient @ self.covariance[0] @ self.gradient.T
        whole = np.outer(ultimate, ultimate) * np.expm1(of_logs)
        process = ultimate**2 * np.expm1(self.process)
        process = np.r_[process, process.sum()]
        return {"total": Variances(process, np.r_[np.diag(whole), whole.sum()] - process)}

    @cached_property
    def regressions(self) -> dict[str, Results]:
        from statsmodels.regression.linear_model import WLS

        design = np.vstack(list(self.designs.values()))
        weights = np.vstack(list(self.weights.values()))[:, 0] / (np.abs(design) @ self.variance)
        exog = pd.DataFrame(design, columns=self.labelled(self.state)[0][: design.shape[1]])
        model = WLS(np.concatenate(list(self.logs.values())), exog, weights)
        return {"ratios and gaps": model.fit(cov_type="fixed scale")}
