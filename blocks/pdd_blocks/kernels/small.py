"""Linear algebra on matrices so small that a call to LAPACK costs more than the work."""

import math

import numpy as np

from pdd import ComplexArray
from pdd_blocks.kernels.compile import kernel

# A pivot below this share of its diagonal entry is rounding error: the column is dependent.
_DEPENDENT = 1e-13


@kernel
def power(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@kernel
def cholesky(a: ComplexArray) -> float:
    """Overwrite semidefinite `a` by lower L with L L^H = a, and return log det.

    A column that depends on earlier ones is left zero and does not count in the determinant.
    """
    size = a.shape[0]
    log_det = 0.0
    for j in range(size):
        pivot = a[j, j].real
        floor = _DEPENDENT * pivot
        for k in range(j):
            pivot -= power(a[j, k])
        root = inverse = 0.0
        if not pivot <= floor:
            root = math.sqrt(pivot)
            inverse = 1 / root
            log_det += math.log(pivot)
        a[j, j] = root
        for i in range(j + 1, size):
            entry = a[i, j]
            for k in range(j):
                entry -= a[i, k] * a[j, k].conjugate()
            a[i, j] = entry * inverse
            a[j, i] = 0
    return log_det


@kernel
def forward(lower: ComplexArray, b: ComplexArray) -> None:
    """Overwrite b by L^-1 b, with zeros for dependent columns."""
    for i in range(b.shape[0]):
        inverse = 1 / lower[i, i].real if lower[i, i].real != 0 else 0.0
        for j in range(b.shape[1]):
            entry = b[i, j]
            for k in range(i):
                entry -= lower[i, k] * b[k, j]
            b[i, j] = entry * inverse


@kernel
def backward(lower: ComplexArray, b: ComplexArray) -> None:
    """Overwrite b by L^-H b, with zeros for dependent columns."""
    for i in range(b.shape[0] - 1, -1, -1):
        inverse = 1 / lower[i, i].real if lower[i, i].real != 0 else 0.0
        for j in range(b.shape[1]):
            entry = b[i, j]
            for k in range(i + 1, b.shape[0]):
                entry -= lower[k, i].conjugate() * b[k, j]
            b[i, j] = entry * inverse


@kernel
def solve(a: ComplexArray, b: ComplexArray) -> float:
    """Overwrite b by a solution of a x = b and semidefinite `a` by its factor; return log det."""
    log_det = cholesky(a)
    forward(a, b)
    backward(a, b)
    return log_det


@kernel
def adjoint_times(a: ComplexArray, b: ComplexArray, out: ComplexArray) -> None:
    """out = a^H b."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            entry = 0j
            for k in range(a.shape[0]):
                entry += a[k, i].conjugate() * b[k, j]
            out[i, j] = entry


@kernel
def times(a: ComplexArray, b: ComplexArray, out: ComplexArray) -> None:
    """out = a b."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            entry = 0j
            for k in range(b.shape[0]):
                entry += a[i, k] * b[k, j]
            out[i, j] = entry


@kernel
def times_adjoint(a: ComplexArray, b: ComplexArray, out: ComplexArray) -> None:
    """out = a b^H."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            entry = 0j
            for k in range(a.shape[1]):
                entry += a[i, k] * b[j, k].conjugate()
            out[i, j] = entry


@kernel
def adjoint(a: ComplexArray) -> ComplexArray:
    """a^H, laid out for `np.dot`."""
    out = np.empty((a.shape[1], a.shape[0]), np.complex128)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j].conjugate()
    return out


@kernel
def assign(source: ComplexArray, out: ComplexArray) -> None:
    """out[...] = source, which takes numba seconds to compile when written that way."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@kernel
def add(source: ComplexArray, out: ComplexArray) -> None:
    """out += source, likewise."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += source[i, j]
