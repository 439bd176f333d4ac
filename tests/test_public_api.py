import inspect

import pytest

import glmreserve as gr
from tests import public_api

LISTED = {name.split(".")[0] for names in public_api.SECTIONS.values() for name in names.split()}
PUBLIC = {name: getattr(gr, name) for name in gr.__all__ if name != "datasets"}
MODELS = public_api.SECTIONS["Models"].split()


def test_the_signatures_are_those_of_the_reference():
    # A difference may only add: programs written against a release must keep working.
    assert public_api.render() == public_api.PAGE.read_text(encoding="utf-8")


def test_the_reference_lists_every_public_name():
    assert LISTED | {"Simulation"} == set(gr.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_object_has_an_example(name):
    assert ">>>" in PUBLIC[name].__doc__


@pytest.mark.parametrize("name", MODELS)
def test_models_take_the_same_options_in_the_same_order(name):
    parameters = inspect.signature(PUBLIC[name]).parameters
    assert list(parameters)[-2:] == ["exclude", "tail"]
    positional = [key for key, own in parameters.items() if own.kind != own.KEYWORD_ONLY]
    assert positional in (["triangle"], ["triangle", "value"], ["formula", "triangle"])
