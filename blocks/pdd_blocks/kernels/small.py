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
def scaled(z: complex, factor: float) -> complex:
    """z * factor, which numba would do as a complex product."""
    return complex(z.real * factor, z.imag * factor)


@routine
def cholesky(a: ComplexArray) -> None:
    """Overwrite semidefinite `a` by lower L with L L^H = a. A dependent column is left zero."""
    size = a.shape[0]
    for j in range(size):
        pivot = a[j, j].real
        floor = _DEPENDENT * pivot
        for k in range(j):
            pivot -= power(a[j, k])
        root = inverse = 0.0
        if not pivot <= floor:
            root = math.sqrt(pivot)
            inverse = 1 / root
        a[j, j] = root
        for i in range(j + 1, size):
            entry = a[i, j]
            for k in range(j):
                entry -= a[i, k] * a[j, k].conjugate()
            a[i, j] = scaled(entry, inverse)
            a[j, i] = 0


@routine
def log_det(lower: ComplexArray) -> float:
    """log det(L L^H)."""
    total = 0.0
    for i in range(lower.shape[0]):
        total += 2 * math.log(lower[i, i].real)
    return total


@routine
def whitener(a: ComplexArray) -> ComplexArray:
    """L^-1 for L L^H = a, with zero rows for dependent columns. `a` is overwritten by L."""
    cholesky(a)
    out = empty(a.shape[0], a.shape[0])
    for i in range(a.shape[0]):
        inverse = 1 / a[i, i].real if a[i, i].real != 0 else 0.0
        out[i, i] = inverse
        for j in range(i):
            entry = 0j
            for k in range(j, i):
                entry -= a[i, k] * out[k, j]
            out[i, j], out[j, i] = scaled(entry, inverse), 0
    return out


@routine
def empty(rows: int, columns: int) -> ComplexArray:
    """A new matrix."""
    return np.empty((rows, columns), np.complex128)


@routine
def product(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """a b, as one real product: at these sizes BLAS does those twice as fast as complex ones."""
    out = empty(a.shape[0], b.shape[1])
    doubled = empty(2 * b.shape[0], b.shape[1])
    for i in range(b.shape[0]):
        for j in range(b.shape[1]):
            doubled[2 * i, j] = b[i, j]
            doubled[2 * i + 1, j] = complex(-b[i, j].imag, b[i, j].real)
    np.dot(a.view(np.float64), doubled.view(np.float64), out.view(np.float64))
    return out


@routine
def inner(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """a^H b, likewise."""
    out = empty(a.shape[1], b.shape[1])
    parts = empty(2 * a.shape[1], b.shape[1])
    np.dot(a.view(np.float64).T, b.view(np.float64), parts.view(np.float64))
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
    for i in range(out.size):
        out.flat[i] = source.flat[i]


@routine
def add(source: ComplexArray, out: ComplexArray) -> None:
    """out += source, likewise."""
    for i in range(out.size):
        out.flat[i] += source.flat[i]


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
    for i in range(a.size):
        a.flat[i] = scaled(a.flat[i], factor)


@routine
def overlap(a: ComplexArray, b: ComplexArray) -> float:
    """Re tr(a^H b)."""
    real = imaginary = 0.0
    for i in range(a.size):
        real += a.flat[i].real * b.flat[i].real
        imaginary += a.flat[i].imag * b.flat[i].imag
    return real + imaginary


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


@routine
def combine(
    first: float, a: ComplexArray, second: float, b: ComplexArray, out: ComplexArray
) -> None:
    """out = first a + second b."""
    for i in range(out.size):
        out.flat[i] = scaled(a.flat[i], first) + scaled(b.flat[i], second)
