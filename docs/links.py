"""Fails if the built site links to a file or an anchor that it lacks, or loads anything from the network."""

import sys
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup


@cache
def parse(page: Path) -> BeautifulSoup:
    return BeautifulSoup(page.read_bytes(), "html.parser")


@cache
def anchors(page: Path) -> set[str]:
    return {"", *(tag["id"] for tag in parse(page).find_all(id=True))}


def faults(page: Path) -> list[str]:
    found = []
    for tag in parse(page).select("[href], [src]"):
        url = urlsplit(tag.get("href") or tag.get("src") or "")
        target = (page.parent / unquote(url.path)).resolve() if url.path else page
        if url.scheme or url.netloc:
            sound = tag.name == "a" or url.scheme == "data"
        else:
            sound = target.is_file() and (target.suffix != ".html" or unquote(url.fragment) in anchors(target))
        if not sound:
            found.append(f"{page}: {url.geturl()}")
    return found


if __name__ == "__main__":
    pages = sorted(Path(sys.argv[1]).resolve().rglob("*.html"))
    sys.exit("\n".join(fault for page in pages for fault in faults(page)) or (None if pages else "There are no pages."))
