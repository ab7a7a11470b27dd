"""Prints README.md, made from the front page and its stored outputs."""

import re
import sys
from pathlib import Path

from nbconvert import MarkdownExporter

FRONT_PAGE = Path(__file__).parents[1] / "nbs" / "index.ipynb"


def readme() -> str:
    """The front page as Markdown, with its links to other notebooks made relative to the top of the repository."""
    text, _ = MarkdownExporter().from_filename(str(FRONT_PAGE))
    text = re.sub(r"\]\((?!https?:|#)", "](nbs/", text)
    return "<!-- Made from nbs/index.ipynb by `make export`. -->\n\n" + re.sub(r"\n{3,}", "\n\n", text).strip() + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(readme().encode())
