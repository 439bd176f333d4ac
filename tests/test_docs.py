"""The manual's examples, run as printed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import glmreserve as gr
from glmreserve.cli import main
from tests.support import close, load, within_noise

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_users_own_model_gets_the_right_answers():
    additive = execute(ROOT / "docs" / "architecture.md", 1)["Additive"]
    table, exposure = load("uk_motor").to_wide(cumulative=False), np.linspace(14_000, 24_000, 7)
    res = additive(gr.Triangle.from_wide(table, cumulative=False, exposure=exposure)).fit()
    seen, unseen = exposure @ table.notna(), exposure @ table.isna()
    close(res.total["reserve"], table.sum() / seen @ unseen)
    error = np.sqrt(res.params["scale"] * (unseen + unseen**2 / seen).sum())
    for method in ("residual", "parametric"):
        within_noise(gr.bootstrap(res, 10_000, method=method, rng=1), "se", error)
    assert gr.bootstrap(res, 5000, correlation=gr.CalendarAR1(0.5), rng=1).total["se"] > 1.2 * error
    broken = additive(res.simulate(cell=(2009, 2), mean=3, rng=1)).fit()
    assert gr.sensitivity(broken, n=20, rng=1)["flagged"][2009, 2]
