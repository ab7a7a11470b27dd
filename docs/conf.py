"""Sphinx settings for the site, which shows the notebooks with their stored outputs."""

import json
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import ebhcc

project = html_title = "ebhcc"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_show_search_summary = False  # it would fetch each page, which a browser refuses for a local file
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
exclude_patterns = ["**.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

TAGS = {"#| echo: false\n": "remove-input", "#| code-fold: true\n": "hide-input"}


def contents(notebook: Path, root: Path) -> list[str]:
    """The pages beneath this one. The front page holds each chapter's first notebook, and that holds the rest."""
    if notebook == root / "index.ipynb":
        firsts = [min(folder.glob("*.ipynb")) for folder in sorted(root.glob("[0-9]*_*"))]
        return [f"{first.parent.name}/{first.stem}" for first in firsts] + ["api", "benchmarks", "references"]
    first, *rest = sorted(notebook.parent.glob("*.ipynb"))
    return [page.stem for page in rest] if notebook == first and notebook.parent != root else []


def directive(name: str, lines: list[str]) -> dict[str, Any]:
    return {
        "cell_type": "markdown",
        "id": name,
        "metadata": {},
        "source": "\n".join([f"```{{{name}}}", *lines, "```"]),
    }


def reference() -> list[str]:
    """The signature and docstring of each public name."""
    lines = []
    for name in ebhcc.__all__:
        if name == "avcs":
            lines += [f".. autofunction:: ebhcc.avcs.{function}" for function in ebhcc.avcs.__all__]
        elif isinstance(getattr(ebhcc, name), type):
            lines += [f".. autoclass:: ebhcc.{name}", "   :members:"]
        else:
            lines += [f".. autofunction:: ebhcc.{name}"]
    return lines


def prepare(app: Sphinx, name: str, source: list[str]) -> None:
    """Obey and drop nbdev's directives, show each widget as its still picture, and add the navigation."""
    if not (path := Path(app.srcdir, f"{name}.ipynb")).exists():
        return
    notebook, cells = json.loads(source[0]), []
    for cell in notebook["cells"]:
        lines = "".join(cell["source"]).splitlines(keepends=True)
        cell["source"] = "".join(line for line in lines if not line.startswith("#|"))
        cell["metadata"]["tags"] = [tag for line, tag in TAGS.items() if line in lines]
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
        if cell["source"].strip() and "#| hide\n" not in lines:
            cells.append(cell)
    if name == "api":
        cells = [cells[0], directive("eval-rst", reference())]
    if pages := contents(path, Path(app.srcdir)):
        cells.append(directive("toctree", [":hidden:", *pages]))
    notebook["metadata"].pop("widgets", None)  # their state would bring in scripts from the network
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    source[0] = json.dumps(notebook | {"cells": cells})


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare)
