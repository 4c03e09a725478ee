"""Writing rows as a CSV file that a spreadsheet reads as they are."""

import csv
import re
from collections.abc import Callable, Iterable
from typing import Any

from pdd.outputs import PathLike, atomic_output
from pdd.studies.study import shown

# What a spreadsheet would run as a formula, or turn into a number or a date.
_NOT_KEPT_AS_TEXT = re.compile(r"\s*[=+\-@]|[\t\r]|[\d.][\d\s.,:/%eE+\-]*$")


def write_rows(path: PathLike, rows: Callable[[], Iterable[list[Any]]]) -> None:
    """`rows` is called twice, so that they need not be held in memory."""
    # Excel needs a byte-order mark to read anything but ASCII; other tools prefer none.
    marked = not all(str(row).isascii() for row in rows())
    with (
        atomic_output(path) as draft,
        draft.open("w", encoding="utf-8-sig" if marked else "utf-8", newline="") as file,
    ):
        csv.writer(file).writerows(map(_cell, row) for row in rows())


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    text = shown(value)
    return f"'{text}" if _NOT_KEPT_AS_TEXT.match(text) else text
