"""Sphinx settings for the site, which shows the notebooks with their stored outputs."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from uuid import uuid4

from docutils import nodes
from sphinx.application import Sphinx

project = html_title = "ebhcc"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_show_search_summary = False  # it would fetch each page, which a browser refuses for a local file
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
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
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

TAGS = {"#| echo: false": "remove-input", "#| code-fold: true": "hide-input", "#| export": "exported"}
PARTS = {
    "0_guide": "Start here",
    "0_guide/examples": "Examples",
    "1_ebh": "1. e-BH",
    "2_calibration": "2. Conditional calibration",
    "3_avcs": "3. Confidence sequences (AVCS)",
    "4_parametric": "4. Parametric tests",
    "5_knockoffs": "5. Knockoffs and the CRT",
    "6_conformal": "6. Conformal selection",
    "7_nslm": "7. NSLM, a case study",
    "8_analyses": "8. From a table to an answer",
    "studies": "Studies",
    "tools": "Tools",
    "appendix": "Appendices",
}


def directive(name: str, lines: list[str]) -> str:
    return "\n".join([f"```{{{name}}}", *lines, "```"])


def pages(folder: Path, root: Path) -> list[str]:
    found = sorted(page for page in folder.glob("[0-9]*") if page.suffix in (".ipynb", ".md"))
    found = [page for page in found if page.stem != "00_map"] + [
        page for page in sorted(folder.glob("*/00_map.ipynb")) if page.parent.name != "internals"
    ]
    return [page.relative_to(root).with_suffix("").as_posix() for page in found]


def navigation(root: Path) -> str:
    """A part of the sidebar for each chapter. The internals come last, so that "Next" leads from lesson to lesson."""
    parts = {caption: pages(root / folder, root) for folder, caption in PARTS.items()}
    parts["Reference"] = ["api", "benchmarks", "references"]
    parts["Internals"] = [f"{folder}/internals/00_map" for folder in PARTS if (root / folder / "internals").is_dir()]
    return "\n\n".join(directive("toctree", [":hidden:", f":caption: {name}", *each]) for name, each in parts.items())


def reference(cells: list[dict[str, Any]]) -> list[str]:
    """The signature and docstring of each name in the page's tables."""
    tables = "".join("".join(each["data"]["text/markdown"]) for cell in cells for each in cell.get("outputs", []))
    lines = []
    for name in re.findall(r"(?m)^\| \[`(.*?)`", tables):
        is_class = isinstance(resolve_name(f"ebhcc.{name}"), type)
        lines += [f".. autoclass:: ebhcc.{name}", "   :members:"] if is_class else [f".. autofunction:: ebhcc.{name}"]
    return lines


def shown(cell: dict[str, Any]) -> bool:
    """Turn a cell's nbdev directives into tags, and its widgets into still pictures. Returns whether it is shown."""
    lines = "".join(cell["source"]).splitlines()
    cell["source"] = "\n".join(line for line in lines if not line.startswith("#|"))
    cell["metadata"] = {"tags": [tag for start, tag in TAGS.items() if any(line.startswith(start) for line in lines)]}
    if "#| code-summary: Solution" in lines:
        cell["metadata"] = {}  # it is folded with its prose
    for output in cell.get("outputs", []):
        output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    return bool(cell["source"].strip()) and "#| hide" not in lines


def markdown(text: str) -> dict[str, Any]:
    return {"cell_type": "markdown", "id": uuid4().hex, "metadata": {}, "source": text}


def folded(cells: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The cells, with each solution's prose and code under one fold."""
    is_open = False
    for cell in cells:
        if is_open and cell["cell_type"] == "markdown":
            is_open = False
            yield markdown("</details>")
        if cell["cell_type"] == "markdown" and "*Solution.*" in cell["source"]:
            opening, is_open = '<details class="solution"><summary>Solution</summary>\n\n', True
            cell["source"] = re.sub(r"\*Solution\.\* *", f"\n{opening}", cell["source"], count=1)
        yield cell
    if is_open:
        yield markdown("</details>")


def with_thumbnails(text: str, folder: Path) -> str:
    """A list of links to notebooks, as cards that show each one's last figure."""

    def card(item: re.Match[str]) -> str:
        cells = json.loads((folder / f"{item[2]}.ipynb").read_text(encoding="utf-8"))["cells"]
        pictures = [each.get("data", {}).get("image/png") for cell in cells for each in cell.get("outputs", [])]
        picture = "".join([*filter(None, pictures)][-1]).strip()
        image = f'<img alt="" src="data:image/png;base64,{picture}">'
        return f'<a class="card" href="{item[2]}.html">{image}<b>{item[1]}</b><span>{item[3]}</span></a>'

    cards = re.sub(r"(?m)^- \[(.*?)\]\((\w+)\.ipynb\) (.*)$", card, text)
    return re.sub(r'(?s)<a class="card".*</a>', lambda found: f'<div class="gallery">\n{found[0]}\n</div>', cards)


def prepare(app: Sphinx, name: str, source: list[str]) -> None:
    """Make a notebook fit to show, and add the navigation."""
    if not (path := Path(app.srcdir, f"{name}.ipynb")).exists():
        return
    notebook = json.loads(source[0])
    cells = list(folded(list(filter(shown, notebook["cells"]))))
    added = ""
    if name == "index":
        added = navigation(path.parent)
    elif name == "api":
        added = "## Descriptions\n\n" + directive("eval-rst", reference(cells))
    elif path.stem == "00_gallery":
        cells[0]["source"] = with_thumbnails(cells[0]["source"], path.parent)
    elif path.stem == "00_map":
        added = directive("toctree", [":maxdepth: 1", *pages(path.parent, path.parent)])
    if added:
        cells.append(markdown(added))
    notebook["metadata"].pop("widgets", None)  # their state would bring in scripts from the network
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    source[0] = json.dumps(notebook | {"cells": cells})


def shorten_citations(app: Sphinx, page: nodes.document, name: str) -> None:
    """numpydoc makes each citation's label unique with a digest, and cannot take that out again inside a notebook."""
    for text in list(page.findall(nodes.Text)):
        if (short := re.sub(r"\bR[0-9a-f]{8,}-(?=\d)", "", text)) != text:
            text.parent.replace(text, nodes.Text(short))


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", shorten_citations)
    app.connect("source-read", prepare)
