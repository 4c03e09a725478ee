"""The vector work of L-BFGS: its memory, and steps on phases and free numbers.

`pairs` (2, size, coordinates) is a ring of steps s and gradient changes y, scaled to s y = 1.
"""

import math

import numpy as np

from pdd import Array, RealArray
from pdd_blocks.kernels.compile import kernel, routine
from pdd_blocks.kernels.lanes import WIDTH, add_times, load_parts, store_parts, total, zero
from pdd_blocks.kernels.products import overlap


@kernel
def dot(a: RealArray, b: RealArray) -> float:
    """a b, in half the time that NumPy takes at our sizes."""
    return overlap(a, b)


@kernel
def learn(pairs: RealArray, count: int, s: RealArray, y: RealArray) -> float:
    """Store the pair and return s y / y y; or return zero if it shows no positive curvature."""
    product, rounding = overlap(s, y), 0.0
    for i in range(s.size):
        rounding += abs(s[i] * y[i])
    if not product > 1e-10 * rounding + 1e-300:
        return 0.0
    slot, factor = count % pairs.shape[1], 1 / math.sqrt(product)
    for i in range(s.size):
        pairs[0, slot, i], pairs[1, slot, i] = s[i] * factor, y[i] * factor
    return product / overlap(y, y)


@kernel
def unwind(pairs: RealArray, count: int, shares: RealArray, q: RealArray) -> None:
    """The first half of the two-loop recursion, in place."""
    size = pairs.shape[1]
    for pair in range(count - 1, max(count - size, 0) - 1, -1):
        shares[pair % size] = share = overlap(pairs[0, pair % size], q)
        _add(-share, pairs[1, pair % size], q)


@kernel
def rewind(pairs: RealArray, count: int, shares: RealArray, q: RealArray) -> None:
    """The second half."""
    size = pairs.shape[1]
    for pair in range(max(count - size, 0), count):
        _add(shares[pair % size] - overlap(pairs[1, pair % size], q), pairs[0, pair % size], q)


@kernel
def downhill(
    pairs: RealArray, count: int, shares: RealArray, gradient: RealArray, length: float
) -> RealArray:
    """Both halves on minus the gradient, around a multiple of the identity."""
    q = np.empty(gradient.size)
    for i in range(q.size):
        q[i] = -gradient[i]
    unwind(pairs, count, shares, q)
    for i in range(q.size):
        q[i] *= length
    rewind(pairs, count, shares, q)
    return q


@kernel
def penalised(
    x: RealArray, target: RealArray, stiffness: RealArray, value: float, gradient: RealArray
) -> tuple[float, RealArray]:
    """A value and its gradient, with the sum of stiffness (x - target)^2 / 2 added."""
    out, squares = np.empty(x.size), zero()
    for n in range(0, x.size, 2 * WIDTH):
        gap = add_times(load_parts(x, n), -1.0, load_parts(target, n))
        slope = add_times(zero(), load_parts(stiffness, n), gap)
        squares = add_times(squares, gap, slope)
        store_parts(out, n, add_times(slope, 1.0, load_parts(gradient, n)))
    sums: complex = total(squares, squares)
    return value + sums.real / 2, out


@kernel
def shifted(x: RealArray, factor: float, a: RealArray, b: RealArray) -> RealArray:
    """x + factor a b, entry by entry."""
    out = np.empty(x.size)
    for n in range(0, x.size, 2 * WIDTH):
        product = add_times(zero(), load_parts(a, n), load_parts(b, n))
        store_parts(out, n, add_times(load_parts(x, n), factor, product))
    return out


@kernel
def shortened(scale: RealArray, curvature: RealArray, at: Array) -> RealArray:
    """The scale of a function with this much more curvature in each entry."""
    out = np.empty(at.size)
    for n in range(at.size):
        out[n] = curvature[np.uintp(at[n])]
    for n in range(at.size):
        out[n] = scale[n] / math.sqrt(1 + out[n] * scale[n] * scale[n])
    return out


@kernel
def tangent(
    x: RealArray, gradient: RealArray, at: Array, circles: int, scale: RealArray
) -> tuple[RealArray, float]:
    """The scaled gradient and its squared norm. The first `circles` entries `at` have an angle."""
    out = np.empty(at.size)
    for n in range(circles):
        re, im = np.uintp(at[n]), np.uintp(at[n] + 1)  # Unsigned indices need no test of sign.
        out[n] = (x[re] * gradient[im] - x[im] * gradient[re]) * scale[n]
    for n in range(np.uintp(circles), np.uintp(at.size)):
        out[n] = gradient[np.uintp(at[n])] * scale[n]
    return out, overlap(out, out)


@kernel
def moved(
    start: RealArray, step: RealArray, at: Array, circles: int, scale: RealArray
) -> RealArray:
    """After a step in those coordinates. The Cayley transform turns without sines."""
    x, shrinks = np.empty(start.size), np.empty(circles)
    for i in range(x.size):
        x[i] = start[i]
    for n in range(circles):  # On their own, the divisions vectorise.
        shrinks[n] = 2 / (1 + (0.5 * step[n] * scale[n]) ** 2)
    for n in range(circles):
        re, im = np.uintp(at[n]), np.uintp(at[n] + 1)
        cosine, sine = shrinks[n] - 1, 0.5 * step[n] * scale[n] * shrinks[n]
        x[re], x[im] = x[re] * cosine - x[im] * sine, x[re] * sine + x[im] * cosine
    for n in range(np.uintp(circles), np.uintp(at.size)):
        x[np.uintp(at[n])] += step[n] * scale[n]
    return x


@routine
def _add(factor: float, a: RealArray, out: RealArray) -> None:
    for i in range(a.size):
        out[i] += factor * a[i]


@kernel
def hold(x: RealArray, slopes: RealArray, at: Array, boxed: Array, bounds: RealArray) -> Array:
    """Those of the `boxed` coordinates that a bound holds. Their slopes become zero."""
    held, count = np.empty(len(boxed), np.int64), 0
    for n in range(len(boxed)):
        i = boxed[n]
        if x[at[i]] <= bounds[0, n] if slopes[i] > 0 else x[at[i]] >= bounds[1, n]:
            slopes[i], held[count], count = 0.0, i, count + 1
    return held[:count]


@kernel
def clip(
    before: RealArray,
    x: RealArray,
    step: RealArray,
    at: Array,
    lengths: RealArray,
    boxed: Array,
    bounds: RealArray,
) -> None:
    """Take the `boxed` coordinates of x, and of the step that led there, back within bounds."""
    for n in range(len(boxed)):
        i = boxed[n]
        x[at[i]] = min(max(x[at[i]], bounds[0, n]), bounds[1, n])
        step[i] = (x[at[i]] - before[at[i]]) / lengths[i]
