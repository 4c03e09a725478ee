"""Linear algebra on matrices so small that a call to LAPACK costs more than the work.

Arrays are C-contiguous. Functions that work entry by entry take stacks of matrices too.
"""

import math

import numpy as np

from pdd import ComplexArray
from pdd_blocks.kernels.compile import leaf, routine
from pdd_blocks.kernels.lanes import WIDTH, add_times, load_parts, store_parts, total, zero
from pdd_blocks.kernels.products import add_outer as add_outer
from pdd_blocks.kernels.products import add_rows
from pdd_blocks.kernels.products import overlap as overlap

# A pivot below this share of its diagonal entry is rounding error: the column is dependent.
_DEPENDENT = 1e-13
# Numba would compile a function once for each of the literals False and True.
_PLAIN, _ADJOINT = np.False_, np.True_


@routine
def power(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@routine
def scaled(z: complex, factor: float) -> complex:
    """z * factor, which numba would do as a complex product."""
    return complex(z.real * factor, z.imag * factor)


@leaf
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


@leaf
def log_det(lower: ComplexArray) -> float:
    """log det(L L^H)."""
    logs = 0.0
    for i in range(lower.shape[0]):
        logs += 2 * math.log(lower[i, i].real)
    return logs


@leaf
def whiten(a: ComplexArray, out: ComplexArray) -> None:
    """out = L^-1 for L L^H = a, with zero rows for dependent columns. `a` is overwritten by L."""
    cholesky(a)
    for i in range(a.shape[0]):
        inverse = 1 / a[i, i].real if a[i, i].real != 0 else 0.0
        out[i, i] = inverse
        for j in range(i):
            entry = 0j
            for k in range(j, i):
                entry -= a[i, k] * out[k, j]
            out[i, j], out[j, i] = scaled(entry, inverse), 0


@routine
def whitener(a: ComplexArray) -> ComplexArray:
    """The same, as a new matrix."""
    out = empty(a.shape[0], a.shape[0])
    whiten(a, out)
    return out


@routine
def empty(rows: int, columns: int) -> ComplexArray:
    """A new matrix."""
    return np.empty((rows, columns), np.complex128)


@routine
def zeros(rows: int, columns: int) -> ComplexArray:
    """A new matrix of zeros."""
    out = empty(rows, columns)
    clear(out)
    return out


@leaf
def clear(a: ComplexArray) -> None:
    """a[...] = 0."""
    for n in range(0, 2 * a.size, 2 * WIDTH):
        store_parts(a, n, zero())


@routine
def add_product(a: ComplexArray, b: ComplexArray, out: ComplexArray) -> None:
    """out += a b."""
    add_rows(a, b, out, _PLAIN)


@routine
def add_inner(a: ComplexArray, b: ComplexArray, out: ComplexArray) -> None:
    """out += a^H b."""
    add_rows(a, b, out, _ADJOINT)


@routine
def product(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """a b."""
    out = zeros(a.shape[0], b.shape[1])
    add_product(a, b, out)
    return out


@routine
def inner(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """a^H b."""
    out = zeros(a.shape[1], b.shape[1])
    add_inner(a, b, out)
    return out


@routine
def outer(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """a b^H."""
    out = zeros(a.shape[0], b.shape[0])
    add_outer(a, b, out)
    return out


@routine
def adjoint(a: ComplexArray) -> ComplexArray:
    """a^H."""
    out = empty(a.shape[1], a.shape[0])
    assign_adjoint(a, out)
    return out


@leaf
def assign_adjoint(a: ComplexArray, out: ComplexArray) -> None:
    """out[...] = a^H."""
    rows, columns = a.shape
    for j in range(columns):
        for i in range(rows):
            out.flat[j * rows + i] = a.flat[i * columns + j].conjugate()


@leaf
def assign(source: ComplexArray, out: ComplexArray) -> None:
    """out[...] = source, which takes numba seconds to compile when written that way."""
    for n in range(0, 2 * out.size, 2 * WIDTH):
        store_parts(out, n, load_parts(source, n))


@leaf
def add(source: ComplexArray, out: ComplexArray) -> None:
    """out += source, likewise."""
    for n in range(0, 2 * out.size, 2 * WIDTH):
        store_parts(out, n, add_times(load_parts(out, n), 1.0, load_parts(source, n)))


@leaf
def add_identity(factor: float, out: ComplexArray) -> None:
    """out += factor I."""
    for i in range(len(out)):
        out[i, i] += factor


@routine
def identity(size: int) -> ComplexArray:
    """I."""
    out = zeros(size, size)
    add_identity(1.0, out)
    return out


@leaf
def scale(a: ComplexArray, factor: float) -> None:
    """a *= factor."""
    for n in range(0, 2 * a.size, 2 * WIDTH):
        store_parts(a, n, add_times(zero(), factor, load_parts(a, n)))


@leaf
def take(a: ComplexArray, top: int, left: int, out: ComplexArray) -> None:
    """Fill `out` with the block of `a` that has this corner."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = a[top + i, left + j]


@leaf
def combine(
    first: float, a: ComplexArray, second: float, b: ComplexArray, out: ComplexArray
) -> None:
    """out = first a + second b."""
    for n in range(0, 2 * out.size, 2 * WIDTH):
        share = add_times(zero(), first, load_parts(a, n))
        store_parts(out, n, add_times(share, second, load_parts(b, n)))


@leaf
def renew(source: ComplexArray, kept: ComplexArray) -> bool:
    """kept[...] = source, and whether that changed it. NaN counts as a change."""
    if source.shape != kept.shape:
        raise ValueError("the shapes of an array and its copy do not match")
    squares = zero()
    for n in range(0, 2 * kept.size, 2 * WIDTH):
        change = add_times(load_parts(source, n), -1.0, load_parts(kept, n))
        squares = add_times(squares, change, change)
    distance: complex = total(squares, squares)
    if distance == 0:
        return False
    assign(source, kept)
    return True
