"""Derivatives of rarer functions, which autograd lacks or gets wrong for complex or stacked arrays.

A rule takes the position of the traced argument, the weights `g` on the result, the result, and
the call's arguments. As in autograd, it returns the d for which Re sum(g dresult) = Re sum(d dx).
The caller sums over broadcast axes, and drops the imaginary part for a real argument.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from autograd.numpy.linalg import grad_svd

from pdd.arrays import Array


def _vdot(position: int, g: Array, _: Array, a: Array, b: Array) -> Any:
    if position == 0:
        return np.conj(g * np.reshape(b, np.shape(a)))
    return g * np.conj(np.reshape(a, np.shape(b)))


def _solve(position: int, g: Array, x: Array, a: Array, b: Array) -> Any:
    vector = np.ndim(b) == 1
    if vector:
        g, x = g[..., None], x[..., None]
    by_b = np.linalg.solve(np.matrix_transpose(a), g)
    if position == 0:
        return -by_b @ x.mT
    return by_b[..., 0] if vector else by_b


def _slogdet(_: int, g: Any, result: Any, a: Array) -> Any:
    weight = g[1] + 1j * np.imag(g[0] * result[0]) if np.iscomplexobj(a) else g[1]
    return np.asarray(weight)[..., None, None] * np.linalg.inv(a).mT


def _pinv(_: int, g: Array, p: Array, a: Array, *__: Any, **___: Any) -> Any:
    """Golub and Pereyra's formula, which holds while the rank stays the same."""
    g, p_h = g.conj(), p.conj().mT
    left = g.conj().mT @ p @ p_h
    right = p_h @ p @ g.conj().mT
    return np.conj(-p_h @ g @ p_h + left - a @ (p @ left) + right - right @ p @ a)


def _cholesky(position: int, g: Array, factor: Array, a: Array, *, upper: bool = False) -> Any:
    if upper:
        return _cholesky(position, g.mT, factor.mT, a.mT).mT
    halved = 1 + np.eye(a.shape[-1])
    inverse = np.linalg.inv(factor)
    full = inverse.mT @ (np.tril(factor.mT @ g) / halved) @ inverse.conj()
    # NumPy reads only the lower triangle.
    return np.tril(full + full.conj().mT) / halved


def _svd(
    _: int, g: Any, result: Any, a: Array, full_matrices: bool = True, compute_uv: bool = True
) -> Any:
    if compute_uv and full_matrices:
        rank = min(a.shape[-2:])
        if g[0][..., rank:].any() or g[2][..., rank:, :].any():
            raise NotImplementedError(
                "the null vectors of svd have no derivative: use the projector I - pinv(a) @ a"
            )
        g, result = ((u[..., :rank], s, vh[..., :rank, :]) for u, s, vh in (g, result))
    return grad_svd(result, a, False, compute_uv)(g)


def _unchanged(_: int, g: Array, *__: Any, **___: Any) -> Any:
    return g


RULES: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((np.asarray, np.astype, np.copy), _unchanged),
    np.vdot: _vdot,
    np.linalg.cholesky: _cholesky,
    np.linalg.pinv: _pinv,
    np.linalg.slogdet: _slogdet,
    np.linalg.solve: _solve,
    np.linalg.svd: _svd,
}
