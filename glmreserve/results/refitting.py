"""From a fit back to its method, and to other fits of the same model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from glmreserve.contract.data import Data
from glmreserve.contract.method import Estimator, Method, changed
from glmreserve.errors import ModelError
from glmreserve.regression.sample import Sample
from glmreserve.results.fit import Fit
from glmreserve.results.legacy import pseudo_triangle
from glmreserve.results.reserves import standpoint_of


def method_of(res: object) -> Method:
    """Return the method of a fit, with its tail, and refuse anything that is not a fit."""
    if not isinstance(res, Fit):
        raise ModelError(
            f"Expected a fitted model, such as gr.ODP(triangle).fit(), not a {type(res).__name__}."
        )
    return standpoint_of(res).method


def whole_method(res: Fit) -> Method:
    """Return the method of a fit that is neither a part nor discounted."""
    method = method_of(res)
    if not standpoint_of(res).is_whole:
        raise ModelError(
            "That needs the whole fit, not a part or a restated one. Bootstrap the whole fit, and "
            "the simulation has `parts` and `discount` too."
        )
    return method


def fit_with(model: Estimator, **options: object) -> Fit:
    """Fit a copy of a model, with other data or options."""
    return changed(model, **options).fit()  # type: ignore[attr-defined]


def refitter(res: Fit, **options: object) -> Callable[[Data], Fit]:
    """Return the function that makes a real fit of the same model from one replicate's data."""
    model = changed(res.model, **options)
    if type(res).project is Fit.project:
        return partial(_estimated_fit, type(res), model)
    return partial(_triangle_fit, res.samples, model)


def _estimated_fit(kind: type[Fit], model: Estimator, data: Data) -> Fit:
    return kind(model, data=data)


def _triangle_fit(samples: Mapping[str, Sample], model: Estimator, data: Data) -> Fit:
    return fit_with(model, triangle=pseudo_triangle(samples, data))
