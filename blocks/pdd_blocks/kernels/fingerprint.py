"""A digest of all that goes into a kernel's machine code. Numba's own covers one file."""

import enum
import hashlib
import inspect
import os
import pickle
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np

F = TypeVar("F")

_LIBRARIES = {library.__name__: library.__version__ for library in (numba, np)}
# Numba copies the values of such globals into the code.
_CONSTANT = int | float | complex | str | bytes | enum.Enum | np.generic | np.dtype | np.ndarray


def file_digest(path: str) -> bytes:
    """Of a file's content. Code without a file matches nothing that another process compiled."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:
        return os.urandom(32)


def with_source(function: F) -> F:
    """Note the source at import: by the first call, an upgrade may have replaced the file."""
    noted: Any = function
    noted.source_digest = file_digest(noted.__code__.co_filename)
    return function


def fingerprint(function: Any) -> bytes:
    """Covers the libraries' versions, and the files and constants of a function and its callees."""
    parts = [_LIBRARIES, *_ingredients(function, [], set())]
    return hashlib.sha256(b"".join(map(pickle.dumps, parts))).digest()


def _ingredients(value: Any, names: list[str], seen: set[object]) -> Iterator[object]:
    """`names` are all that the calling function uses, as globals or as attributes."""
    value = inspect.unwrap(value) if callable(value) else value
    if isinstance(value, _CONSTANT):
        yield value
    elif isinstance(value, numba.types.Type):
        yield str(value)
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", None)
        for member in value:
            yield from _ingredients(member, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, *names) not in seen:
            seen.add((value, *names))
            yield from _ingredients(tuple(map(vars(value).get, names)), names, seen)
    else:
        yield getattr(value, "__qualname__", None), getattr(value, "_fields", None)
        if isinstance(value, FunctionType) and value not in seen:
            seen.add(value)
            code, names = value.__code__, list(_names(value.__code__))
            digest = getattr(value, "source_digest", None) or file_digest(code.co_filename)
            yield digest, code.co_firstlineno
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            used = (*map(value.__globals__.get, names), *enclosed, value.__defaults__)
            yield from _ingredients(used, names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
