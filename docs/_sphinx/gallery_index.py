"""Gives the gallery's first page a card for each example, so that an example is one page."""

import re
from pathlib import Path

from sphinx.application import Sphinx

INDEX = "gallery/README"


def card(page: Path) -> str:
    """The page's last picture over its title, as a link."""
    text = page.read_text(encoding="utf-8")
    title, picture = re.findall(r"^# (.+)", text)[0], re.findall(r"!\[.+\]\((.+)\)", text)[-1]
    return f"[![]({picture}) {title}]({page.name})"


def add_cards(app: Sphinx, name: str, source: list[str]) -> None:
    if name == INDEX:
        pages = sorted(set((app.srcdir / "gallery").glob("*.md")) - {app.srcdir / f"{INDEX}.md"})
        cards = "\n\n".join(card(page) for page in pages)
        source[0] += f"\n```{{container}} gallery\n{cards}\n```\n"
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n*\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_cards)
