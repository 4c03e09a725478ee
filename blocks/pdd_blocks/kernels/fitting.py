"""Least squares, free and within a power budget."""

import math

import numpy as np

from pdd import ComplexArray
from pdd_blocks.kernels import small
from pdd_blocks.kernels.compile import kernel

_NEWTON_STEPS = 60
# Scaling away an error this small changes the objective only by its square.
_POWER_ERROR = 1e-9


@kernel
def fit(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """The x[t] that minimises |a x[t] - b[t]|, for each t."""
    white = small.whitener(small.inner(a, a))
    x = np.empty((b.shape[0], a.shape[1], b.shape[2]), np.complex128)
    for t in range(b.shape[0]):
        small.clear(x[t])
        small.add_inner(white, small.product(white, small.inner(a, b[t])), x[t])
    return x


@kernel
def power_limited(
    factor: ComplexArray, shift: float, p: ComplexArray, x: ComplexArray, budget: float, mu: float
) -> None:
    """Minimise the sum of tr(x^H (shift I + F F^H) x) - 2 Re tr(x^H b) over |x|^2 <= budget.

    b comes as F p + rest, which keeps a large F from cancelling; x holds `rest` and is overwritten.
    The answer is rest / t + F z, with z = (t I + F^H F)^-1 (p - F^H rest / t) and t >= shift.
    `mu` is a guess of the budget's multiplier, t - shift.
    """
    count, rank, columns = p.shape
    gram = np.empty((count, rank, rank), np.complex128)
    q = np.empty((count, rank, columns), np.complex128)
    z = np.empty((count, rank, columns), np.complex128)
    small.clear(gram)
    small.clear(q)
    for s in range(count):
        small.add_inner(factor[s], factor[s], gram[s])
        small.add_inner(factor[s], x[s], q[s])
    rest = small.overlap(x, x)

    # Newton on 1/|x(t)|, which is concave and nearly linear: after one step it only climbs.
    shifted, white = small.empty(rank, rank), small.empty(rank, rank)
    y, t = small.empty(rank, columns), shift + mu
    for step in range(_NEWTON_STEPS):
        total, within = rest / (t * t), 0.0
        for s in range(count):
            small.assign(gram[s], shifted)
            small.add_identity(t, shifted)
            small.whiten(shifted, white)
            small.combine(1.0, p[s], -1 / t, q[s], y)
            small.clear(z[s])
            small.add_inner(white, small.product(white, y), z[s])
            small.combine(1.0, p[s], -t, z[s], y)  # F^H x
            total += small.overlap(z[s], q[s]) / t + small.overlap(z[s], y)
            white_y = small.product(white, y)
            within += small.overlap(white_y, white_y)
        excess = total / budget - 1
        if abs(excess) <= _POWER_ERROR or (t == shift and excess < 0) or step == _NEWTON_STEPS - 1:
            break
        if total > 0:
            t *= 1 + (math.sqrt(1 + excess) - 1) / max(1 - within / total, 1e-14)
        t = t if t > shift and total > 0 else shift

    small.scale(x, 1 / t)
    for s in range(count):
        small.add_product(factor[s], z[s], x[s])
    total = small.overlap(x, x)
    # Under a budget as small as the rounding errors, t can rise although x is zero.
    if total > budget or (t > shift and total > 0):
        small.scale(x, math.sqrt(budget / total))
