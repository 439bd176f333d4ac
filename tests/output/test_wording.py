"""Notes reach the page with their facts, and without advice on what to type."""

import ast
import re
from pathlib import Path

import pytest

import glmreserve as gr
from glmreserve.output.wording import without_advice


def text_in(node):
    if isinstance(node, ast.Constant):
        return str(node.value)
    if isinstance(node, ast.JoinedStr):
        return "".join(map(text_in, node.values))
    if isinstance(node, ast.BinOp):
        return text_in(node.left) + text_in(node.right)
    return "'x'" if getattr(node, "conversion", None) == ord("r") else "7"


def notes_in_the_source():
    for path in Path(gr.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if path.parent.name == "cli" or "notes." not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            is_call = isinstance(node, ast.Call) and node.args
            if is_call and re.search(r"notes\.(warn|add|append)$", ast.unparse(node.func)):
                yield text_in(node.args[0])


def test_no_note_of_the_library_keeps_its_python():
    notes = list(notes_in_the_source())
    assert len(notes) > 150
    code = re.compile(r"\b(gr|res|np)\.\w|\w=|`|\w\(|[a-z]_[a-z]")
    assert [text for text in map(without_advice, notes) if code.search(text)] == []
    assert all(without_advice(note)[:12] == note[:12] for note in notes if "Fit sub" not in note)


@pytest.mark.parametrize(
    ("note", "plain"),
    [
        ("The tail is taken as known. Use gr.bootstrap(res).", "The tail is taken as known."),
        ("It is known; Tail(factor, se=...) gives it an error.", "It is known."),
        (
            "It is 1.5 times too small. Try family='odp'. So is 2.",
            "It is 1.5 times too small. So is 2.",
        ),
        ("It is from 'paid'; say so with res.against('paid').", "It is from 'paid'."),
        ("'a. Use gr.x=1' is zero. Use fewer terms.", "'a. Use gr.x=1' is zero. Use fewer terms."),
        ("Sigma is unknown. Give last_sigma a number.", "Sigma is unknown."),
        ("Left out: smooth(dev, df=3).", "Left out: smooth(dev, df=3)."),
    ],
)
def test_the_fact_and_the_users_own_text_stay(note, plain):
    assert without_advice(note) == plain
