"""Algorithm 4, entry by entry."""

import math

import numpy as np

from pdd import Array, ComplexArray
from pdd_blocks.kernels import small
from pdd_blocks.kernels.compile import kernel, routine
from pdd_blocks.kernels.products import add_row, row_product

_TINY = 1e-280


@routine
def nearest(z: complex, roots: ComplexArray) -> complex:
    """The root nearest to a nonzero z, or z / |z| if there are no roots."""
    if roots.size == 0:
        squared = small.power(z)
        if _TINY < squared < 1 / _TINY:
            return small.scaled(z, 1 / math.sqrt(squared))
        angle = math.atan2(z.imag, z.real)
        return complex(math.cos(angle), math.sin(angle))
    if z != z:
        return z  # A NaN must reach the engine, and rounding to a root would hide it.
    if roots.size > 16:
        code = math.floor(math.atan2(z.imag, z.real) * roots.size / (2 * math.pi) + 0.5)
        return complex(roots[code & (roots.size - 1)])
    best, most = 0, z.real
    for code in range(1, roots.size):
        along = z.real * roots[code].real + z.imag * roots[code].imag
        if along > most:
            best, most = code, along
    return complex(roots[best])


@kernel
def round_to(roots: ComplexArray, values: ComplexArray) -> None:
    """Replace each entry of a vector by the nearest root. Zero becomes the first."""
    if roots.size > 4:
        for n in range(values.size):
            values[n] = nearest(values[n], roots)
        return
    # Without branches, which chaotic values would make costly. NaN stays NaN.
    imaginary = 1.0 * (roots.size == 4)
    for n in range(values.size):
        z = values[n]
        upright = imaginary * (abs(z.imag) > abs(z.real))
        sign = 1 - 2.0 * (upright * z.imag + (1 - upright) * z.real < 0) + 0 * z.real
        values[n] = complex((1 - upright) * sign + 0, upright * sign + 0)


@kernel
def coordinate_descent(
    start: ComplexArray,
    b: ComplexArray,
    c: ComplexArray,
    factor: ComplexArray,
    shift: float,
    roots: ComplexArray,
    mask: Array,
    sweeps: int,
) -> ComplexArray:
    """Sweeps over each matrix of a batch. `c` and `factor` have axes (batch, term, ...)."""
    batch, rows, columns = start.shape
    terms, rank = factor.shape[1], factor.shape[3]
    x = np.empty((batch, rows, columns), np.complex128)
    targets, column = small.empty(batch, rows), small.empty(rows, 1)
    f = factor.reshape(batch * terms * rows, rank)
    mixed = small.empty(batch * terms, rank)  # Column j of each F^H X C as a row, conjugated.
    sizes = np.empty((batch * terms, rows))
    for row in range(len(f)):
        sizes.flat[row] = row_product(f, row, f, row).real
    small.assign(start, x)
    for visit in range(sweeps * columns):
        j = visit % columns
        small.clear(mixed)
        for n in range(batch):
            for i in range(rows):
                targets[n, i] = b[n, i, j]
            for t in range(terms):
                term, diagonal = n * terms + t, c[n, t, j, j].real
                for i in range(rows):
                    others = 0j
                    for k in range(columns):
                        others += x[n, i, k] * c[n, t, k, j] if k != j else 0
                    own = small.scaled(x[n, i, j], diagonal)
                    targets[n, i] += small.scaled(own, sizes[term, i]) - small.scaled(others, shift)
                    column[i, 0] = own + others
                small.add_inner(column, factor[n, t], mixed[term : term + 1])
        for i in range(rows):
            # Each step waits for the one before it in its matrix, so the matrices take turns.
            for n in range(batch if mask.size == 0 or mask[i, j] else 0):
                old, z = x[n, i, j], targets[n, i]
                for term in range(n * terms, (n + 1) * terms):
                    z -= row_product(f, term * rows + i, mixed, term)
                x[n, i, j] = new = nearest(z, roots) if z != 0 else old
                for t in range(terms if new != old else 0):
                    term, change = n * terms + t, small.scaled(new - old, c[n, t, j, j].real)
                    add_row(change.conjugate(), f, term * rows + i, mixed, term)
    return x


@routine
def column_descent(
    start: ComplexArray, b: ComplexArray, c: ComplexArray, roots: ComplexArray, mask: Array
) -> ComplexArray:
    """One sweep for A = I. Rows are then independent, and a column is one vector step."""
    rows, columns = start.shape
    # Adjoints, so that each column lies in a row.
    x, targets, others = small.adjoint(start), small.adjoint(b), small.adjoint(c)
    small.scale(others, -1.0)
    for j in range(columns):
        others[j, j] = 0
        small.add_product(others[j : j + 1], x, targets[j : j + 1])
        # The common case first, in a loop without branches, which vectorises.
        awkward = roots.size + mask.size
        for i in range(rows):
            squared = small.power(targets[j, i])
            awkward += 1 - ((squared > _TINY) & (squared < 1 / _TINY))
            x[j, i] = small.scaled(targets[j, i], 1 / math.sqrt(squared))
        for i in range(rows if awkward else 0):
            target = targets[j, i].conjugate()
            kept = target == 0 or (mask.size > 0 and not mask[i, j])
            x[j, i] = (start[i, j] if kept else nearest(target, roots)).conjugate()
    return small.adjoint(x)
