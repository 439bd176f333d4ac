"""The user's own names that a formula needs, wherever it is evaluated again."""

from __future__ import annotations

import re
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

import numpy as np
import patsy

from glmreserve.regression.statsmodels_types import StatsmodelsModel


class Namespace(dict[str, object]):
    """It can be pickled, for another process, though it holds modules."""

    def __reduce__(self) -> tuple[Callable[..., Namespace], tuple[object, ...]]:
        modules = {key: own.__name__ for key, own in self.items() if isinstance(own, ModuleType)}
        return _restored, (modules, {key: own for key, own in self.items() if key not in modules})


def _restored(modules: dict[str, str], others: dict[str, object]) -> Namespace:
    return Namespace({key: import_module(name) for key, name in modules.items()} | others)


def design_info(model: StatsmodelsModel | None) -> patsy.DesignInfo | None:
    data = getattr(model, "data", None)
    info = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    return info if isinstance(info, patsy.DesignInfo) else None


def namespace_of(model: StatsmodelsModel) -> Namespace:
    """Return the functions, modules and constants that a model's formula names."""
    found = Namespace(np=np)
    words = set(re.findall(r"[A-Za-z_]\w*", model.formula)) - set(model.data.frame.columns)
    info = design_info(model)
    for factor in info.factor_infos.values() if info else ():
        known = factor.state["eval_env"].namespace
        found.update({word: known[word] for word in words if word in known})
    return found
