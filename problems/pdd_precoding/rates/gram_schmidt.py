"""Gram-Schmidt on stacks of small matrices. Squares would lose half the digits, and LAPACK time."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks import herm
from pdd_blocks.compiled import kernel, small

_RANK_TOLERANCE = 1e-9


def orthonormalised(a: Array) -> tuple[Array, Array]:
    """A T with orthonormal columns, or a zero one for each lost rank; and T."""
    peak = abs(a).max() or 1.0
    basis, mixing, _ = _swept(herm(a) / peak, 0.0)
    return herm(basis), herm(mixing) / peak


def inverse_root(a: Array) -> tuple[ComplexArray, RealArray]:
    """T with T^H T = (I + A A^H)^-1, and log det(I + A A^H), at tiny and huge SNRs alike."""
    return _swept(a, 1.0)[1:]


def _swept(a: Array, load: float) -> tuple[ComplexArray, ComplexArray, RealArray]:
    *stack, count, length = a.shape
    rows = np.array(a, complex, order="C").reshape(-1, count, length)
    mixing, logs = np.zeros((len(rows), count, count), complex), np.zeros(len(rows))
    _sweep(rows, load, mixing, logs)
    return rows.reshape(a.shape), mixing.reshape(*stack, count, count), logs.reshape(stack)


@kernel
def _sweep(rows: ComplexArray, load: float, mixing: ComplexArray, logs: RealArray) -> None:
    """Makes the rows of [A, I] orthonormal in place. I counts in their lengths if `load` is 1."""
    count, length = rows.shape[1:]
    for n in range(len(rows)):
        a, t, longest = rows[n], mixing[n], 0.0
        for j in range(count):
            longest = max(longest, small.overlap(a[j : j + 1], a[j : j + 1]))
        for j in range(count):
            for visit in range(2 * j):  # The second pass takes what rounding left of the first.
                i, share = visit % j, 0j
                for k in range(length):
                    share += a[j, k] * a[i, k].conjugate()
                for k in range(j):
                    share += small.scaled(t[j, k] * t[i, k].conjugate(), load)
                for k in range(length):
                    a[j, k] -= share * a[i, k]
                for k in range(j):
                    t[j, k] -= share * t[i, k]
            # Without the row's own 1, so that the logarithm keeps the digits of a tiny rest.
            rest = small.overlap(a[j : j + 1], a[j : j + 1])
            rest += load * small.overlap(t[j : j + 1], t[j : j + 1])
            logs[n] += math.log1p(rest)
            lost = not load and rest <= _RANK_TOLERANCE**2 * longest
            t[j, j], factor = 1.0, 0.0 if lost else 1 / math.sqrt(load + rest)
            small.scale(a[j : j + 1], factor)
            small.scale(t[j : j + 1], factor)
