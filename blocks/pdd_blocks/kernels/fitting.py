"""Least squares, free and within a power budget."""

import math

import numpy as np

from pdd import ComplexArray
from pdd_blocks.kernels import small
from pdd_blocks.kernels.compile import kernel

_NEWTON_STEPS = 60
# Scaling away an excess this small changes the objective only by its square.
_EXCESS_POWER = 1e-9


@kernel
def fit(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """The x[t] that minimises |a x[t] - b[t]|, for each t."""
    lower = small.inner(a, a)
    small.cholesky(lower)
    x = np.empty((b.shape[0], a.shape[1], b.shape[2]), np.complex128)
    for t in range(b.shape[0]):
        small.assign(small.inner(a, b[t]), x[t])
        small.forward(lower, x[t])
        small.backward(lower, x[t])
    return x


@kernel
def power_limited(
    factor: ComplexArray, shift: float, b: ComplexArray, budget: float
) -> ComplexArray:
    """Minimise the sum of tr(x^H (shift I + F F^H) x) - 2 Re tr(x^H b) over |x|^2 <= budget.

    With b = F p + rest and rest orthogonal to F, x = rest / t + F (t I + F^H F)^-1 p.
    """
    count, rows, rank = factor.shape
    gram = np.empty((count, rank, rank), np.complex128)
    p = np.empty((count, rank, b.shape[2]), np.complex128)
    z = np.empty((count, rank, b.shape[2]), np.complex128)
    x = np.empty((count, rows, b.shape[2]), np.complex128)
    rest = 0.0
    for s in range(count):
        lower = small.inner(factor[s], factor[s])
        small.assign(lower, gram[s])
        small.assign(small.inner(factor[s], b[s]), p[s])
        small.solve(lower, p[s])
        small.assign(small.product(factor[s], p[s]), x[s])
        small.scale(x[s], -1.0)
        small.add(b[s], x[s])
        rest += small.overlap(x[s], x[s])

    # Newton on 1/|x(t)|, which is concave and nearly linear, climbs to the root from below.
    lower = small.empty(rank, rank)
    t, total = max(shift, math.sqrt(rest / budget)), 0.0
    for step in range(_NEWTON_STEPS):
        total, slope = rest / (t * t), rest / (t * t * t)
        for s in range(count):
            small.assign(gram[s], lower)
            for i in range(rank):
                lower[i, i] += t
            small.assign(p[s], z[s])
            small.solve(lower, z[s])
            weighted = small.product(gram[s], z[s])
            total += small.overlap(weighted, z[s])
            small.forward(lower, weighted)
            small.backward(lower, weighted)
            slope += small.overlap(weighted, z[s])
        if total <= budget * (1 + _EXCESS_POWER) or step == _NEWTON_STEPS - 1:
            break
        t += (math.sqrt(total / budget) - 1) * total / slope

    total = 0.0
    for s in range(count):
        small.scale(x[s], 1 / t)
        small.add(small.product(factor[s], z[s]), x[s])
        total += small.overlap(x[s], x[s])
    for s in range(count if total > budget else 0):
        small.scale(x[s], math.sqrt(budget / total))
    return x
