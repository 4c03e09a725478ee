"""Docstrings are written for `help()`, so their bars, stars and colons are not markup."""

import re
from typing import Any

from sphinx.application import Sphinx

CODE_OR_MARKUP = re.compile(r"(`[^`]*`)|([|*])")
BEFORE_NAPOLEON = 400  # Napoleon adds markup of its own, at the default priority of 500.


def escape(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    in_doctest, previous = False, ""
    for number, line in enumerate(lines):
        in_doctest = bool(line.strip()) and (in_doctest or line.lstrip().startswith(">>>"))
        if not in_doctest:
            line = CODE_OR_MARKUP.sub(lambda found: found[1] or f"\\{found[2]}", line)
        # In these lines Napoleon takes all before the first colon for a type: give it an empty one.
        if previous == "Returns:" or (number == 0 and what in ("property", "attribute", "data")):
            line = re.sub(r"^ *(?=.*:)", r"\g<0>: ", line)
        lines[number] = previous = line


def hide_factories(app: Sphinx, *described: Any) -> tuple[str | None, str | None]:
    """attrs shows a default that a factory makes as NOTHING."""
    *_, signature, returned = described
    return signature and signature.replace("=NOTHING", "=..."), returned


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", escape, priority=BEFORE_NAPOLEON)
    app.connect("autodoc-process-signature", hide_factories)
