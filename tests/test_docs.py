"""The manual's examples, run as printed."""

import contextlib
import re

import pytest
from matplotlib import pyplot

from tests.manual import PAGES, ROOT, blocks, examples, reads_alike, run_commands
from tests.support import doubts_allowed


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") or blocks(p, "console")],
    ids=lambda page: page.name,
)
def test_examples_print_and_draw_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with doubts_allowed() if "<!-- warns -->" in text_of(page) else contextlib.nullcontext():
        for example, printed in examples(page):
            shown = example["output"] or ""
            assert reads_alike(shown, printed), f"Run python -m tests.manual.\n{shown}\n{printed}"
            assert pyplot.get_fignums() or not example["picture"]
        run_commands(page)


def test_outputs_are_told_apart_by_their_words_and_numbers():
    assert reads_alike("se  2,447,095\n0.51", "se 2,447,096\n0.52")
    assert not reads_alike("se 2,447,095", "se 2,457,095")
    assert not reads_alike("se 0.51", "cv 0.51")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]


def test_every_picture_is_shown():
    shown = "".join(map(text_of, PAGES))
    assert [p.name for p in (ROOT / "docs" / "pictures").iterdir() if p.name not in shown] == []


def test_the_manuals_recursive_model_takes_under_forty_lines():
    assert len(blocks(ROOT / "docs" / "guide" / "own-model.md", "python")[0].splitlines()) < 40
