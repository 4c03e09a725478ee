"""Least squares, free and within a power budget. Real input gives real output."""

import numpy as np

from pdd import Array
from pdd.errors import InputError, positive_number
from pdd_blocks.algebra import herm, squared_norm
from pdd_blocks.kernels import fitting as kernels
from pdd_blocks.kernels.compile import dense

_BISECTIONS = 200


def least_squares(a: Array, b: Array, *, compiled: bool = True) -> Array:
    """Minimise |a x - b|, also when columns of `a` depend on each other.

    Args:
        a: one (rows, columns) matrix.
        b: a vector, a matrix or a stack of matrices, with as many rows.
        compiled: False selects the NumPy version. The compiled one solves the normal equations, so
            it takes columns within 3e-7 of dependence for dependent.

    Returns:
        A minimiser x, which is real if `a` and `b` are.

    Example:
        >>> import numpy as np
        >>> from pdd_blocks import least_squares
        >>> print(least_squares(np.ones((2, 1)), np.array([1.0, 3.0])).round(3))
        [2.]
    """
    if b.ndim == 1:
        return least_squares(a, b[:, None], compiled=compiled)[:, 0]
    if a.ndim != 2 or a.shape[0] != b.shape[-2]:
        raise InputError(f"a has shape {a.shape} and b {b.shape}: they need equally many rows")
    if not compiled:
        return np.asarray(np.linalg.pinv(a, rtol=1e-10) @ b)
    x = kernels.fit(dense(a), dense(b).reshape(-1, *b.shape[-2:]))
    return _like(x.reshape(b.shape[:-2] + x.shape[1:]), a, b)


def power_limited(
    factor: Array, shift: float, b: Array, budget: float, *, compiled: bool = True
) -> Array:
    """Problem (21): minimise tr(x^H A x) - 2 Re tr(x^H b) over |x|^2 <= budget.

    A = shift I + factor factor^H is never formed, so the cost is linear in the rows.

    Args:
        factor: (..., rows, rank).
        shift: a positive number.
        b: (..., rows, columns).
        budget: the most power, which a stack shares.
        compiled: False selects the NumPy version.

    Returns:
        The minimiser x, with the shape of `b`.

    Example:
        >>> import numpy as np
        >>> from pdd_blocks import power_limited
        >>> print(power_limited(np.eye(2), 1.0, np.array([[6.0], [8.0]]), budget=1.0).T.round(3))
        [[0.6 0.8]]
    """
    shift, budget = positive_number("shift", shift), positive_number("budget", budget)
    if b.ndim < 2 or factor.shape[:-1] != b.shape[:-1]:
        raise InputError(
            f"factor has shape {factor.shape} and b {b.shape}: only their last axes may differ"
        )
    if not compiled:
        return _power_limited(factor, shift, b, budget)
    stack = dense(b).reshape(-1, *b.shape[-2:])
    factors = dense(factor).reshape(len(stack), *factor.shape[-2:])
    p = np.concatenate([kernels.fit(f, one[None]) for f, one in zip(factors, stack, strict=True)])
    x = stack - factors @ p
    kernels.power_limited(factors, shift, p, x, budget, 0.0)
    return _like(x.reshape(b.shape), factor, b)


def _power_limited(factor: Array, shift: float, b: Array, budget: float) -> Array:
    basis, singular, _ = np.linalg.svd(factor, full_matrices=False)
    within = herm(basis) @ b
    rest = b - basis @ within
    masses = np.append((abs(within) ** 2).sum(-1), squared_norm(rest))
    eigenvalues = np.append(singular**2, 0.0) + shift

    def too_strong(mu: float) -> bool:
        return bool((masses / (eigenvalues + mu) ** 2).sum() > budget)

    low, mu = 0.0, float(np.sqrt(masses.sum() / budget)) if too_strong(0.0) else 0.0
    for _ in range(_BISECTIONS):
        if mu - low <= 1e-13 * (mu + shift):
            break
        middle = (low + mu) / 2
        low, mu = (middle, mu) if too_strong(middle) else (low, middle)
    return np.asarray(
        rest / (shift + mu) + basis @ (within / (singular**2 + shift + mu)[..., None])
    )


def _like(x: Array, a: Array, b: Array) -> Array:
    return x if "c" in (a.dtype.kind, b.dtype.kind) else x.real.copy()
