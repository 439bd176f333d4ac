import inspect
import re

import pytest

import glmreserve as gr
from tests import public_api

LISTED = {name.split(".")[0] for names in public_api.SECTIONS.values() for name in names.split()}
PUBLIC = {name: getattr(gr, name) for name in gr.__all__ if name != "datasets"}
MODELS = public_api.SECTIONS["Models"].split()


def public_callables():
    """Return the listed functions and classes, and each distinct method of the listed classes."""
    found = {
        getattr(gr.datasets if "." in name else gr, name.split(".")[-1]): name
        for names in public_api.SECTIONS.values()
        for name in names.split()
    }
    found[gr.Simulation] = "Simulation"
    for _, kind, _ in public_api.MEMBERS:
        # Against `object`, so that a subclass's own docstring for an inherited name counts too.
        for name in public_api.members_of(kind, object):
            member = getattr(kind, name)
            if callable(member) and member.__module__.startswith("glmreserve."):
                found.setdefault(member, f"{kind.__name__}.{name}")
    return {name: member for member, name in found.items()}


CALLABLES = public_callables()
FUNCTIONS = [name for name, member in CALLABLES.items() if not isinstance(member, type)]


def parameters_of(member):
    if isinstance(member, type) and issubclass(member, Exception):
        return []
    return [name for name in inspect.signature(member).parameters if name != "self"]


def entries_of(member, section):
    """Return the unindented lines of a numpydoc section."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(member) or "", flags=re.MULTILINE)
    text = dict(zip(parts[1::2], parts[2::2])).get(section, "")
    return re.findall(r"^\S.*", text, flags=re.MULTILINE)


def test_the_signatures_are_those_of_the_reference():
    # A difference may only add: programs written against a release must keep working.
    assert public_api.render() == public_api.PAGE.read_text(encoding="utf-8")


def test_the_reference_lists_every_public_name():
    assert LISTED | {"Simulation"} == set(gr.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_object_has_an_example(name):
    assert ">>>" in PUBLIC[name].__doc__


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_names_each_parameter_once_and_no_other(name):
    entries = entries_of(CALLABLES[name], "Parameters")
    named = [own.strip(" *") for entry in entries for own in entry.partition(":")[0].split(",")]
    assert sorted(named) == sorted(parameters_of(CALLABLES[name]))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_says_what_is_returned(name):
    assert entries_of(CALLABLES[name], "Returns")


@pytest.mark.parametrize("name", MODELS)
def test_models_take_the_same_options_in_the_same_order(name):
    parameters = inspect.signature(PUBLIC[name]).parameters
    assert list(parameters)[-2:] == ["exclude", "tail"]
    positional = [key for key, own in parameters.items() if own.kind != own.KEYWORD_ONLY]
    assert positional in (["triangle"], ["triangle", "value"], ["formula", "triangle"])
