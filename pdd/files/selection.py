"""Choosing some indices of an axis."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.variables import require_loadable

Selection = int | str | slice | Iterable[int] | None

_FORMS = "indices from 0, such as 3, '0,5,8', '10-13' (both ends) or '10:14' (as in Python)"


def parse_indices(noun: str, selection: Selection, size: int) -> Array | None:
    """The chosen indices in the order given, or None for all. `noun` is what the axis counts."""
    if selection is None:
        return None
    shown = f"{noun}s={selection!r}" if len(repr(selection)) < 60 else f"{noun}s"
    if isinstance(selection, str):
        parts: list[Any] = [_parsed(word.strip()) for word in selection.split(",")]
    elif isinstance(selection, Iterable) and not isinstance(selection, range):
        parts = list(selection)
    else:
        parts = [selection]
    runs = []
    for part in parts:
        run = _run(part, size)
        if run is None:
            raise InputError(f"{shown}: must be {_FORMS}")
        if not run or min(run[0], run[-1]) < 0 or max(run[0], run[-1]) >= size:
            raise InputError(f"{shown}: the file has {size} {noun}s, numbered 0 to {size - 1}")
        require_loadable(shown, (len(run),))
        runs.append(np.arange(run.start, run.stop, run.step))
    chosen = np.concatenate(runs or [np.arange(0)])
    if not 0 < len(np.unique(chosen)) == len(chosen):
        raise InputError(f"{shown}: must choose at least one {noun}, and none twice")
    return chosen


def _parsed(word: str) -> slice | None:
    if match := re.fullmatch(r"(\d{1,18})(?: *- *(\d{1,18}))?", word):
        return slice(int(match[1]), int(match[2] or match[1]) + 1)
    if re.fullmatch(r"\d{0,18}:\d{0,18}(:[1-9]\d{0,17})?", word):
        return slice(*(int(part) if part else None for part in word.split(":")))
    return None


def _run(part: Any, size: int) -> range | None:
    if isinstance(part, numbers.Integral) and not isinstance(part, bool):
        return range(int(part), int(part) + 1)
    if isinstance(part, slice):
        # Unlike Python, an end past the last index is refused: fewer drops would go unnoticed.
        return range(part.start or 0, size if part.stop is None else part.stop, part.step or 1)
    return part if isinstance(part, range) else None


def format_indices(chosen: Iterable[int], most: int | None = 8) -> str:
    """Indices as `parse_indices` reads them back, such as "0-3,7", cut off after `most` runs."""
    values = np.array(list(chosen))
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    words = [f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs[:most]]
    return ",".join(words + ["..."] * (len(runs) > len(words)))
