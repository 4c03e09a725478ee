"""Least squares, free and within a power budget."""

import math

import numpy as np

from pdd import ComplexArray
from pdd_blocks.kernels import small
from pdd_blocks.kernels.compile import kernel

NEWTON_STEPS = 60
POWER_TOLERANCE = 1e-13


@kernel
def fit(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    """The x[t] that minimises |a x[t] - b[t]|, for each t."""
    a_h = small.adjoint(a)
    lower = np.dot(a_h, a)
    small.cholesky(lower)
    x = np.empty((b.shape[0], a.shape[1], b.shape[2]), np.complex128)
    for t in range(b.shape[0]):
        small.assign(np.dot(a_h, b[t]), x[t])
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
    x = np.empty(b.shape, np.complex128)
    lower = np.empty((rank, rank), np.complex128)
    rest_power = 0.0
    for s in range(count):
        factor_h = small.adjoint(factor[s])
        small.assign(np.dot(factor_h, factor[s]), gram[s])
        small.assign(np.dot(factor_h, b[s]), p[s])
        small.assign(gram[s], lower)
        small.solve(lower, p[s])
        explained = np.dot(factor[s], p[s])
        for i in range(rows):
            for j in range(b.shape[2]):
                x[s, i, j] = b[s, i, j] - explained[i, j]
                rest_power += small.power(x[s, i, j])

    # Newton on 1/|x(t)|, which is concave and nearly linear, climbs to the root from below.
    z = np.empty(p.shape, np.complex128)
    t = max(shift, math.sqrt(rest_power / budget))
    total = 0.0
    for step in range(NEWTON_STEPS):
        total, slope = _power_and_slope(gram, p, t, z)
        total, slope = total + rest_power / (t * t), slope + rest_power / (t * t * t)
        if total <= budget * (1 + POWER_TOLERANCE) or step == NEWTON_STEPS - 1:
            break
        t += (math.sqrt(total / budget) - 1) * total / slope

    total = 0.0
    for s in range(count):
        within = np.dot(factor[s], z[s])
        for i in range(rows):
            for j in range(b.shape[2]):
                x[s, i, j] = x[s, i, j] * (1 / t) + within[i, j]
                total += small.power(x[s, i, j])
    if total > budget:
        entries, scale = x.reshape(-1), math.sqrt(budget / total)
        for i in range(entries.size):
            entries[i] *= scale
    return x


@kernel
def _power_and_slope(
    gram: ComplexArray, p: ComplexArray, t: float, z: ComplexArray
) -> tuple[float, float]:
    """Fill z = (t I + F^H F)^-1 p; return |F z|^2 and minus half its derivative in t."""
    rank, columns = p.shape[1], p.shape[2]
    lower = np.empty((rank, rank), np.complex128)
    weighted = np.empty((rank, columns), np.complex128)
    again = np.empty((rank, columns), np.complex128)
    total = slope = 0.0
    for s in range(p.shape[0]):
        small.assign(gram[s], lower)
        for i in range(rank):
            lower[i, i] += t
        small.assign(p[s], z[s])
        small.solve(lower, z[s])
        small.times(gram[s], z[s], weighted)
        small.assign(z[s], again)
        small.forward(lower, again)
        small.backward(lower, again)
        for i in range(rank):
            for j in range(columns):
                total += (weighted[i, j].conjugate() * z[s, i, j]).real
                slope += (weighted[i, j].conjugate() * again[i, j]).real
    return total, slope
