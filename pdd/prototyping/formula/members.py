"""What is lent to autograd, and to the formula's module, while a formula is recorded.

A subclass of autograd's arrays would not do: it picks the class of every result from the type of
its value. Each loan leaves calls on plain numbers as they are.
"""

import builtins
import inspect
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce, wraps
from threading import Lock
from typing import Any

import autograd.numpy as anp
from autograd.builtins import SequenceBox
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import isbox, trace_primitives_map

readings: ContextVar[list[str]] = ContextVar("readings")
"""The calls that have read a traced value and given a plain one, in the current recording."""


def _transpose(array: Any, *axes: Any, **named: Any) -> Any:
    spread = len(axes) > 1
    return anp.transpose(array, axes) if spread else anp.transpose(array, *axes, **named)


def _field(result: Any, name: str) -> Any:
    """Such as `eigenvalues`, of what `eigh` gives."""
    if name not in (fields := getattr(result._value, "_fields", ())):
        raise AttributeError(name)
    return result[fields.index(name)]


def _truth(array: Any) -> bool:
    readings.get([]).append("bool")
    return bool(array._value)


def _holds_traced(values: Any) -> bool:
    return isbox(values) or (type(values) in (list, tuple) and any(map(_holds_traced, values)))


_ON_LISTS = {"concatenate", "stack", "vstack", "hstack", "column_stack", "append"}


def _in_autograd(_: Any, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
    """A function of plain NumPy, which would take a traced array for one number."""
    if function.__name__ in _ON_LISTS:
        return getattr(anp, function.__name__)(*args, **kwargs)
    if function in trace_primitives_map and any(map(isbox, args)):
        return trace_primitives_map[function](*args, **kwargs)
    return function.__wrapped__(*args, **kwargs)


def _taking_lists(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy would compare the members of a list, and so hide the kink."""

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        arrays = (anp.array(one) if not isbox(one) and _holds_traced(one) else one for one in args)
        return function(*arrays, **kwargs)

    return call


def _chosen(own: Callable[..., Any], pairwise: str, *args: Any, **kwargs: Any) -> Any:
    """Python's `max` or `min`, as autograd's for traced numbers."""
    if kwargs or not args:
        return own(*args, **kwargs)
    if len(args) == 1 and isinstance(args[0], ArrayBox):
        return getattr(anp, own.__name__)(args[0], axis=0)
    numbers = list(args[0] if len(args) == 1 else args)
    if not any(isinstance(number, ArrayBox) for number in numbers):
        return own(numbers)
    if any(anp.ndim(number) for number in numbers):
        return reduce(getattr(anp, pairwise), numbers)
    return getattr(anp, own.__name__)(anp.array(numbers))


_MEMBERS = {
    (ArrayBox, "conj"): anp.conj,
    (ArrayBox, "conjugate"): anp.conj,
    (ArrayBox, "copy"): anp.copy,
    (ArrayBox, "dot"): anp.dot,
    (ArrayBox, "transpose"): _transpose,
    (ArrayBox, "real"): property(anp.real),
    (ArrayBox, "imag"): property(anp.imag),
    (ArrayBox, "mT"): property(lambda array: anp.swapaxes(array, -1, -2)),
    (ArrayBox, "__bool__"): _truth,
    (ArrayBox, "__array_function__"): _in_autograd,
    (SequenceBox, "__getattr__"): _field,
    (anp.linalg, "norm"): _taking_lists(anp.linalg.norm),
    **{
        (anp, name): _taking_lists(getattr(anp, name))
        for name in ("max", "min", "amax", "amin", "maximum", "minimum", "abs", "clip", "dot")
    },
}
_BUILT_INS = {
    "max": partial(_chosen, builtins.max, "maximum"),
    "min": partial(_chosen, builtins.min, "minimum"),
}


class _Loans:
    """The first recording to enter, in any thread, lends; the last one to leave takes back."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._borrowers: Counter[int] = Counter()
        self._before: dict[tuple[Any, str], Any] = {}

    @contextmanager
    def to(self, function: Any) -> Iterator[None]:
        while isinstance(function := inspect.unwrap(function), partial):
            function = function.func
        names = getattr(function, "__globals__", {})
        with self._lock:
            if not self._borrowers.total():
                self._lend()
            self._borrowers[id(names)] += 1
            for name, member in _BUILT_INS.items():
                names.setdefault(name, member)
        try:
            yield
        finally:
            with self._lock:
                self._borrowers -= Counter([id(names)])
                for name, member in _BUILT_INS.items():
                    if not self._borrowers[id(names)] and names.get(name) is member:
                        del names[name]
                if not self._borrowers.total():
                    self._take_back()

    def _lend(self) -> None:
        for (owner, name), member in _MEMBERS.items():
            self._before[owner, name] = vars(owner).get(name)
            setattr(owner, name, member)

    def _take_back(self) -> None:
        for (owner, name), member in self._before.items():
            if member is None:
                delattr(owner, name)
            else:
                setattr(owner, name, member)


lent_to = _Loans().to
