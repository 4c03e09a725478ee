"""Several variables as one real vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdd import Array, RealArray

Values = dict[str, Array]
Sets = Mapping[str, Any]

_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)


class Space:
    """Arrays shaped `like` these, end to end. A complex entry is two real ones."""

    def __init__(self, like: Mapping[str, Any]) -> None:
        self.spans: dict[str, slice] = {}
        self._forms: dict[str, tuple[Any, tuple[int, ...], int]] = {}
        self.size = 0
        for name, given in like.items():
            array, first = np.asarray(given), self.size
            dtype = _COMPLEX if array.dtype.kind == "c" else _REAL
            self.size += array.size * dtype.itemsize // 8
            self.spans[name] = slice(first, self.size)
            self._forms[name] = dtype, array.shape, 8 * first

    def pack(self, values: Mapping[str, Any], *rows: int) -> RealArray:
        """The vector of these arrays, or so many `rows` of stacks. Those left out are zero."""
        x = np.zeros((*rows, self.size))
        for name, array in values.items():
            if name in self._forms:
                real = self._forms[name][0].kind == "f"
                self.view(name, x)[...] = np.real(array) if real else array
        return x

    def spread(self, entries: Mapping[str, Any]) -> RealArray:
        """One real number an entry, repeated for the two parts of a complex one."""
        return self.pack({name: (1 + 1j) * values for name, values in entries.items()})

    def unpack(self, x: RealArray) -> Values:
        forms = self._forms.items()
        return {name: np.ndarray(shape, dtype, x, offset) for name, (dtype, shape, offset) in forms}

    def view(self, name: str, x: RealArray) -> Array:
        """One variable, sharing the memory of `x`, which may be a stack of vectors."""
        dtype, shape, offset = self._forms[name]
        if x.ndim > 1:
            rows: Array = x[..., self.spans[name]].view(dtype)
            return rows.reshape(x.shape[:-1] + shape)
        return np.ndarray(shape, dtype, x, offset)


def projected(values: Values, sets: Sets) -> Values:
    """The values, with those that have a set moved into it."""
    moved = {name: where.project(values[name]) for name, where in sets.items()}
    return values | {n: np.asarray(x, np.result_type(x, values[n])) for n, x in moved.items()}
