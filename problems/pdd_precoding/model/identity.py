"""The identity that stands for a fully digital end, in memory linear in its antennas."""

from typing import Any, SupportsIndex

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pdd import Array, ComplexArray

_MOST_DENSE = 64


def identity(shape: tuple[int, ...]) -> ComplexArray:
    """Identities of shape (..., n, n). Small ones are ordinary arrays; large ones are read-only."""
    size = shape[-1]
    if size <= _MOST_DENSE:
        return np.broadcast_to(np.eye(size, dtype=complex), shape).copy()
    # Every row is a window onto one line of zeros with a 1 in its middle.
    line = np.zeros(2 * size - 1, complex)
    line[size - 1] = 1
    strides = (0,) * (len(shape) - 2) + (-line.itemsize, line.itemsize)
    return as_strided(line[size - 1 :], shape, strides, writeable=False).view(_Identity)


def is_identity(analog: Array) -> bool:
    """Whether these analog matrices stand for a fully digital end."""
    if analog.ndim < 2 or not analog.shape[-2] == analog.shape[-1] > 1:
        return False
    if _is_window(analog):
        return True
    diagonal = analog.diagonal(0, -2, -1)
    return bool((diagonal == 1).all() and np.count_nonzero(analog) == diagonal.size)


class _Identity(np.ndarray):
    """Products and pickles would otherwise fill in all the zeros."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and method == "__call__" and not options:
            left, right = inputs
            for eye, other, inner in ((left, right, 0), (right, left, -1)):
                sides = np.shape(other)[-2:]
                if _is_window(eye) and sides and sides[inner] == eye.shape[-1]:
                    stack = eye.shape[:-2] + (1,) * len(sides)
                    return _plain(other) * np.ones(stack, np.complex128)
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        return getattr(ufunc, method)(*map(_plain, inputs), **options)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (identity, (self.shape,)) if _is_window(self) else _plain(self).__reduce__()

    def __repr__(self) -> str:
        return repr(_plain(self))


def _is_window(values: Any) -> bool:
    """Tells an identity by its strides and its edges, since slices and copies keep the class."""
    return (
        isinstance(values, np.ndarray)
        and values.strides[-2:] == (-values.itemsize, values.itemsize)
        and values.shape[-2] == values.shape[-1] > 0
        and bool((_plain(values)[..., 0, 0] == 1).all())
        and not _plain(values)[..., 0, 1:].any()
        and not _plain(values)[..., 1:, 0].any()
    )


def _plain(values: Any) -> Any:
    return values.view(np.ndarray) if isinstance(values, _Identity) else values
