"""The exceptions and warnings that callers can catch, and the checks that raise them."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")

# Built-in types come first, since abstract ones are slow to test.
_WHOLE, _REAL = (int, numbers.Integral), (float, int, numbers.Real)


class InputError(ValueError):
    """An argument or a file breaks a rule. The message names the value and the rule."""


class NotApplicable(InputError):
    """A method or a solver does not cover this case. Studies skip it and keep the reason."""


class PluginError(RuntimeError):
    """Two plugins claim one name, or what a plugin registered cannot be loaded."""


class PluginWarning(UserWarning):
    """A plugin is broken and was left out."""


class BlockError(RuntimeError):
    """A block raised, or gave NaN. `result` is the run up to its last complete iteration."""

    def __init__(self, block: str, iteration: int, cause: str, result: Any = None) -> None:
        super().__init__(block, iteration, cause)
        self.block, self.iteration, self.cause, self.result = block, iteration, cause, result

    def __str__(self) -> str:
        return f"{self.block!r} failed in iteration {self.iteration}: {self.cause}"


def unknown_name(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not one of `choices`: it lists them and the nearest."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return InputError(f"unknown {kind} {name!r}{hint}; choose from: {', '.join(names) or 'none'}")


def known_keywords(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Make a misspelt keyword an `InputError` that suggests the right one."""
    names = inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        for keyword in keywords.keys() - names:
            raise unknown_name("keyword", keyword, names)
        return function(*arguments, **keywords)

    return checked


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, refused by name unless it is a whole number in the range."""
    if isinstance(value, _WHOLE) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    rule = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name}={value!r}: must be a whole number {rule}")


def positive_number(name: str, value: object, *, below: float = math.inf) -> float:
    """`value` as a float, refused by name unless 0 < value < below."""
    if isinstance(value, _REAL) and not isinstance(value, bool):
        with suppress(OverflowError):  # A whole number can be too large for a float.
            if 0 < float(value) < below:
                return float(value)
    rule = "positive and finite" if below == math.inf else f"between 0 and {below:g}"
    raise InputError(f"{name}={value!r}: must be {rule}")
