"""Runs the manual's examples. `python -m tests.manual [page ...]` writes what they show.

What a `python` block prints stands in the `text` block after it. If a picture from docs/pictures
comes next, it is the last figure that the block drew.
"""

import contextlib
import io
import math
import re
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

from click.testing import CliRunner
from matplotlib import pyplot

import glmreserve as gr
from glmreserve.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*/*.md")), ROOT / "docs" / "index.md"]
_RUN = r"(?<!<!-- not run -->\n)^```"
_BODY = r"(?:(?!```).*\n)*"
EXAMPLE = re.compile(
    rf"{_RUN}python\n(?P<code>{_BODY})```\n"
    rf"(?:\n```text\n(?P<output>{_BODY})```\n)?"
    r"(?=\n!\[[^]]*\]\((?P<picture>[^)]+)\))?",
    re.MULTILINE,
)
_NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?")


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"{_RUN}{language}\n({_BODY})```", text, re.MULTILINE)


def examples(page):
    """Run each example in turn, and yield it with what it printed while its figures are open."""
    names = {"__name__": "example"}
    for example in EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page.name, "exec"), names)
        yield example, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        pyplot.close("all")


def run_commands(page):
    for line in "".join(blocks(page, "console")).splitlines():
        result = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}: {result.stderr}"


def run_examples(page):
    list(examples(page))
    run_commands(page)


def reads_alike(one, other):
    """Whether two outputs have the same words, and numbers that agree to a last digit or 0.1%."""
    if "".join(_NUMBER.sub("#", one).split()) != "".join(_NUMBER.sub("#", other).split()):
        return False
    for left, right in zip(_NUMBER.findall(one), _NUMBER.findall(other)):
        last_digit = 1.01 * 10.0 ** -len(left.partition(".")[2])
        values = (float(text.replace(",", "")) for text in (left, right))
        if not math.isclose(*values, rel_tol=1e-3, abs_tol=last_digit):
            return False
    return True


def rewrite(page):
    text, parts, done = page.read_text(encoding="utf-8"), [], 0
    for example, printed in examples(page):
        parts += [text[done : example.end("code")], "```\n"]
        parts += [f"\n```text\n{printed}```\n"] if printed else []
        done = example.end()
        if example["picture"]:
            picture = page.parent / example["picture"]
            pyplot.gcf().savefig(picture, dpi=90, metadata={"Software": None})
    page.write_text("".join(parts) + text[done:], encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReserveWarning)
    pyplot.switch_backend("agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    for page in pages:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            rewrite(page)
