"""From a study file, however it was saved, or a Python mapping, to plain values."""

import codecs
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdd.errors import InputError

_MOST_BYTES = 2**24
_MOST_DEPTH = 12
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's table. Bytes of an unknown code page are allowed only in comments."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} is not a study: it is larger than {_MOST_BYTES >> 20} MiB")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    text = re.sub(r"\r+\n?", "\n", data.decode(encoding, errors="replace"))
    if "\0" in text:
        raise InputError(f"{path} is not a study: it must be TOML text, saved as UTF-8")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} has a value that is too long or too deeply nested") from error
    if "\N{REPLACEMENT CHARACTER}" in repr(table):
        raise InputError(f"{path} has a name or a value that is not UTF-8: save it as UTF-8")
    if not table:
        raise InputError(f"{path} is empty: a study needs at least `drops`")
    return table


def _hint(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    advice = ""
    if "\\" in line:
        advice = "; write a path with / or in single quotes"
    elif not line.partition("#")[0].isascii():
        advice = "; use plain spaces, quotes and minus signs"
    return f": {line[:80]!r}{advice}" if line else ""


def plain(name: str, value: Any, depth: int = 0) -> Any:
    """`value` as JSON holds it: arrays become lists, and paths text."""
    if depth > _MOST_DEPTH:
        raise InputError(f"{name} is nested more than {_MOST_DEPTH} deep")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(str(key), one, depth + 1) for key, one in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(name, one, depth + 1) for one in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{name} is NaN")
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"{name}={value!r}: a study holds only numbers, text and lists of them; "
        "give a function or an object a name with pdd.register"
    )
