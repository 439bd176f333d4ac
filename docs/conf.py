"""Builds the manual as a site: `sphinx-build -W docs build/site`.

The pages are plain Markdown. The navigation comes from the links of index.md, and the site's API
reference has the whole docstring of each name that reference/api.md lists.
"""

import re
import sys
from pathlib import Path

import glmreserve

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests import public_api

project = "glmreserve"
release = glmreserve.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False
highlight_language = "text"


def navigation(index: str) -> str:
    trees = []
    for caption, section in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", section))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n")
    return "".join(trees)


def extend(app: object, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] += navigation(source[0])
    if name == "reference/api":
        source[0] = source[0].partition("\n## ")[0] + public_api.docstrings()


def setup(app) -> None:
    app.connect("source-read", extend)
