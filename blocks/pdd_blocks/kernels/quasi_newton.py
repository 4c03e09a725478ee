"""The vector work of L-BFGS: its memory, and steps on phases and free numbers.

`pairs` (2, room, coordinates) is a ring of steps s and gradient changes y, scaled to s y = 1.
"""

import math

import numpy as np

from pdd import Array, RealArray
from pdd_blocks.kernels.compile import kernel, routine
from pdd_blocks.kernels.products import overlap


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
    room = pairs.shape[1]
    for pair in range(count - 1, max(count - room, 0) - 1, -1):
        shares[pair % room] = share = overlap(pairs[0, pair % room], q)
        _add(-share, pairs[1, pair % room], q)


@kernel
def rewind(pairs: RealArray, count: int, shares: RealArray, q: RealArray) -> None:
    """The second half."""
    room = pairs.shape[1]
    for pair in range(max(count - room, 0), count):
        _add(shares[pair % room] - overlap(pairs[1, pair % room], q), pairs[0, pair % room], q)


@kernel
def tangent(
    x: RealArray, gradient: RealArray, at: Array, circles: int, scale: RealArray
) -> RealArray:
    """The scaled gradient: in the angle of the first `circles` entries `at`, then in the rest."""
    out = np.empty(at.size)
    for n in range(circles):
        i = at[n]
        out[n] = (x[i] * gradient[i + 1] - x[i + 1] * gradient[i]) * scale[n]
    for n in range(circles, at.size):
        out[n] = gradient[at[n]] * scale[n]
    return out


@kernel
def move(x: RealArray, step: RealArray, at: Array, circles: int, scale: RealArray) -> None:
    """Take a step in those coordinates, in place. The Cayley transform turns without sines."""
    for n in range(circles):
        i, half = at[n], 0.5 * step[n] * scale[n]
        shrink = 1 / (1 + half * half)
        cosine, sine = (1 - half * half) * shrink, 2 * half * shrink
        x[i], x[i + 1] = x[i] * cosine - x[i + 1] * sine, x[i] * sine + x[i + 1] * cosine
    for n in range(circles, at.size):
        x[at[n]] += step[n] * scale[n]


@routine
def _add(factor: float, a: RealArray, out: RealArray) -> None:
    for i in range(a.size):
        out[i] += factor * a[i]
