"""A bootstrap's options, checked against the fit and with the model's defaults filled in."""

from __future__ import annotations

from dataclasses import dataclass, replace

from glmreserve.arrays import Array
from glmreserve.contract.method import Method
from glmreserve.contract.noise import OWN_LAW
from glmreserve.data.grid import AXES
from glmreserve.data.limits import MAX_DRAWS, MAX_REPLICATES
from glmreserve.errors import ModelError, Notes, check_choice, check_count
from glmreserve.regression.correlation.rho import settled
from glmreserve.regression.correlation.structures import Independence, Structure
from glmreserve.regression.correlation.unstructured import CorrelationLike, as_structure
from glmreserve.regression.laws import LAWS
from glmreserve.regression.residuals import check_kind
from glmreserve.resampling.common import Common
from glmreserve.resampling.coupling import Coupling
from glmreserve.resampling.dispersion import Groups
from glmreserve.resampling.stability import deciding_samples, fragile_sum, rejects_one_dispersion

METHODS = ("residual", "pairs", "parametric", "wild")


@dataclass(frozen=True)
class Plan:
    """The arguments of `bootstrap`, and six that the library sets.

    `bounded` gives a cell with a negative mean the long tail of a positive one, and not its mirror.
    `aligned` draws by position in the grid, so that fits with different rows share their random
    numbers. `pool_cells` gives every line the same pool of cells, and `coupling` ties its other
    draws to theirs. `common` keeps aligned draws for the next run. A run that is not `judged` is
    not set against the fit's formula.
    """

    n: int
    method: str | None = None
    residual: str | None = None
    law: str | None = None
    cluster: str | None = None
    conditional: bool = True
    parameter: bool = True
    process: bool | str | None = True
    correlation: CorrelationLike | None = None
    correlate: str = "both"
    dispersion: Groups | None = None
    horizon: int | None = None
    n_jobs: int = 1
    progress: bool | None = None
    bounded: bool = False
    aligned: bool = False
    pool_cells: tuple[Array, ...] | None = None
    coupling: Coupling | None = None
    common: Common | None = None
    judged: bool = True

    @property
    def structure(self) -> Structure | None:
        """The correlation, once `for_method` has settled it."""
        return self.correlation if isinstance(self.correlation, Structure) else None

    @property
    def process_law(self) -> str | None:
        """The law of process error, once `for_method` has settled it."""
        return self.process if isinstance(self.process, str) else None

    @property
    def follows_own_law(self) -> bool:
        """Whether the past is drawn just as the method states, so that its sampler may serve."""
        plain = self.dispersion is None and self.correlation is None and self.law is None
        plain = plain and self.coupling is None
        return plain and self.method == "parametric" and self.conditional

    def for_method(self, method: Method, notes: Notes) -> Plan:
        self._check_options(method)
        scheme = self._scheme(method)
        correlation = self._correlation(method, scheme, notes)
        named = self.method or self.residual or self.law or self.cluster
        is_joined = len(deciding_samples(method)) > 1
        resamples = not named and (scheme == "residual" or is_joined) and self.parameter
        if resamples and (danger := fragile_sum(method, correlation)):
            settled_plan = replace(self, correlation=correlation or self.correlation)
            return settled_plan.positive(method, danger, notes).for_method(method, notes)
        uses_pool = scheme == "residual" or self.process == "residual"
        if self.residual and not uses_pool:
            raise ModelError(f"residual= goes with method='residual', not {scheme!r}.")
        residual = (self.residual or "pearson") if uses_pool else None
        if residual:
            check_kind(list(method.samples.values()), residual)
        if self.parameter and self.process and (caveat := method.caveat(scheme)):
            notes.warn(caveat)
        cluster = self.cluster or (method.cluster if scheme == "wild" else None)
        process = method.process_law if self.process is True else self.process or None
        correlated = correlation is not None and self.correlate == "both"
        if process == OWN_LAW and (correlated or self.coupling or self.dispersion is not None):
            process = "gamma"
        return replace(
            self,
            method=scheme,
            cluster=cluster,
            residual=residual,
            process=process,
            correlation=correlation,
        )

    def positive(self, method: Method, danger: str, notes: Notes) -> Plan:
        """Return the plan with pseudo data that stay positive, and warn that it has changed."""
        pooled = [own for own in deciding_samples(method) if own.groups is None]
        by_age = self.dispersion is None and any(map(rejects_one_dispersion, pooled))
        also = ", with a dispersion for each age, since the data reject a single one" * by_age
        notes.warn(
            f"{danger} Resampled residuals could take it there, so the pseudo data are drawn from "
            f"a lognormal law instead{also}. Name a method to run that as it is."
        )
        dispersion = "dev" if by_age else self.dispersion
        return replace(
            self, method="parametric", law="lognormal", bounded=True, dispersion=dispersion
        )

    def _scheme(self, method: Method) -> str:
        if self.method:
            scheme = self.method
        elif self.residual and self.process != "residual":
            scheme = "residual"
        else:
            scheme = "parametric" if self.law else "wild" if self.cluster else method.scheme
        check_choice("method", scheme, METHODS)
        if self.law and scheme != "parametric":
            raise ModelError(f"law= goes with method='parametric', not {scheme!r}; see process=.")
        if self.cluster and scheme != "wild":
            raise ModelError(f"cluster= goes with method='wild', not {scheme!r}.")
        logged = any(sample.transform for sample in method.samples.values())
        if logged and self.law not in (None, "normal", "lognormal"):
            raise ModelError("A log response is drawn from the normal law; leave law= out.")
        if not self.conditional and (scheme in ("pairs", "wild") or not method.recursive):
            raise ModelError(
                "conditional=False is for the residual and parametric schemes of recursive "
                "models, such as Mack, Munich and Schnieper."
            )
        return scheme

    def _check_options(self, method: Method) -> None:
        check_count("The number of replicates", self.n, 2)
        most = min(MAX_REPLICATES, MAX_DRAWS // (method.triangle.shape[0] * len(method.parts)))
        if self.n > most:
            raise ModelError(f"{self.n:,} replicates are past the limit of {most:,} for this fit.")
        check_choice("law", self.law, (None, *LAWS))
        check_choice("process", self.process, (True, False, *LAWS, "residual"))
        check_choice("cluster", self.cluster, (None, *AXES))
        check_choice("correlate", self.correlate, ("both", "past"))
        for name in ("conditional", "parameter"):
            check_choice(name, getattr(self, name), (True, False))
        if not self.parameter and not self.process:
            raise ModelError("With parameter=False and process=False there is nothing to draw.")
        if self.horizon is not None:
            check_count("horizon", self.horizon, 1)
        if self.n_jobs != -1:
            check_count("n_jobs (or -1 for all cores)", self.n_jobs, 1)

    def _correlation(self, method: Method, scheme: str, notes: Notes) -> Structure | None:
        given = self.correlation
        structure = method.correlation if given is None else as_structure(given)
        if structure is None or structure == Independence():
            return None
        if scheme in ("pairs", "wild") and given is not None:
            raise ModelError(
                f"correlation= goes with method='residual' or 'parametric', not {scheme!r}."
            )
        return settled(structure, method.samples[method.lead], notes)

    def settings(self) -> dict[str, object]:
        scheme = str(self.method)
        if self.method == "wild":
            scheme += f" (by {self.cluster or 'cell'})"
        if self.method == "residual":
            scheme += f" ({self.residual} residuals, centred and scaled)"
        if self.method == "parametric":
            scheme += f" ({self.law or 'the law of the model'})"
        process = "the law of the model" if self.process == OWN_LAW else self.process
        correlated = "past and future" if self.correlate == "both" else "past only"
        settings: dict[str, object] = {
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
