"""Checks of a model's law: every feature that draws from it must draw the same thing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special, stats

from glmreserve.analysis.checks.subject import (
    ERRORS,
    Estimate,
    Finding,
    NotApplicable,
    Subject,
    agreement,
    equality,
    mean_of,
    spread_of,
    worst,
)
from glmreserve.arrays import Array
from glmreserve.contract.generation import check_declared, given_the_past, level_before
from glmreserve.contract.method import Method
from glmreserve.contract.state import TOTAL
from glmreserve.data.limits import MAX_DESIGN_ENTRIES
from glmreserve.errors import ModelError
from glmreserve.regression.correlation.structures import (
    CalendarAR1,
    CalendarExchangeable,
    Independence,
    OriginExchangeable,
)
from glmreserve.regression.sample import Sample
from glmreserve.resampling.plan import METHODS, Plan
from glmreserve.resampling.probes import check_refit
from glmreserve.resampling.run import Run
from glmreserve.results.seeds import stream
from glmreserve.results.synthetic import own_noise


def _plan(n: int, **options: object) -> Plan:
    return replace(Plan(n, progress=False), **options)  # type: ignore[arg-type]


def _process_only(subject: Subject, **options: object) -> Array:
    return subject.totals(_plan(subject.n, parameter=False, **options))


def _simulated(subject: Subject, sample: Sample) -> Array:
    """Draw a sample's increments as `simulate` does, each from the observed values before it."""
    method, cells = subject.method, sample.cells
    noise = own_noise(method, cells, subject.n, stream(subject.seed))
    return given_the_past(method, cells, method.columns[sample.column], noise)


def _standardised(subject: Subject, name: str) -> Array:
    """Return the simulated responses less their fitted means, over their standard deviations."""
    check_declared(subject.method, name)
    sample = subject.method.samples[name]
    amounts = _simulated(subject, sample) + level_before(subject.method, sample)[:, None]
    responses = np.log(amounts) if sample.transform == "log" else amounts
    varied = sample.sd > 0
    return (responses - sample.mean[:, None])[varied] / sample.sd[varied, None]


def _stated(method: Method) -> list[str]:
    """Return the samples that the law must agree with."""
    return [
        name
        for name, sample in method.samples.items()
        if not sample.auxiliary
        and sample.sd.any()
        and method.columns[sample.column] in method.forecast
    ]


def simulated_moments(subject: Subject) -> Finding:
    method, findings = subject.method, []
    for name in _stated(method):
        errors = _standardised(subject, name)
        for half, rows in zip(("first", "second"), np.array_split(errors, 2)):
            what = f"In the {half} half of sample {name!r}, the standardised errors'"
            findings.append(agreement(mean_of(rows.mean(axis=0)), Estimate(0), f"{what} mean"))
            squares = mean_of((rows**2).mean(axis=0))
            findings.append(agreement(squares, Estimate(1), f"{what} mean square"))
    if not findings:
        sample = method.samples[method.lead]
        means = given_the_past(method, sample.cells, method.columns[sample.column])
        sums = mean_of(_simulated(subject, sample).sum(axis=0))
        findings.append(agreement(sums, Estimate(means.sum()), "The mean sum of the increments"))
    return worst(findings)


def simulated_correlation(subject: Subject) -> Finding:
    method = subject.method
    if method.lead not in _stated(method):
        raise NotApplicable("no sample states the law of the reserved column")
    sample = method.samples[method.lead]
    cells = sample.cells[sample.sd > 0]
    if len(cells) ** 2 > MAX_DESIGN_ENTRIES:
        raise NotApplicable(f"{len(cells):,} cells have too many pairs; check a smaller triangle")
    ranks = stats.rankdata(_standardised(subject, method.lead), axis=1)
    scores = special.ndtri((ranks - 0.5) / subject.n)
    scores = (scores - scores.mean(axis=1, keepdims=True)) / np.maximum(
        scores.std(axis=1, keepdims=True), 1e-9
    )
    identity = np.eye(len(cells))
    stated = (method.correlation or Independence()).power(cells, 1) @ identity
    findings = []
    for where, shared in (
        ("diagonal", CalendarExchangeable(0.5)),
        ("origin", OriginExchangeable(0.5)),
    ):
        pairs = (shared.power(cells, 1) @ identity > 0.25) & (identity == 0)
        if pairs.any():
            products = (scores * (pairs @ scores)).sum(axis=0) / pairs.sum()
            wanted = Estimate(stated[pairs].mean())
            findings.append(
                agreement(mean_of(products), wanted, f"The correlation within a {where}")
            )
    return worst(findings)


def reproducible(subject: Subject) -> Finding:
    first, second = (Run(subject.method, _plan(5), subject.seed).draws[TOTAL] for _ in range(2))
    return equality(first, second, "The draws from one seed", 1e-9)


