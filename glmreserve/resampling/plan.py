"""A bootstrap's options, checked against the fit and with the model's defaults filled in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from glmreserve.arrays import Array
from glmreserve.data.limits import MAX_DRAWS, MAX_REPLICATES
from glmreserve.errors import ModelError, Notes, check_choice, check_count
from glmreserve.regression.laws import LAWS
from glmreserve.regression.residuals import check_kind
from glmreserve.regression.rho import settled
from glmreserve.regression.structures import Independence
from glmreserve.regression.unstructured import as_structure
from glmreserve.results.fit import Fit
from glmreserve.results.noise import OWN_LAW

METHODS = ("residual", "pairs", "parametric")


@dataclass(frozen=True)
class Plan:
    """The arguments of `bootstrap`, and three that tie several runs together.

    `aligned` draws by position in the grid, so that fits with different rows share their random
    numbers. `pool_cells` gives every line the same pool of cells, and `line` its own process error.
    """

    n: int
    method: Any = None
    residual: Any = None
    law: str | None = None
    conditional: bool = True
    parameter: bool = True
    process: Any = True
    correlation: Any = None
    correlate: str = "both"
    dispersion: Any = None
    horizon: int | None = None
    n_jobs: int = 1
    progress: bool | None = None
    aligned: bool = False
    pool_cells: tuple[Array, ...] | None = None
    line: int = 0

    def for_fit(self, fit: Fit, notes: Notes) -> Plan:
        if not isinstance(fit, Fit):
            raise ModelError(
                "Expected a fitted model, such as gr.ODP(triangle).fit(), not a "
                f"{type(fit).__name__}."
            )
        if fit._discounts is not None or fit._part != "total":
            raise ModelError(
                "Bootstrap the whole fit; the simulation has `parts` and `discount` too."
            )
        self._check_options(fit)
        implied = "residual" if self.residual and self.process != "residual" else None
        method = self.method or implied or ("parametric" if self.law else fit.scheme)
        check_choice("method", method, METHODS)
        uses_pool = method == "residual" or self.process == "residual"
        if self.residual and not uses_pool:
            raise ModelError(f"residual= goes with method='residual', not {method!r}.")
        if self.law and method != "parametric":
            raise ModelError(f"law= goes with method='parametric', not {method!r}; see process=.")
        if not self.conditional and (method == "pairs" or not fit.recursive):
            raise ModelError(
                "conditional=False is for the residual and parametric schemes of recursive "
                "models, such as Mack, Munich and Schnieper."
            )
        residual = (self.residual or "pearson") if uses_pool else None
        if residual:
            check_kind(list(fit.samples.values()), residual)
        correlation = self._correlation(fit, method, notes)
        process = fit.process_law if self.process is True else self.process or None
        correlated = correlation is not None and self.correlate == "both"
        if process == OWN_LAW and (correlated or self.dispersion is not None):
            process = "gamma"
        return replace(
            self, method=method, residual=residual, process=process, correlation=correlation
        )

    def _check_options(self, fit: Fit) -> None:
        check_count("The number of replicates", self.n, 2)
        most = min(MAX_REPLICATES, MAX_DRAWS // (fit.triangle.shape[0] * len(fit._bases)))
        if self.n > most:
            raise ModelError(f"{self.n:,} replicates are past the limit of {most:,} for this fit.")
        check_choice("law", self.law, (None, *LAWS))
        check_choice("process", self.process, (True, False, *LAWS, "residual"))
        check_choice("correlate", self.correlate, ("both", "past"))
        for name in ("conditional", "parameter"):
            check_choice(name, getattr(self, name), (True, False))
        if not self.parameter and not self.process:
            raise ModelError("With parameter=False and process=False there is nothing to draw.")
        if self.horizon is not None:
            check_count("horizon", self.horizon, 1)
        if self.n_jobs != -1:
            check_count("n_jobs (or -1 for all cores)", self.n_jobs, 1)

    def _correlation(self, fit: Fit, method: str, notes: Notes) -> Any:
        structure = fit.correlation if self.correlation is None else as_structure(self.correlation)
        if structure is None or structure == Independence():
            return None
        if method == "pairs" and self.correlation is not None:
            raise ModelError(
                "correlation= goes with method='residual' or 'parametric', not 'pairs'."
            )
        return settled(structure, next(iter(fit.samples.values())), notes)

    def settings(self) -> dict[str, Any]:
        scheme = self.method
        if self.method == "residual":
            scheme += f" ({self.residual} residuals, centred and scaled)"
        if self.method == "parametric":
            scheme += f" ({self.law or 'the law of the model'})"
        process = "the law of the model" if self.process == OWN_LAW else self.process
        correlated = "past and future" if self.correlate == "both" else "past only"
        settings = {
            "replicates": f"{self.n:,}",
            "scheme": scheme + ("" if self.conditional else ", unconditional"),
            "process error": process or "none",
            "copula": self.correlation and f"{self.correlation!r}, {correlated}",
            "dispersion by": self.dispersion,
            "horizon": self.horizon and f"{self.horizon} year(s), then reserved again",
        }
        if not self.parameter:
            settings["scheme"] = "none: parameters stay as fitted"
        return {name: value for name, value in settings.items() if value is not None}
