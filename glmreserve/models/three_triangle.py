"""The three-triangle model: reported claims, their payments, and the amounts paid."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, Notes, check_choice, check_count
from glmreserve.models.chain_ladder import ChainLadder
from glmreserve.models.counts import CountFit, CountModel, convolve, deconvolve
from glmreserve.models.three_triangle_repair import (
    note_repairs,
    payment_law,
    repaired_rates,
    repaired_squares,
)
from glmreserve.regression.irls import Counter, Params
from glmreserve.regression.laws import poisson
from glmreserve.results.contract import Flows
from glmreserve.results.noise import OWN_LAW, Noise, uncounted
from glmreserve.results.pseudo import PseudoData


class ThreeTriangle(CountModel):
    r"""Reserves from reported counts N, payment counts R and paid amounts X.

    .. math:: E N_{ij} = \theta_i \beta_j, \quad E R_{ij} = \theta_i \sum_l \beta_{j-l} \pi_l,
        \quad E X_{ij} = \theta_i \nu_i \sum_l \beta_{j-l} \pi_l \mu_l

    A claim gives a Poisson number of payments at each delay l. Only the process error has a
    formula; `gr.bootstrap` gives the rest. Inadmissible estimates are repaired; see `notes`.

    Parameters
    ----------
    triangle : Triangle
    reported, payments, paid : str
        The three columns.
    severity : {"payment", "reporting"}
        Whether the size of a payment varies with the payment delay or the reporting delay.
    max_delay : int, optional
        No payment comes later than this many periods after the report. It moves the reserve.
    simulation : {"unbiased", "published"}
        The paper's bootstrap draws counts around their own chain ladder, which puts the mean
        IBNR off its estimate; the default draws them around :math:`\theta_i \beta_j`.
    exclude : Exclude or list of (origin, dev), optional
    tail : bool
        Whether payments past the last age count.

    References
    ----------
    Martínez-Miranda, Nielsen and Wüthrich (2012), Statistical modelling and forecasting of
    outstanding liabilities in non-life insurance, SORT 36.

    Examples
    --------
    >>> res = gr.ThreeTriangle(gr.datasets.load("three_triangles"), max_delay=11).fit()
    >>> {name: round(part.total["reserve"]) for name, part in res.parts.items()}
    {'rbns': 12279427, 'ibnr': 1599504}
    """

    def __init__(
        self,
        triangle: Triangle,
        *,
        reported: str = "reported_counts",
        payments: str = "payment_counts",
        paid: str = "paid",
        severity: str = "payment",
        max_delay: int | None = None,
        simulation: str = "unbiased",
        exclude: Any = None,
        tail: bool = True,
    ) -> None:
        super().__init__(triangle, paid, reported, simulation, exclude, tail)
        check_choice("severity", severity, ("payment", "reporting"))
        if max_delay is not None:
            check_count("max_delay", max_delay)
        self.payments, self.severity, self.max_delay = (
            triangle.column(payments),
            severity,
            max_delay,
        )

    def fit(self) -> ThreeTriangleFit:
        """Fit the three chain ladders and the delays, and return the results."""
        notes, columns = (
            Notes(),
            {"paid": self.value, "reported": self.reported, "payments": self.payments},
        )
        return ThreeTriangleFit(self, self._chain_ladders(columns, notes), notes)


class ThreeTriangleFit(CountFit):
    """The results of `ThreeTriangle`.

    A claim reported at age j pays size[j] * w[l] at delay l, with second moment
    square[j] * v[l]. One factor of each pair is trivial, as `severity` says.
    """

    def __init__(self, model: ThreeTriangle, ladders: dict[str, ChainLadder], notes: Notes) -> None:
        ages, origins = model.triangle.shape[1], model.triangle.origins
        data = self._prepare(
            model, ladders, min(ages - 1, ages if model.max_delay is None else model.max_delay)
        )
        self._by_payment = model.severity == "payment"
        sound = np.all([own.observed.sum(axis=(1, 2)) > 0 for own in ladders.values()], axis=0)
        if not sound.any():
            raise DataError("No origin has reported claims, payments and a positive amount paid.")
        self._base = int(np.argmax(sound))
        with np.errstate(all="ignore"):
            found = {name: values[:, 0] for name, values in self.refit(data).items()}
        devs = None if self._by_payment else model.triangle.devs
        self._no_variance = note_repairs(found, devs, self._longest, notes)
        shown = dict.fromkeys(("count level", "inflation"), origins) | {
            "count pattern": model.triangle.devs
        }
        shown |= dict.fromkeys(("pi", "w", "v"), self._delay_index)
        shown |= {} if self._by_payment else dict.fromkeys(("size", "square"), model.triangle.devs)
        volume, beta = found["count level"], found["count pattern"]
        super().__init__(
            model,
            samples=data.samples,
            regressions=self._chain_ladder_fits()
            | {
                "payment delay": ladders["payments"].delay_regression(volume, beta),
                "amount delay": ladders["paid"].delay_regression(volume * found["inflation"], beta),
            },
            estimates=found
            | {name: pd.Series(found[name], index) for name, index in shown.items()},
            notes=notes,
        )

    def refit(self, data: PseudoData) -> Params:
        tables = {role: own.table(data) for role, own in self._ladders.items()}
        claims = tables["reported"] if data.restart else self._ladders["reported"].observed
        weights = {role: own.weights(data) for role, own in self._ladders.items()}
        return self._estimate(tables, weights, data.count) | {"claims": self._past.of(claims)}

    def _estimate(self, tables: Flows, weights: Flows, count: Counter) -> Params:
        ultimate = {
            role: own.effects(tables[role], weights[role])[0] for role, own in self._ladders.items()
        }
        alpha, first, second = (
            ultimate[role] / ultimate[role][self._base] for role in self._ladders
        )
        theta = (first + second) / 2
        nu = divide(alpha, theta)

        def pattern(role: str, level: Array) -> Array:
            return divide(
                (weights[role] * tables[role]).sum(0), (weights[role] * level[:, None]).sum(0)
            )

        beta, gamma = pattern("reported", theta), pattern("paid", alpha)
        squares = divide(
            (tables["paid"] - alpha[:, None] * gamma) ** 2, np.abs(alpha * nu)[:, None]
        )
        rows = self._ladders["paid"].mask.sum(axis=0)
        sigma2 = divide((weights["paid"] * squares).sum(axis=0), rows[:, None] - 1)
        for age in np.flatnonzero(rows[1:] < 2) + 1:
            sigma2[age] = sigma2[age - 1]
        allowed = (np.arange(len(beta)) <= self._longest)[:, None]
        raw = deconvolve(beta, pattern("payments", theta))
        pi = repaired_rates(raw * allowed)
        count("had a negative payment rate, repaired", (raw * allowed < 0).any(axis=0))
        if self._by_payment:
            w = deconvolve(beta, gamma) * allowed
            severity = self._moments_of(
                "w", "v", w, (deconvolve(beta, sigma2) - w**2) * allowed, count
            )
            severity |= dict.fromkeys(("size", "square"), np.ones((len(beta), 1)))
        else:
            if self._is_fitted:
                # Sizes divide by the reporting pattern, which late on rests on a claim or two.
                floor = self._best["count pattern"] / 2
                count(
                    "had a reporting share raised to half its estimate", (beta < floor).any(axis=0)
                )
                beta = np.maximum(beta, floor) * (floor > 0)
            size = divide(deconvolve(pi, gamma), beta)
            square = divide(deconvolve(pi, sigma2 - convolve(pi**2, beta * size**2)), beta)
            severity = self._moments_of("size", "square", size, square, count) | {"w": pi, "v": pi}
        seen = {
            "raw pi": raw,
            "reported ultimate": ultimate["reported"],
            "payments ultimate": ultimate["payments"],
        }
        return (
            {"count level": theta, "count pattern": beta, "inflation": nu, "pi": pi}
            | severity
            | seen
        )

    def _moments_of(
        self, first: str, second: str, mean: Array, raw: Array, count: Counter
    ) -> Params:
        square = repaired_squares(raw, mean)
        count("had a negative mean amount, kept as recoveries", (mean < 0).any(axis=0))
        count(
            "had a second moment of zero or less, repaired", ((raw <= 0) & (mean != 0)).any(axis=0)
        )
        if np.isnan(square).any() and self._is_fitted:
            count("had no second moment, and keep the fitted one", np.isnan(square).any(axis=0))
            square = np.where(np.isnan(square), self._best[second], square)
        return {first: mean, second: square, "raw square": raw}

    def draw_params(self, data: PseudoData) -> Params:
        self._need_variance()
        assert data.rng is not None
        best, reported, past = self._best, self._ladders["reported"], self._past
        tables = {role: np.zeros((*past.grid.shape, data.size)) for role in ("payments", "paid")}
        drawn = self._payments(best, past, past, best["claims"], data.rng, data.size)
        for table, values in zip(tables.values(), drawn):
            table[past.origin, past.dev] = values
        weights = {role: own.weights(data) for role, own in self._ladders.items()}
        params = self._estimate(tables | {"reported": reported.observed}, weights, data.count)
        level, pattern = best["count level"], best["count pattern"]
        if self._published:
            level, pattern = reported.effects(reported.observed)
        rates = level[:, None] * pattern * reported.mask[..., None]
        counts = poisson(np.broadcast_to(rates, tables["paid"].shape), data.rng)
        params["count level"], params["count pattern"] = reported.effects(counts)
        return params

    def _payments(
        self,
        params: Params,
        source: Cells,
        target: Cells,
        claims: Array,
        rng: Any,
        size: int,
        count: Counter = uncounted,
    ) -> tuple[Array, Array]:
        """Draw the numbers and amounts of the claims' payments that land in the target cells."""
        number, amount = np.zeros((2, len(target), size))
        ages = slice(0, 1) if self._by_payment else slice(None)
        for delay, rows, lands in self._landings(source, target, claims.any(axis=1)):
            w, v = (
                params["size"][ages] * params["w"][delay],
                params["square"][ages] * params["v"][delay],
            )
            rate, mean, spread = payment_law(params["pi"][delay], w, v)
            count(
                "had a second moment below the squared mean, and pay constant sizes",
                (rate > params["pi"][delay]).any(axis=0),
            )
            at = slice(None) if self._by_payment else source.dev[rows]
            payments = poisson(
                np.broadcast_to(np.maximum(claims[rows], 0) * rate[at], (len(rows), size)), rng
            )
            number[lands] += payments
            amount[lands] += rng.standard_gamma(payments / spread[at]) * (mean * spread)[at]
        return number, amount * params["inflation"][target.origin]

    def project(self, params: Params, noise: Noise) -> Flows:
        future, claims, parts, payments = self._future, self._claims(params), {}, np.zeros((1, 1))
        nu, (coming, expected) = params["inflation"][future.origin], claims["ibnr"]
        if noise.law is not None:
            self._need_variance()
        if noise.law == OWN_LAW:
            assert noise.rng is not None
            reported = poisson(
                np.broadcast_to(np.maximum(expected, 0), (len(coming), noise.size)), noise.rng
            )
            for part, (cells, number) in (claims | {"ibnr": (coming, reported)}).items():
                made, parts[part] = self._payments(
                    params, cells, future, number, noise.rng, noise.size, noise.count
                )
                payments = payments + made
            return self._assembled(parts, reported) | {"payments": payments}
        for part, (cells, number) in claims.items():
            size, square = params["size"][cells.dev], params["square"][cells.dev]
            parts[part] = nu * self._delayed(cells, future, number * size, params["w"])
            payments = payments + self._delayed(cells, future, number, params["pi"])
            if noise.law is not None:
                variance = self._delayed(cells, future, np.abs(number) * square, params["v"])
                if part == "ibnr":
                    variance = variance + self._delayed(
                        cells, future, np.abs(number) * size**2, params["w"] ** 2
                    )
                parts[part] = noise(parts[part], nu**2 * variance, sample="paid", stream=part)
        return self._assembled(parts, expected) | {"payments": payments}

    def _process_variance(self, part: str, cells: Cells, claims: Array) -> Array:
        best = self._best
        each = best["square"][cells.dev] * self._future_share(cells, best["v"])
        if part == "ibnr":
            each += (best["size"][cells.dev] * self._future_share(cells, best["w"])) ** 2
        return best["inflation"][cells.origin] ** 2 * claims * each

    @property
    def delays(self) -> pd.DataFrame:
        """By delay: payments per claim as estimated and as repaired, and the size of a payment.

        With ``severity="reporting"``, the sizes are those of that reporting delay.
        """
        best = {name: values[:, 0] for name, values in self._best.items()}
        mean, square = best["size"], best["square"]
        if self._by_payment:
            mean, square = (
                divide(best["w"], best["pi"], np.nan),
                divide(best["v"], best["pi"], np.nan),
            )
        columns = {
            "estimate": best["raw pi"],
            "payments": best["pi"],
            "mean": mean,
            "root_mean_square": square**0.5,
        }
        negative = (best["raw pi"] < 0) | (mean < 0)
        return pd.DataFrame(columns | {"negative": negative}, self._delay_index, copy=True)

    @property
    def early_warnings(self) -> pd.DataFrame:
        """By origin: two estimates of volume and their gap, inflation, and payments per claim.

        The last column counts the negative delay estimates that bear on the origin's reserve.
        """
        claims, payments = (
            self._best[f"{role} ultimate"][:, 0] for role in ("reported", "payments")
        )
        first, second = claims / claims[self._base], payments / payments[self._base]
        bearing = np.zeros(len(claims), dtype=int)
        negative = self.delays["negative"].to_numpy()
        for delay, rows, _ in self._landings(
            self._past, self._future, self._best["claims"][:, 0] > 0
        ):
            bearing[np.unique(self._past.origin[rows])] += negative[delay]
        columns = {
            "volume_reported": first,
            "volume_payments": second,
            "gap": divide(second, first, np.nan) - 1,
            "inflation": self._best["inflation"][:, 0],
            "payments_per_claim": divide(payments, claims, np.nan),
            "negative_delays": bearing,
        }
        return pd.DataFrame(columns, self.triangle.origins, copy=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Early warnings": self.early_warnings, "Delays": self.delays}
