"""A digest of a function and of all that it uses from its author's own code."""

import dis
import hashlib
import importlib
import importlib.util
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_INTERPRETER = "the version of Python"
_WHOLE = "its definition"
_ATOMS = (type(None), int, float, complex, str, bytes)
_CHECKOUT = Path(__file__).parents[2]


class Fingerprint:
    """Reads bytecode, which unlike the source file is always at hand and is what really runs.

    Comments, docstrings and line numbers do not count. Libraries count by name alone.

    Attributes:
        parts: a digest for each name of a function, a class or a value that the function reaches.
        modules: the author's own modules among them.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.parts = {_INTERPRETER: "{}.{}".format(*sys.version_info)}
        self.modules: set[ModuleType] = set()
        # Holds each object, so that no other gets its id.
        self._seen: dict[int, tuple[object, str]] = {}
        self._followed: set[tuple[int, str]] = set()
        inner = function
        while isinstance(inner, partial):
            inner = inner.func
        self._home = str(getattr(inner, "__module__", "")).partition(".")[0]
        # A queue, since calls in a large program nest more deeply than Python can recurse.
        self._waiting: deque[tuple[str, object]] = deque([(_WHOLE, function)])
        while self._waiting:
            name, value = self._waiting.popleft()
            try:
                self._note(name, self._digest(value))
            except RecursionError:
                self._note(name, "nested too deeply to compare")

    def _note(self, name: str, digest: str) -> None:
        self.parts[name] = _hashed(self.parts.get(name), digest)

    def _follow(self, owner: object, name: str, value: object, uses: list[str]) -> None:
        """Queue a named value. Of a module, only the attributes in `uses` count."""
        if isinstance(value, ModuleType):
            if (key := (id(value), f"{name} {uses}")) not in self._followed:
                self._followed.add(key)
                if self._is_own(value.__name__):
                    self._follow_names(vars(value), uses, uses)
        elif (id(owner), name) not in self._followed:
            self._followed.add((id(owner), name))
            self._waiting.append((name, value))

    def _follow_names(self, space: Mapping[str, Any], names: list[str], uses: list[str]) -> None:
        for name in names:
            if name in space and not name.startswith("__"):
                self._follow(space, name, space[name], uses)

    def _is_own(self, name: str) -> bool:
        """Whether this module is the author's, or in the package that defines the function."""
        module = sys.modules.get(name)
        if _is_library(name, getattr(module, "__file__", None)):
            return name.partition(".")[0] == self._home
        if module is not None:
            self.modules.add(module)
        return True

    def _digest(self, value: Any) -> str:
        if isinstance(value, _ATOMS):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            self._seen[id(value)] = value, _hashed(type(value).__name__, self._contents(value))
        return self._seen[id(value)][1]

    def _contents(self, value: Any) -> object:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            steps = [(one.opname, self._digest(one.argval)) for one in _instructions(value)]
            arguments = value.co_varnames, value.co_argcount, value.co_kwonlyargcount
            return steps, arguments, value.co_exceptiontable
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, partial):
            for name, one in value.keywords.items():
                self._follow(value, name, one, [])
            return self._digest((value.func, value.args))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if isinstance(value, Mapping):
            return [self._digest(pair) for pair in value.items()]
        if isinstance(value, list | tuple | range):
            return repr(value) if isinstance(value, range) else [*map(self._digest, value)]
        return self._instance(value)

    def _function(self, function: FunctionType) -> object:
        code, cells = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is empty.
                cells[name] = cell, cell.cell_contents
        if not self._is_own(function.__globals__.get("__name__", "")):
            # A library's wrapper, such as a gradient, may hold a function of the author's.
            held = [one for _, one in cells.values() if isinstance(one, FunctionType)]
            return function.__qualname__, self._digest(held)
        # The code has a part of its own, which stays even if runs change the defaults.
        self._note(f"{code.co_name}()", self._digest(code))
        steps = list(_nested_instructions(code))
        uses = [one.argval for one in steps if one.opcode in dis.hasname]
        used = [one.argval for one in steps if one.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        self._follow_names(function.__globals__, used, uses)
        for name, (cell, value) in cells.items():
            self._follow(cell, name, value, uses)
        for name in (one.argval for one in steps if one.opname == "IMPORT_NAME"):
            if module := _own_import(name):
                self._follow(code, name, module, uses)
        return self._digest((code, function.__defaults__, function.__kwdefaults__))

    def _class(self, kind: type) -> object:
        if self._is_own(kind.__module__):
            for name, member in list(vars(kind).items()):
                # A generated __hash__ holds a number that differs in each process.
                if name != "__hash__" and (callable(member) or not name.startswith("__")):
                    self._follow(kind, f"{kind.__name__}.{name}", member, [])
            return kind.__name__, self._digest(kind.__bases__)
        return kind.__name__

    def _instance(self, value: Any) -> object:
        if isinstance(value, property):
            return self._digest(value.fget)
        try:
            # A cache or a compiled function stands for the function that it wraps.
            state = getattr(value, "__wrapped__", None) or value.__reduce_ex__(4)
        except Exception:  # A lock or an open file has no contents to compare.
            return self._digest(type(value))
        if isinstance(state, tuple):
            state = [list(one) if isinstance(one, Iterator) else one for one in state]
        return self._digest(state)


def changed_parts(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """The names that two fingerprints share and differ in, for a message."""
    names = {name.removesuffix("()") for name in old if new.get(name, old[name]) != old[name]}
    if _INTERPRETER in names:  # Then all bytecode differs.
        return [_INTERPRETER]
    return sorted(names - {_WHOLE} or names)


def _is_library(module: str, file: str | None) -> bool:
    package, path = module.partition(".")[0], Path(file or "")
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    ours = package.startswith("pdd") and path.is_relative_to(_CHECKOUT)
    return package != "__main__" and (installed or ours or package in sys.stdlib_module_names)


def _own_import(name: str) -> ModuleType | None:
    """What an import inside a function gives, unless that is a library."""
    with suppress(Exception):  # The runs will record an import that fails.
        found = importlib.util.find_spec(name.partition(".")[0])
        if found and not _is_library(name, found.origin):
            return importlib.import_module(name)
    return None


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [one for one in dis.get_instructions(code) if one.opname not in ("NOP", "EXTENDED_ARG")]


def _nested_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for one in _instructions(code):
        yield one
        if isinstance(one.argval, CodeType):
            yield from _nested_instructions(one.argval)


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
