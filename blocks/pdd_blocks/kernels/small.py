"""Linear algebra on matrices so small that a call to LAPACK costs more than the work."""

import math

import numpy as np

from pdd import ComplexArray
from pdd_blocks.kernels.compile import routine

# A pivot below this share of its diagonal entry is rounding error: the column is dependent.
_DEPENDENT = 1e-13


@routine
def power(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@routine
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


@routine
def forward(lower: ComplexArray, b: ComplexArray) -> None:
    """Overwrite b by L^-1 b, with zeros for dependent columns."""
    for i in range(b.shape[0]):
        inverse = 1 / lower[i, i].real if lower[i, i].real != 0 else 0.0
        for j in range(b.shape[1]):
            entry = b[i, j]
            for k in range(i):
                entry -= lower[i, k] * b[k, j]
            b[i, j] = entry * inverse


@routine
def backward(lower: ComplexArray, b: ComplexArray) -> None:
    """Overwrite b by L^-H b, with zeros for dependent columns."""
    for i in range(b.shape[0] - 1, -1, -1):
        inverse = 1 / lower[i, i].real if lower[i, i].real != 0 else 0.0
        for j in range(b.shape[1]):
            entry = b[i, j]
            for k in range(i + 1, b.shape[0]):
                entry -= lower[k, i].conjugate() * b[k, j]
            b[i, j] = entry * inverse


@routine
def solve(a: ComplexArray, b: ComplexArray) -> float:
    """Overwrite b by a solution of a x = b and semidefinite `a` by its factor; return log det."""
    log_det = cholesky(a)
    forward(a, b)
    backward(a, b)
    return log_det


@routine
def empty(rows: int, columns: int) -> ComplexArray:
    """A new matrix."""
    return np.empty((rows, columns), np.complex128)


@routine
def product(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """a b, as one real product: at these sizes BLAS does those twice as fast as complex ones."""
    doubled = empty(2 * b.shape[0], b.shape[1])
    for i in range(b.shape[0]):
        for j in range(b.shape[1]):
            doubled[2 * i, j] = b[i, j]
            doubled[2 * i + 1, j] = complex(-b[i, j].imag, b[i, j].real)
    out = empty(a.shape[0], b.shape[1])
    np.dot(a.view(np.float64), doubled.view(np.float64), out.view(np.float64))
    return out


@routine
def inner(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """a^H b, likewise."""
    parts = empty(2 * a.shape[1], b.shape[1])
    np.dot(a.view(np.float64).T, b.view(np.float64), parts.view(np.float64))
    out = empty(a.shape[1], b.shape[1])
    for i in range(a.shape[1]):
        for j in range(b.shape[1]):
            real, imaginary = parts[2 * i, j], parts[2 * i + 1, j]
            out[i, j] = complex(real.real + imaginary.imag, real.imag - imaginary.real)
    return out


@routine
def adjoint(a: ComplexArray) -> ComplexArray:
    """a^H."""
    out = empty(a.shape[1], a.shape[0])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j].conjugate()
    return out


@routine
def assign(source: ComplexArray, out: ComplexArray) -> None:
    """out[...] = source, which takes numba seconds to compile when written that way."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@routine
def add(source: ComplexArray, out: ComplexArray) -> None:
    """out += source, likewise."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += source[i, j]


@routine
def identity(size: int) -> ComplexArray:
    """I."""
    out = empty(size, size)
    for i in range(size):
        for j in range(size):
            out[i, j] = i == j
    return out


@routine
def scale(a: ComplexArray, factor: float) -> None:
    """a *= factor."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            a[i, j] = complex(a[i, j].real * factor, a[i, j].imag * factor)


@routine
def overlap(a: ComplexArray, b: ComplexArray) -> float:
    """Re tr(a^H b)."""
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag
    return total


@routine
def columns(a: ComplexArray, first: int, count: int) -> ComplexArray:
    """A copy of a[:, first : first + count]."""
    out = empty(a.shape[0], count)
    for i in range(a.shape[0]):
        for j in range(count):
            out[i, j] = a[i, first + j]
    return out


@routine
def set_columns(source: ComplexArray, out: ComplexArray, first: int) -> None:
    """Write `source` into `out`, from this column on."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            out[i, first + j] = source[i, j]
