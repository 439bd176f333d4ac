"""Two of the library's models use only what the author of an outside model has."""

import ast
import dataclasses
import importlib
import inspect
import re

import pytest

import glmreserve as gr
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data, Rows
from glmreserve.contract.noise import Noise
from glmreserve.data.grid import Cells, Grid
from tests.support import TESTS

HANDED = (Batch, Data, Rows, Noise, Cells, Grid, gr.Triangle, gr.Method, gr.Sample)


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {name for name in dir(kind) if not name.startswith("__")} | {f.name for f in fields}


@pytest.mark.parametrize("name", ["clark", "paid_incurred_chain"])
def test_only_exported_names_and_documented_members_are_used(name):
    tree = ast.parse(inspect.getsource(importlib.import_module(f"glmreserve.models.{name}")))
    tree.body = [own for own in tree.body if not ast.unparse(own).startswith("if TYPE_CHECKING")]
    nodes = list(ast.walk(tree))
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom) and "glmreserve" in ast.unparse(node):
            assert {alias.name for alias in node.names} <= set(gr.__all__)
    pages = [TESTS.parent / "docs" / page for page in ("guide/own-model.md", "reference/api.md")]
    code = re.findall(r"`([^`\n]+)`", "".join(page.read_text(encoding="utf-8") for page in pages))
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    ours = set().union(*map(members, HANDED))
    assert used & ours <= set(re.findall(r"\w+", " ".join(code)))
