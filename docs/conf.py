"""Sphinx settings for the site, which shows the notebooks with their stored outputs."""

import json
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "ebhcc"
html_show_copyright = html_show_sourcelink = html_copy_source = False
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
exclude_patterns = ["**.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"
nb_merge_streams = True


def contents(notebook: Path, root: Path) -> list[str]:
    """The pages beneath this one. The front page holds each chapter's first notebook, and that holds the rest."""
    if notebook == root / "index.ipynb":
        firsts = [min(folder.glob("*.ipynb")) for folder in sorted(root.glob("[0-9]*_*"))]
        return [f"{first.parent.name}/{first.stem}" for first in firsts] + ["api"]
    first, *rest = sorted(notebook.parent.glob("*.ipynb"))
    return [page.stem for page in rest] if notebook == first and notebook.parent != root else []


def prepare(app: Sphinx, name: str, source: list[str]) -> None:
    """Drop hidden cells and nbdev's directives, and add the navigation."""
    notebook, cells = json.loads(source[0]), []
    for cell in notebook["cells"]:
        lines = "".join(cell["source"]).splitlines(keepends=True)
        cell["source"] = "".join(line for line in lines if not line.startswith("#|"))
        if cell["source"].strip() and "#| hide\n" not in lines:
            cells.append(cell)
    if pages := contents(Path(app.srcdir, f"{name}.ipynb"), Path(app.srcdir)):
        tree = "\n".join(["```{toctree}", ":hidden:", *pages, "```"])
        cells.append({"cell_type": "markdown", "id": "contents", "metadata": {}, "source": tree})
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    source[0] = json.dumps(notebook | {"cells": cells})


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare)
