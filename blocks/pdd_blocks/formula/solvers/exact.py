"""Solvers that find the minimum of a quadratic: by a projection, or in a growing subspace."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdd import Array, Block, Penalty, RealArray
from pdd_blocks.formula.subproblem import Subproblem
from pdd_blocks.sets.simple import Ball, Sphere

_MOST_STEPS = 60
_REDUCTION = 1e-6
_BISECTIONS = 200


def projection(sub: Subproblem) -> Block[Any]:
    """Newton's step, and then the nearest point of the set."""
    sub.require(sub.isotropic, "curvature that is a multiple of the identity")

    def block(state: Any, penalty: Penalty) -> Array:
        x, gradient, hessian = sub.expansion(state, penalty)
        ones = np.ones_like(x)
        if not (curvature := np.vdot(ones, hessian(ones)).real / x.size) > 0:
            return np.full_like(x, np.nan)
        return sub.nearest(x - gradient / curvature, 1 / curvature)

    return block


def conjugate_gradients(sub: Subproblem) -> Block[Any]:
    """The linear system of a free variable, solved with products alone."""
    sub.require(sub.quadratic and sub.where is None, "a quadratic in a free variable")

    def step(matrix: RealArray, slope: RealArray) -> tuple[RealArray, float]:
        # Where the quadratic is flat, the variable stays.
        return -np.linalg.lstsq(matrix, slope, rcond=1e-12)[0].astype(float), 0.0

    def block(state: Any, penalty: Penalty) -> Array:
        x, gradient, hessian = sub.expansion(state, penalty)
        return np.asarray(x + _in_subspace(hessian, gradient, np.zeros_like(x), step))

    return block


def secular(sub: Subproblem) -> Block[Any]:
    """The linear system with the multiplier that puts its solution within the radius."""
    where = sub.where
    sub.require(
        sub.quadratic and isinstance(where, Ball | Sphere) and where.axis is None,
        "a quadratic on one ball or sphere",
    )

    def step(matrix: RealArray, slope: RealArray) -> tuple[RealArray, float]:
        return _within(matrix, slope, where.radius, isinstance(where, Ball))

    def block(state: Any, penalty: Penalty) -> Array:
        x, gradient, hessian = sub.expansion(state, penalty)
        return sub.nearest(where.center + _in_subspace(hessian, gradient, x - where.center, step))

    return block


def _in_subspace(
    hessian: Callable[[Array], Array],
    gradient: Array,
    offset: Array,
    step: Callable[[RealArray, RealArray], tuple[RealArray, float]],
) -> Array:
    """The minimiser, from the origin that is `offset` behind the point of this gradient.

    The subspace holds the point and takes in each residual: with no constraint, these are the
    iterates of conjugate gradients. `step` solves the problem within it, and gives its multiplier.
    """

    def flat(values: Array) -> RealArray:
        return np.ravel(values).astype(gradient.dtype).view(float)

    def shaped(vector: RealArray) -> Array:
        return vector.view(gradient.dtype).reshape(gradient.shape)

    x, slope = flat(offset), flat(gradient)
    basis, images = np.empty((2, 0, x.size))
    if length := np.linalg.norm(x):
        basis, images = x[None] / length, flat(hessian(shaped(x / length)))[None]
    residual, slope, first = slope, slope - length * images.sum(0), 0.0
    for _ in range(_MOST_STEPS):
        for _ in range(2):
            residual = residual - (basis @ residual) @ basis
        size = float(np.linalg.norm(residual))
        first = first or size
        if grows := size > max(_REDUCTION * first, 1e-14 * np.linalg.norm(slope)):
            basis = np.vstack([basis, residual / size])
            images = np.vstack([images, flat(hessian(shaped(basis[-1])))])
        if len(basis):
            matrix = basis @ images.T
            shares, multiplier = step((matrix + matrix.T) / 2, basis @ slope)
            x, residual = shares @ basis, slope + shares @ (images + multiplier * basis)
        if not grows:
            break
    return shaped(x)


def _within(
    matrix: RealArray, slope: RealArray, radius: float, solid: bool
) -> tuple[RealArray, float]:
    """The least of x A x / 2 + slope x on a sphere, or a `solid` ball, and the multiplier."""
    eigenvalues, basis = np.linalg.eigh(matrix)
    linear, gaps = -slope @ basis, eigenvalues - eigenvalues[0]
    if solid and eigenvalues[0] > 0 and np.linalg.norm(linear / eigenvalues) <= radius:
        return basis @ (linear / eigenvalues), 0.0
    # The secular equation, |linear / (gaps + shift)| = radius, by bisection on the logarithm.
    high = max(float(np.linalg.norm(linear)) / radius, 1e-280)
    low = 1e-20 * high
    for _ in range(_BISECTIONS):
        if high <= low * (1 + 1e-14):
            break
        shift = math.sqrt(low) * math.sqrt(high)
        shares = linear / (gaps + shift)
        low, high = (shift, high) if shares @ shares > radius**2 else (low, shift)
    shares = linear / (gaps + high)
    # If there is no slope along the least eigenvector, it makes up the length.
    shares[0] = math.copysign(math.sqrt(max(radius**2 - shares[1:] @ shares[1:], 0)), shares[0])
    return basis @ shares, high - eigenvalues[0]
