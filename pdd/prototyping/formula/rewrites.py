"""Functions whose derivative is that of the same thing, said with simpler functions.

A rewrite returns None for a call that autograd's own rule gets right.
"""

import string
from collections.abc import Callable
from functools import reduce
from typing import Any

import autograd.numpy as anp
import numpy as np


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is None and not keepdims and not isinstance(axis, tuple):
        return None
    axes = tuple(range(x.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    if ord is None or ord == "fro":
        return _vector_norm(x, axis=axes)
    if len(axes) == 1:
        return _vector_norm(x, axis=axes, ord=ord)
    return _matrix_norm(anp.moveaxis(x, axes, (-2, -1)), ord=ord)


def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    if abs(ord) == np.inf:
        return (anp.max if ord > 0 else anp.min)(abs(x), axis)
    return anp.sum(abs(x) ** ord, axis) ** (1 / ord)


def _matrix_norm(x: Any, *, keepdims: bool = False, ord: Any = "fro") -> Any:
    if ord == "fro":
        return _vector_norm(x, axis=(-2, -1))
    if ord == "nuc":
        return anp.sum(_svdvals(x), -1)
    sizes = _svdvals(x) if abs(ord) == 2 else anp.sum(abs(x), -2 if abs(ord) == 1 else -1)
    return (anp.max if ord > 0 else anp.min)(sizes, -1)


def _svdvals(x: Any) -> Any:
    return anp.linalg.svd(x, compute_uv=False)


def _einsum(*operands: Any, **options: Any) -> Any:
    """A repeated index, as in "kii->k", becomes a new one that an identity ties to the old."""
    if not isinstance(operands[0], str):
        return None
    inputs, output, _ = anp.parse_einsum_input(*operands)
    terms, arrays = inputs.split(","), operands[1:]
    for position, term in enumerate(terms):
        for axis, index in enumerate(term):
            if index in term[:axis]:
                new = next(letter for letter in string.ascii_letters if letter not in inputs)
                terms[position] = term[:axis] + new + term[axis + 1 :]
                identity = np.eye(arrays[position].shape[axis])
                subscripts = f"{','.join(terms)},{index}{new}->{output}"
                return anp.einsum(subscripts, *arrays, identity, **options)
    return None


def _dot(a: Any, b: Any) -> Any:
    """autograd fails on a list, and warns about a real array times a complex one."""
    if isinstance(a, list | tuple) or isinstance(b, list | tuple):
        return anp.dot(anp.array(a), anp.array(b))
    if anp.iscomplexobj(a) == anp.iscomplexobj(b):
        return None
    return anp.dot(a + 0j, b + 0j)


def _kron(a: Any, b: Any) -> Any:
    axes = max(anp.ndim(a), anp.ndim(b))
    left, right = ((1,) * (axes - anp.ndim(x)) + anp.shape(x) for x in (a, b))
    a = anp.reshape(a, [length for one in left for length in (one, 1)])
    return a * anp.reshape(b, [length for one in right for length in (1, one)])


def _outer(a: Any, b: Any) -> Any:
    return anp.ravel(a)[:, None] * anp.ravel(b)


def _vecdot(a: Any, b: Any, axis: int = -1) -> Any:
    return anp.sum(anp.conj(anp.moveaxis(a, axis, -1)) * anp.moveaxis(b, axis, -1), -1)


def _matrix_power(a: Any, n: int) -> Any:
    return reduce(anp.matmul, [a if n > 0 else anp.linalg.inv(a)] * abs(n)) if n else 0 * a


def _sort(x: Any, axis: int | None = -1, **options: Any) -> Any:
    return anp.take_along_axis(x, anp.argsort(x, axis, **options), axis)


# The results need only the right entries in the right order: shapes, as of keepdims, may differ.
REWRITES: dict[Any, Callable[..., Any]] = {
    np.dot: _dot,
    np.einsum: _einsum,
    np.kron: _kron,
    np.outer: _outer,
    np.sort: _sort,
    np.vecdot: _vecdot,
    np.linalg.eigvals: lambda a: anp.linalg.eig(a)[0],
    np.linalg.eigvalsh: lambda a, UPLO="L": anp.linalg.eigh(a, UPLO)[0],
    np.linalg.matmul: anp.matmul,
    np.linalg.matrix_norm: _matrix_norm,
    np.linalg.matrix_power: _matrix_power,
    np.linalg.norm: _norm,
    np.linalg.outer: _outer,
    np.linalg.svdvals: _svdvals,
    np.linalg.vecdot: _vecdot,
    np.linalg.vector_norm: _vector_norm,
}

SUBSTITUTES = {
    "cond": "the ratio of two of linalg.svdvals(a)",
    "cumprod": "exp(cumsum(log(x)))",
    "lstsq": "linalg.pinv(a) @ b",
    "qr": "r = linalg.cholesky(a.conj().mT @ a, upper=True) and q = a @ linalg.inv(r)",
}
"""What to write in place of the functions that stay without a derivative."""
