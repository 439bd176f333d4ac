"""Checks of a model's estimates: what they may depend on, and that every shortcut gives them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.analysis.checks.subject import Finding, NotApplicable, Subject, equality, worst
from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.generation import every_cell, generated
from glmreserve.contract.method import Method
from glmreserve.contract.state import TOTAL, State
from glmreserve.contract.tail import settled_alike
from glmreserve.data.triangle import contents_of, triangle_of
from glmreserve.errors import DataError, ModelError, Notes
from glmreserve.resampling.horizon import EXACT, Rereserving
from glmreserve.resampling.joint import joint_groups
from glmreserve.resampling.loop import replicates
from glmreserve.resampling.probes import check_refit
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import fit_with, method_of, refitter
from glmreserve.results.seeds import stream
from glmreserve.results.synthetic import own_noise

_REFITS = 3
# Pseudo data this much calmer than the real ones need none of the repairs that only a batch makes.
_CALM = 0.2


def _reserves(fit: Fit) -> Array:
    return fit.reserves["reserve"].to_numpy()


def repeatable(subject: Subject) -> Finding:
    again = fit_with(subject.fit.model)
    return equality(_reserves(again), _reserves(subject.fit), "The reserves of two fits", 1e-9)


def units(subject: Subject) -> Finding:
    if subject.method.process_law in ("poisson", "negative_binomial"):
        raise NotApplicable("counts have no units")
    contents = contents_of(subject.fit.triangle)
    values = {name: 1000 * own for name, own in contents.values.items()}
    exposure = None if contents.exposure is None else 1000 * contents.exposure
    scaled = triangle_of(replace(contents, values=values, exposure=exposure))
    other = fit_with(subject.fit.model, triangle=scaled)
    what = "The reserves from amounts in thousandths"
    return equality(_reserves(other) / 1000, _reserves(subject.fit), what, 1e-3)


def labels(subject: Subject) -> Finding:
    contents = contents_of(subject.fit.triangle)
    origins, devs = (own.map("#{}".format) for own in (contents.grid.origins, contents.grid.devs))
    renamed = replace(contents, grid=replace(contents.grid, origins=origins, devs=devs))
    try:
        other = fit_with(subject.fit.model, triangle=triangle_of(renamed))
    except (DataError, ModelError):
        raise NotApplicable("the model's options name some labels") from None
    return equality(_reserves(other), _reserves(subject.fit), "The reserves under other labels")


def exclusion(subject: Subject) -> Finding:
    method, rule = subject.method, subject.fit.model.exclude
    if rule.highest or rule.lowest:
        raise NotApplicable("the model already leaves out ratios by rank")
    sample = method.samples[method.lead]
    ages = sample.cells.dev
    usable = np.flatnonzero((ages > 0) & (np.bincount(ages)[ages] > 2))
    if not len(usable):
        raise NotApplicable("no age can spare a row")
    cell = sample.cells[[usable[np.argmin(sample.leverage[usable])]]]
    other = fit_with(subject.fit.model, exclude=replace(rule, cells=(*rule.cells, *cell.index())))
    left = int((cell.among(other.samples[method.lead].cells) >= 0).sum())
    return Finding(left, 0, f"With {cell} excluded, the sample {'has' if left else 'lacks'} it.")


def refit_follows_the_data(subject: Subject) -> Finding:
    method = subject.method
    check_refit(method, weighted=False)
    if not method.batched:
        return Finding(0, 0, "A refit moves with the responses, and its params are complete.")
    batch = Batch(method.samples, 1)
    state = method.state_from(method.refit(batch), batch)
    what = "The reserves from a refit of the observed data"
    return equality(_expected(method, state), _expected(method, method.state), what)


def batched_refit(subject: Subject) -> Finding:
    method = subject.method
    if not method.batched:
        raise NotApplicable("the method has no batched refit")
    fit = refitter(subject.fit, **method.held)
    findings, reason = [], ""
    for kind, batch in _calm_batches(method, stream(subject.seed)).items():
        params = method.refit(batch)
        state = method.state_from(params, batch)
        for k, data in enumerate(replicates(method, batch)):
            try:
                real = method_of(fit(data))
            except (DataError, ModelError) as error:
                reason = str(error)
                continue
            expected = _expected(method, state)
            batched = expected[:, [min(k, expected.shape[1] - 1)]]
            if settled_alike(method, real):
                findings.append(equality(batched, _expected(real, real.state), f"Reserves, {kind}"))
            for name, values in params.items():
                own = real.state.params.get(name)
                if own is not None and own.shape[:-1] == values.shape[:-1]:
                    column = values[..., min(k, values.shape[-1] - 1)]
                    findings.append(equality(column, own[..., 0], f"{name!r}, {kind}"))
    if not findings:
        raise NotApplicable(f"no real fit could be made of the pseudo data. {reason.rstrip('.')}")
    return worst(findings)


def _calm_batches(method: Method, rng: np.random.Generator) -> dict[str, Batch]:
    samples = method.samples
    shapes = {name: (len(own), _REFITS) for name, own in samples.items()}
    responses = {
        name: own.response[:, None] + _CALM * own.sd[:, None] * rng.uniform(-1, 1, shapes[name])
        for name, own in samples.items()
    }
    batches = {"with other responses": Batch(samples, _REFITS, responses)}
    if method.correlation is None:
        weights: dict[str, Array] = {}
        for group in joint_groups(samples):
            shared = rng.uniform(0.5, 1.5, (len(group.cells), _REFITS))
            weights |= {name: shared[rows] for name, rows in group.rows.items()}
        batches["with case weights"] = Batch(samples, _REFITS, case_weights=weights)
    if method.recursive:
        noise = own_noise(method, every_cell(method.triangle.grid), _REFITS, rng, "gamma")
        triangles = generated(method, method.state, method.past, noise)
        batches["with other regressors"] = Batch(samples, _REFITS, triangles=triangles)
    return batches


def _expected(method: Method, state: State) -> Array:
    return method.future.by_origin @ method.flows(state, method.future)[TOTAL]


def batched_rereserve(subject: Subject) -> Finding:
    method = subject.method
    if not method.batched:
        raise NotApplicable("the method has no batched refit")
    if method.unforecast:
        raise NotApplicable("the model reads a column that it does not forecast")
    gap = Rereserving(method, 1, Notes()).gap
    return Finding(gap, EXACT, f"One year on, the two differ by {gap:.2g} of the reserve.")


def totals(subject: Subject) -> Finding:
    method = subject.method
    if (quick := method.totals(method.state)) is None:
        raise NotApplicable("the method has no shortcut to its totals")
    return worst(
        [
            equality(sums, method.future.by_origin @ method.forecast[name], f"Part {name!r}", 1e-8)
            for name, sums in quick.expected.items()
        ]
    )
