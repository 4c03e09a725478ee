"""Algorithm 4, entry by entry."""

import math

import numpy as np

from pdd import Array, ComplexArray
from pdd_blocks.kernels import small
from pdd_blocks.kernels.compile import kernel, routine


@routine
def nearest(z: complex, roots: ComplexArray) -> complex:
    """The root nearest to a nonzero z, or z / |z| if there are no roots."""
    if roots.size == 0:
        squared = small.power(z)
        if 1e-280 < squared < 1e280:
            return z * (1 / math.sqrt(squared))
        angle = math.atan2(z.imag, z.real)
        return complex(math.cos(angle), math.sin(angle))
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
    shifted = small.empty(columns, columns)
    mixed = np.empty((terms, rank, columns), np.complex128)  # F^H X C, kept up to date
    for n in range(batch):
        small.assign(start[n], x[n])
        for j in range(columns):
            for k in range(columns):
                total = 0j
                for t in range(terms):
                    total += c[n, t, k, j]
                shifted[j, k] = shift * total if k != j else 0
        for t in range(terms if rank else 0):
            small.assign(small.product(small.inner(factor[n, t], x[n]), c[n, t]), mixed[t])
        for _ in range(sweeps):
            # Column by column, so that neighbouring steps seldom wait for each other.
            for j in range(columns):
                for i in range(rows):
                    if mask.size and not mask[i, j]:
                        continue
                    old = x[n, i, j]
                    z = b[n, i, j]
                    for k in range(columns):
                        z -= x[n, i, k] * shifted[j, k]
                    for t in range(terms if rank else 0):
                        own = 0.0
                        for r in range(rank):
                            own += small.power(factor[n, t, i, r])
                            z -= factor[n, t, i, r] * mixed[t, r, j]
                        z += own * c[n, t, j, j].real * old
                    if z == 0:
                        continue
                    # A NaN must reach the engine, and rounding to a root would hide it.
                    x[n, i, j] = nearest(z, roots) if z == z else z
                    change = x[n, i, j] - old
                    for t in range(terms if change != 0 else 0):
                        for r in range(rank):
                            step = factor[n, t, i, r].conjugate() * change
                            for k in range(columns):
                                mixed[t, r, k] += step * c[n, t, j, k]
    return x