def _has_residuals(method: Method) -> bool:
    """Whether the residual scheme has any to resample, as a single diagonal has not."""
    return all(own.informative.any() or not own.sd.any() for own in method.samples.values())


def _schemes(method: Method) -> list[str]:
    schemes = [scheme for scheme in METHODS if scheme != "residual" or _has_residuals(method)]
    try:
        check_refit(method, weighted=method.correlation is None)
    except ModelError:
        return [scheme for scheme in schemes if scheme != "pairs"]
    return schemes


def centred(subject: Subject) -> Finding:
    findings, reserve = [], subject.fit.total["reserve"]
    for scheme in _schemes(subject.method):
        totals = subject.totals(_plan(subject.refits, method=scheme))
        low, median, high = np.quantile(totals, [0.16, 0.5, 0.84])
        # Half a standard deviation allows for skewness; a median's own error is 1.25 sd / sqrt(n).
        tolerance = (high - low) / 2 * (0.5 + ERRORS * 1.25 / np.sqrt(len(totals)))
        detail = f"The {scheme} scheme's median is {median:,.4g}, and the fit {reserve:,.4g}."
        findings.append(Finding(abs(median - reserve), tolerance + 1e-9 * abs(reserve), detail))
    return worst(findings)


def laws_agree(subject: Subject) -> Finding:
    def variance(**options: object) -> Estimate:
        totals = _process_only(subject, **options)
        return mean_of((totals - totals.mean()) ** 2)

    own, reserve = variance(), Estimate(subject.fit.total["reserve"])
    findings = [
        agreement(mean_of(_process_only(subject)), reserve, "The mean of process error alone")
    ]
    for law in ("gamma", "normal"):
        findings.append(agreement(variance(process=law), own, f"The {law} law's process variance"))
    if not np.isnan(formula := subject.fit.total["process_se"]):
        findings.append(agreement(own, Estimate(formula**2), "Process variance, and its formula"))
    return worst(findings)


def schemes_agree(subject: Subject) -> Finding:
    def process_error(scheme: str) -> Estimate:
        run, method = subject.run(_plan(subject.refits, method=scheme)), subject.method
        errors = run.draws[TOTAL].sum(axis=0) - np.sum(method.parts[TOTAL].opening)
        for rows, state in run.states():
            errors[rows] -= method.expected(state).expected[TOTAL].sum(axis=0)
        return spread_of(errors)

    if not _has_residuals(subject.method):
        raise NotApplicable("the fit leaves no residuals")
    # The pairs and wild schemes do not draw from the fitted variance, so they need not agree.
    what = "The range of process error, by the residual and the parametric scheme"
    return agreement(process_error("residual"), process_error("parametric"), what)


def little_correlation(subject: Subject) -> Finding:
    findings = []
    for what, plan in (
        ("process error", _plan(subject.n, parameter=False)),
        ("the reserve", _plan(subject.refits, method=subject.method.scheme)),
    ):
        independent = (
            plan
            if subject.method.correlation is None
            else replace(plan, correlation=Independence())
        )
        nearly = replace(plan, correlation=CalendarAR1(1e-6))
        found = spread_of(subject.totals(nearly))
        wanted = spread_of(subject.totals(independent))
        findings.append(agreement(found, wanted, f"The range of {what}, at rho near 0 and without"))
    return worst(findings)


def correlation_widens(subject: Subject) -> Finding:
    if len(subject.method.future) < 6 or not np.ptp(_process_only(subject)):
        raise NotApplicable("the future has too few random cells")
    narrow = spread_of(_process_only(subject, correlation=CalendarAR1(1e-6)))
    wide = spread_of(_process_only(subject, correlation=CalendarAR1(0.8)))
    detail = (
        f"Process error has a range of {wide.value:,.4g} at rho 0.8, and {narrow.value:,.4g} at 0."
    )
    return Finding(narrow.value + 3 * np.hypot(narrow.error, wide.error), wide.value, detail)


def one_year(subject: Subject) -> Finding:
    method = subject.method
    if method.unforecast:
        raise NotApplicable("the model reads a column that it does not forecast")
    n = subject.refits if method.batched and subject.run(_plan(2, horizon=1)).is_quick else 50
    short = subject.totals(_plan(n, horizon=1))
    full = subject.totals(_plan(subject.refits, method=method.scheme))
    narrow, wide = spread_of(short), spread_of(full)
    error = ERRORS * np.hypot(narrow.error, wide.error)
    shift = np.median(short) - np.median(full)
    ranges = f"The range is {narrow.value:,.4g} at one year, and {wide.value:,.4g} to ultimate."
    return worst(
        [
            Finding(narrow.value, wide.value * (1 + 1e-9) + error, ranges),
            Finding(
                abs(shift), wide.value / 4 + error, f"At one year the median moves by {shift:,.4g}."
            ),
        ]
    )
