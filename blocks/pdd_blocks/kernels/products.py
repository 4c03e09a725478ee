"""Products in vector registers. At our sizes, a call to BLAS costs more than the work.

A matrix product works on two rows of `out` at a time. An odd last row is paired with itself.
"""

import numpy as np

from pdd import Array, ComplexArray
from pdd_blocks.kernels.compile import leaf, routine
from pdd_blocks.kernels.lanes import WIDTH, add_times, load, load_parts, store, times_i, total, zero


@leaf
def add_rows(a: ComplexArray, b: ComplexArray, out: ComplexArray, adjoint: np.bool_) -> None:
    """out += a b, or a^H b: multiples of the rows of b."""
    rows, columns = out.shape
    depth = b.shape[0]
    down, across, sign = (1, rows, -1.0) if adjoint else (depth, 1, 1.0)
    if a.shape != ((depth, rows) if adjoint else (rows, depth)) or b.shape[1] != columns:
        raise ValueError("the shapes of a product do not match")
    for left in range(0, columns, 2 * WIDTH):
        right = left + WIDTH
        for top in range(0, rows, 2):
            low = top + (top + 1 < rows)
            # What the real parts of a contribute to the four corners, and its imaginary parts.
            re00, re01 = load(out, top, left), load(out, top, right)
            re10, re11 = load(out, low, left), load(out, low, right)
            im00 = im01 = im10 = im11 = zero()
            for k in range(depth):
                a0, a1 = a.flat[top * down + k * across], a.flat[low * down + k * across]
                b0, b1 = load(b, k, left), load(b, k, right)
                re00, im00 = add_times(re00, a0.real, b0), add_times(im00, a0.imag, b0)
                re01, im01 = add_times(re01, a0.real, b1), add_times(im01, a0.imag, b1)
                re10, im10 = add_times(re10, a1.real, b0), add_times(im10, a1.imag, b0)
                re11, im11 = add_times(re11, a1.real, b1), add_times(im11, a1.imag, b1)
            store(out, top, left, add_times(re00, sign, times_i(im00)))
            store(out, top, right, add_times(re01, sign, times_i(im01)))
            store(out, low, left, add_times(re10, sign, times_i(im10)))
            store(out, low, right, add_times(re11, sign, times_i(im11)))


@leaf
def add_outer(a: ComplexArray, b: ComplexArray, out: ComplexArray) -> None:
    """out += a b^H: scalar products of rows, which suits long rows and a narrow `out`."""
    rows, columns = out.shape
    if a.shape[0] != rows or b.shape[0] != columns or a.shape[1] != b.shape[1]:
        raise ValueError("the shapes of a product do not match")
    for top in range(0, rows, 2):
        low = top + (top + 1 < rows)
        for left in range(0, columns, 2):
            right = left + (left + 1 < columns)
            re00 = re01 = re10 = re11 = im00 = im01 = im10 = im11 = zero()
            for k in range(0, a.shape[1], WIDTH):
                a0, a1, b0, b1 = (
                    load(a, top, k),
                    load(a, low, k),
                    load(b, left, k),
                    load(b, right, k),
                )
                re00, im00 = add_times(re00, a0, b0), add_times(im00, a0, times_i(b0))
                re01, im01 = add_times(re01, a0, b1), add_times(im01, a0, times_i(b1))
                re10, im10 = add_times(re10, a1, b0), add_times(im10, a1, times_i(b0))
                re11, im11 = add_times(re11, a1, b1), add_times(im11, a1, times_i(b1))
            out[top, left], out[top, right], out[low, left], out[low, right] = (
                out[top, left] + total(re00, im00),
                out[top, right] + total(re01, im01),
                out[low, left] + total(re10, im10),
                out[low, right] + total(re11, im11),
            )


@leaf
def overlap(a: Array, b: Array) -> float:
    """Re tr(a^H b), for real or complex arrays of one shape."""
    even = odd = zero()
    for n in range(0, a.size * a.itemsize // 8, 4 * WIDTH):
        even = add_times(even, load_parts(a, n), load_parts(b, n))
        odd = add_times(odd, load_parts(a, n + 2 * WIDTH), load_parts(b, n + 2 * WIDTH))
    sums: complex = total(even, odd)
    return sums.real + sums.imag


@routine
def row_product(a: ComplexArray, i: int, b: ComplexArray, j: int) -> complex:
    """a[i] b[j]^H."""
    real = imaginary = zero()
    for k in range(0, a.shape[1], WIDTH):
        x, y = load(a, i, k), load(b, j, k)
        real, imaginary = add_times(real, x, y), add_times(imaginary, x, times_i(y))
    product: complex = total(real, imaginary)
    return product


@routine
def add_row(factor: complex, a: ComplexArray, i: int, out: ComplexArray, j: int) -> None:
    """out[j] += factor a[i]."""
    for k in range(0, a.shape[1], WIDTH):
        x = load(a, i, k)
        store(
            out,
            j,
            k,
            add_times(add_times(load(out, j, k), factor.real, x), factor.imag, times_i(x)),
        )
