"""Lends autograd's arrays the members of NumPy's that they lack, while a formula is traced.

A subclass would not do: autograd picks the class of every result from the type of its value.
"""

from threading import Lock
from typing import Any

import autograd.numpy as anp
from autograd.builtins import SequenceBox
from autograd.numpy.numpy_boxes import ArrayBox


def _transpose(array: Any, *axes: Any, **named: Any) -> Any:
    spread = len(axes) > 1
    return anp.transpose(array, axes) if spread else anp.transpose(array, *axes, **named)


def _field(result: Any, name: str) -> Any:
    """Such as `eigenvalues`, of what `eigh` gives."""
    if name not in (fields := getattr(result._value, "_fields", ())):
        raise AttributeError(name)
    return result[fields.index(name)]


_MEMBERS = {
    (ArrayBox, "conj"): anp.conj,
    (ArrayBox, "conjugate"): anp.conj,
    (ArrayBox, "copy"): anp.copy,
    (ArrayBox, "dot"): anp.dot,
    (ArrayBox, "transpose"): _transpose,
    (ArrayBox, "real"): property(anp.real),
    (ArrayBox, "imag"): property(anp.imag),
    (ArrayBox, "mT"): property(lambda array: anp.swapaxes(array, -1, -2)),
    (SequenceBox, "__getattr__"): _field,
}


class _Loan:
    """The first trace to enter, in any thread, lends the members; the last one takes them back."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._traces = 0
        self._before: dict[tuple[type, str], Any] = {}

    def __enter__(self) -> None:
        with self._lock:
            if not self._traces:
                for (kind, name), member in _MEMBERS.items():
                    self._before[kind, name] = kind.__dict__.get(name)
                    setattr(kind, name, member)
            self._traces += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._traces -= 1
            if not self._traces:
                for (kind, name), member in self._before.items():
                    if member is None:
                        delattr(kind, name)
                    else:
                        setattr(kind, name, member)


numpy_members = _Loan()
