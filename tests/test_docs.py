"""The manual's examples, run as printed."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib import pyplot

from glmreserve.cli import main
from tests.support import doubts_allowed

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WARNING = {"correlation.md", "schnieper.md"}  # pages whose examples warn, as their text says


def blocks(page, language):
    return re.findall(
        rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```",
        page.read_text(encoding="utf-8"),
        re.DOTALL | re.MULTILINE,
    )


def execute(page, most=None):
    names = {"__name__": "example"}
    for code in blocks(page, "python")[:most]:
        exec(compile(code, page.name, "exec"), names)
    pyplot.close("all")
    return names


def run_examples(page):
    execute(page)
    for line in "".join(blocks(page, "console")).splitlines():
        result = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}: {result.stderr}"


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") or blocks(p, "console")],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with doubts_allowed() if page.name in WARNING else contextlib.nullcontext():
        run_examples(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]


def test_the_manuals_recursive_model_takes_under_forty_lines():
    assert len(blocks(ROOT / "docs" / "own-model.md", "python")[0].splitlines()) < 40
