"""The names that docstring examples take for granted."""

from typing import Any

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(gr=gr, np=np, pd=pd)
