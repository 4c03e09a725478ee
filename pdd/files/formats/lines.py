"""From a table's text to its lines, without comments or the marks of Markdown."""

import re
from typing import NamedTuple

from pdd.errors import InputError
from pdd.files.formats.spelling import MISSING, number

_COMMENT = re.compile(rf'[ "]*(?!{MISSING})(?:#+|%+|//|sep=.$)', re.I)
_FENCE = re.compile(r" *(?:```|~~~)")
_RULE = re.compile(r"[ |:+=-]*(?:---|===|:-|-:)[ |:+=-]*")
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ")
# A remark can hold a number or two, but hardly more of them than words.
_LEAST_VALUES = 2


class Lines(NamedTuple):
    """Each by its number in the file. `comment` is the last above the rows, without its mark."""

    rows: dict[int, str]
    comment: dict[int, str]
    notes: list[str]


def lines_of(text: str) -> Lines:
    """The lines that hold anything. One that ends inside quotes goes on in the next."""
    every = text.translate(_LOOK_ALIKES).rstrip("\x1a").split("\n")
    at, end = _fenced(every)
    lines = Lines({}, {}, [f"only the Markdown fence from row {at} read"] * (at > 0))
    while at < end:
        line, last = every[at], at
        if mark := _COMMENT.match(line):
            if not lines.rows:
                lines.comment.clear()
                lines.comment[at + 1] = line[mark.end() :]
        elif line.strip(' \t,;|"[]') and not _RULE.fullmatch(line):
            last = _closing(every, at, end) if line.count('"') % 2 else at
            lines.rows[at + 1] = " ".join(every[at : last + 1])
        at = last + 1
    return lines


def _fenced(lines: list[str]) -> tuple[int, int]:
    """The range of the lines inside a Markdown fence, or else of all."""
    marks = [n for n, line in enumerate(lines) if _FENCE.match(line)]
    if len(marks) not in (0, 2):
        raise InputError(
            f"row {marks[-1] + 1} has a Markdown fence, and it is not one of a single pair: "
            "keep only the table"
        )
    return (marks[0] + 1, marks[1]) if marks else (0, len(lines))


def _closing(lines: list[str], first: int, end: int) -> int:
    """The line that closes the first one's open quote. A stray quote must not swallow a row."""
    if _has_values(lines[first].rpartition('"')[2]):
        return first
    for n in range(first + 1, end):
        if _has_values(lines[n].partition('"')[0]):
            break
        if lines[n].count('"') % 2:
            return n
    return first


def _has_values(text: str) -> bool:
    cells = re.findall(r"[^,;|\s]+", text)
    values = sum(number(cell) is not None for cell in cells)
    return values >= _LEAST_VALUES and values > len(cells) / 2
