"""Stochastic claims reserving: every method a regression, one bootstrap for all."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that importing the package and `--help` cost next to nothing.
_PUBLIC = {
    "data.exclusions": ["Exclude"],
    "data.triangle": ["Triangle"],
    "errors": ["DataError", "ModelError", "ReserveWarning"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted([*_HOMES, "datasets"])

if _TYPE_CHECKING:
    from glmreserve import datasets as datasets
    from glmreserve.data.exclusions import Exclude as Exclude
    from glmreserve.data.triangle import Triangle as Triangle
    from glmreserve.errors import DataError as DataError
    from glmreserve.errors import ModelError as ModelError
    from glmreserve.errors import ReserveWarning as ReserveWarning


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _import_module("glmreserve.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'glmreserve' has no attribute {name!r}")
    return getattr(_import_module(f"glmreserve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
