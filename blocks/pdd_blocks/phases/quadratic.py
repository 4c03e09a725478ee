"""Problem (31), a quadratic in a matrix of allowed entries, and two ways to lower it."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from pdd import Array, ComplexArray, InputError, Set
from pdd_blocks.algebra import herm
from pdd_blocks.kernels import phases as kernels
from pdd_blocks.kernels.compile import dense
from pdd_blocks.phases.entries import Entries
from pdd_blocks.phases.handlers import for_kernels


@frozen(eq=False)
class Quadratic:
    """The sum over terms t of tr(X^H A_t X C_t), minus 2 Re tr(X^H B).

    A_t = shift I + F_t F_t^H is never formed. Leading axes, the same on every array, hold
    independent problems.

    Attributes:
        b: (..., rows, columns).
        c: (..., terms, columns, columns), each positive semidefinite.
        factor: F, (..., terms, rows, rank). The rank may be zero.
    """

    b: Array
    c: Array
    factor: Array
    shift: float = 1.0

    def __attrs_post_init__(self) -> None:
        b, c, factor = self.b.shape, self.c.shape, self.factor.shape
        terms = b[:-2] + c[-3:-2]
        if len(b) < 2 or c != (*terms, b[-1], b[-1]) or factor[:-1] != (*terms, b[-2]):
            raise InputError(
                f"b {b}, c {c} and factor {factor} must have the shapes (..., rows, columns), "
                "(..., terms, columns, columns) and (..., terms, rows, rank)"
            )

    @classmethod
    def of(cls, a: Array | None, b: Array, c: Array | None = None) -> Quadratic:
        """tr(X^H A X C) - 2 Re tr(X^H B) from the matrices themselves; None is the identity."""
        c = np.eye(b.shape[-1]) if c is None else c
        if a is None:
            return cls(b, c[None], np.empty((1, len(b), 0), complex))
        eigenvalues, basis = np.linalg.eigh(a)
        shift = min(float(eigenvalues[0]), 0.0)
        return cls(b, c[None], (basis * np.sqrt(eigenvalues - shift))[None], shift)

    def slope(self, x: Array) -> Array:
        """A X C - B: half the gradient."""
        each = x[..., None, :, :] @ self.c
        product = self.shift * each + self.factor @ (herm(self.factor) @ each)
        return np.asarray(product.sum(-3) - self.b)

    def value(self, x: Array) -> float:
        """The quadratic at x, summed over independent problems."""
        return float(np.vdot(x, self.slope(x) - self.b).real)


def coordinate_descent(
    x: Array, quadratic: Quadratic, handler: Set, *, sweeps: int = 1, compiled: bool = True
) -> ComplexArray:
    """Algorithm 4: set each entry in turn to its best allowed value.

    Args:
        x: the (..., rows, columns) matrix to start from.
        quadratic: the `Quadratic` to lower.
        handler: the set of values that an entry may take.
        sweeps: how many passes to make over all entries.
        compiled: False selects the NumPy version, which handlers from plugins always use.

    Returns:
        A new matrix of allowed entries.

    Example:
        >>> import numpy as np
        >>> from pdd_blocks import Discrete, Quadratic, coordinate_descent
        >>> distance = Quadratic.of(None, np.array([[2 + 1j, -3 + 1j]]))
        >>> print(coordinate_descent(np.ones((1, 2)), distance, Discrete(1)).real)
        [[ 1. -1.]]
    """
    _require_shape(x, quadratic)
    simple = for_kernels(handler) if compiled else None
    if simple is None:
        return _coordinate_descent(x, quadratic, handler, sweeps)
    roots, mask = simple
    if mask.size and mask.shape != x.shape[-2:]:
        raise InputError(f"the mask has shape {mask.shape} and x {x.shape}: they must match")
    stack = dense(x).reshape(-1, *x.shape[-2:])
    count, c, factor = len(stack), quadratic.c, quadratic.factor
    return kernels.coordinate_descent(
        stack,
        dense(quadratic.b).reshape(stack.shape),
        dense(c).reshape(count, *c.shape[-3:]),
        dense(factor).reshape(count, *factor.shape[-3:]),
        float(quadratic.shift),
        roots,
        mask,
        sweeps,
    ).reshape(x.shape)


def _coordinate_descent(x: Array, quadratic: Quadratic, handler: Set, sweeps: int) -> ComplexArray:
    x = np.array(x, dtype=complex)
    rows, columns = x.shape[-2:]
    entries = Entries.of(handler, (rows, columns))
    a_diagonal = quadratic.shift + (abs(quadratic.factor) ** 2).sum(-1)
    curvature = a_diagonal.swapaxes(-1, -2) @ np.diagonal(quadratic.c, 0, -2, -1).real
    # With a diagonal A the rows are independent, and a whole column is one step.
    groups = [slice(None)] if quadratic.factor.size == 0 else [slice(i, i + 1) for i in range(rows)]
    for _, j in np.ndindex(sweeps, columns):
        for i in groups:
            chosen = np.zeros(x.shape, bool)
            chosen[..., i, j] = True
            x = best_entries(entries, x, curvature, curvature * x - quadratic.slope(x), chosen)
    return x


def best_entries(entries: Entries, x: Array, curvature: Array, z: Array, chosen: Array) -> Array:
    """x, with each `chosen` entry at the allowed v of least curvature |v|^2 - 2 Re(conj(z) v)."""
    convex = curvature > 0
    best = entries.project(z / np.where(convex, curvature, 1))
    if (chosen & ~convex).any() and not entries.even:
        options = np.concatenate([[entries.project(x)], entries.alternatives(entries.project(x))])
        costs = curvature * abs(options) ** 2 - 2 * (z.conj() * options).real
        best = np.where(convex, best, np.take_along_axis(options, costs.argmin(0)[None], 0)[0])
    # With no slope, a value that is as good as any stays.
    content = (z == 0) & (curvature * (abs(x) - abs(best)) <= 1e-12 * abs(curvature * x))
    return np.where(chosen & ~content, best if np.iscomplexobj(x) else best.real, x)


def majorize(x: Array, quadratic: Quadratic, handler: Set, *, sweeps: int = 10) -> ComplexArray:
    """Majorisation-minimisation: all entries at once, on a bound with the largest curvature.

    Its steps are short, so on a coarse grid it stops sooner than `coordinate_descent` does.

    Args:
        x: the (..., rows, columns) matrix to start from.
        quadratic: the `Quadratic` to lower.
        handler: the set of values that an entry may take.
        sweeps: how many steps to take.

    Returns:
        A new matrix of allowed entries.

    Example:
        >>> import numpy as np
        >>> from pdd_blocks import Continuous, Quadratic, majorize
        >>> distance = Quadratic.of(None, np.array([[3 + 4j]]))
        >>> print(majorize(np.ones((1, 1)), distance, Continuous()).round(3))
        [[0.6+0.8j]]
    """
    _require_shape(x, quadratic)
    gram = herm(quadratic.factor) @ quadratic.factor
    largest_a = max(quadratic.shift, 0.0) + np.linalg.eigvalsh(gram).max(-1, initial=0.0)
    largest_c = np.linalg.eigvalsh(quadratic.c)[..., -1].clip(0)
    curvature = (largest_a * largest_c).sum(-1)[..., None, None]
    entries = Entries.of(handler, x.shape[-2:])
    x, everywhere = np.asarray(x, dtype=complex), np.ones(x.shape, bool)
    for _ in range(sweeps):
        x = best_entries(entries, x, curvature, curvature * x - quadratic.slope(x), everywhere)
    return x


def _require_shape(x: Array, quadratic: Quadratic) -> None:
    if x.shape != quadratic.b.shape:
        raise InputError(f"x has shape {x.shape} and b {quadratic.b.shape}: they must match")
