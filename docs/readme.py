"""Writes README.md and its figure, docs/front.png, into a folder, from the front page and its stored outputs."""

import re
import sys
from pathlib import Path

import nbformat
from nbconvert import MarkdownExporter

FRONT_PAGE = Path(__file__).parents[1] / "nbs" / "index.ipynb"


def main(folder: Path) -> None:
    notebook = nbformat.read(FRONT_PAGE, as_version=4)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.source.startswith("#| echo: false"):
            cell.metadata.transient = {"remove_source": True}
    text, resources = MarkdownExporter().from_notebook_node(notebook)
    ((name, picture),) = resources["outputs"].items()
    text = re.sub(r"\]\((?!https?:|#)", "](nbs/", text)  # links start from the top of the repository
    text = text.replace(f"![png](nbs/{name})", "![Power and FDR of BH, BY, dBH and boosted BY](docs/front.png)")
    text = re.sub(r"\n{3,}", "\n\n", re.sub(r" +\n", "\n", text)).strip()
    (folder / "docs").mkdir(exist_ok=True)
    (folder / "docs" / "front.png").write_bytes(picture)
    (folder / "README.md").write_bytes(f"<!-- Made from nbs/index.ipynb by `make export`. -->\n\n{text}\n".encode())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
