"""Functions said with simpler ones, which have a derivative or are known as kinks.

A rewrite takes the traced arguments, and returns None for a call that can stay as it is.
"""

import string
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from pdd.prototyping.formula.adjoints import reduced_axes
from pdd.prototyping.formula.kinks import Ball, Simplex, SingularValues
from pdd.prototyping.formula.operations import kink, pair, squared_modulus


def _largest(
    name: str, x: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None
) -> Any:
    axes = reduced_axes(x.ndim, axis)
    top = kink(x, Simplex(name, axes)) if axes else x
    return top if initial is None else _larger(name, top, initial)


def _least(name: str, x: Any, axis: Any = None, *, initial: Any = None, **options: Any) -> Any:
    return -_largest(name, -x, axis, initial=None if initial is None else -initial, **options)


def _larger(name: str, a: Any, b: Any) -> Any:
    both = pair(a, b)
    return kink(both, Simplex(name, (both.ndim - 1,)))


def _smaller(name: str, a: Any, b: Any) -> Any:
    return -_larger(name, anp.negative(a), anp.negative(b))


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for side, bounds in ((_larger, (a_min, min)), (_smaller, (a_max, max))):
        for bound in bounds:
            x = x if bound is None else side("clip", x, bound)
    return x


def _modulus(x: Any) -> Any:
    return kink(x, Ball("abs", ()))


def _hypot(a: Any, b: Any) -> Any:
    if anp.iscomplexobj(a) or anp.iscomplexobj(b):
        a, b = abs(a), abs(b)
    both = pair(a, b)
    return kink(both, Ball("norm", (both.ndim - 1,)))


def _square(x: Any) -> Any:
    """The square of a modulus or a norm has no kink."""
    z, dual_set = x._node.arguments_if(kink) or (None, None)
    if isinstance(dual_set, Ball):
        return anp.sum(squared_modulus(z), dual_set.axes) if dual_set.axes else squared_modulus(z)
    return x * (x + 0) if anp.iscomplexobj(x) else squared_modulus(x)


def _root(x: Any) -> Any:
    """A norm that is written out has one."""

    def squared(part: Any) -> Any:
        found = isbox(part) and part._node.arguments_if(squared_modulus)
        return anp.reshape(found[0], part.shape) if found else None

    if (z := squared(x)) is not None:
        return _modulus(z)
    if (terms := x._node.arguments_if(anp.sum, "axis")) and (z := squared(terms[0])) is not None:
        return kink(z, Ball("norm", reduced_axes(z.ndim, *terms[1:2])))
    if (terms := x._node.arguments_if(anp.add)) and all(squared(t) is not None for t in terms):
        return _hypot(*map(squared, terms))
    return None


def _power(x: Any, exponent: Any) -> Any:
    if not isinstance(exponent, int | float):
        return None
    return _square(x) if exponent == 2 else _root(x) if exponent == 0.5 else None


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    axes = tuple(range(x.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    if ord is None or ord == "fro":
        return _vector_norm(x, axis=axes)
    if len(axes) == 1:
        return _vector_norm(x, axis=axes, ord=ord)
    return _matrix_norm(anp.moveaxis(x, axes, (-2, -1)), ord=ord)


def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    if ord == 2:
        return kink(x, Ball("norm", reduced_axes(x.ndim, axis)))
    if abs(ord) == np.inf:
        return (_largest if ord > 0 else _least)("norm", abs(x), axis)
    return anp.sum(abs(x), axis) if ord == 1 else anp.sum(abs(x) ** ord, axis) ** (1 / ord)


def _matrix_norm(x: Any, *, keepdims: bool = False, ord: Any = "fro") -> Any:
    if ord == "fro":
        return _vector_norm(x, axis=(-2, -1))
    if ord in ("nuc", 2):
        return kink(x, SingularValues("norm", (x.ndim - 2, x.ndim - 1), largest=ord == 2))
    sizes = _svdvals(x) if ord == -2 else anp.sum(abs(x), -2 if abs(ord) == 1 else -1)
    return (_largest if ord > 0 else _least)("norm", sizes, -1)


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return anp.sum(anp.diagonal(a, offset, axis1, axis2), -1)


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
    """autograd warns about a real array times a complex one."""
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
    **dict.fromkeys((np.max, np.amax), partial(_largest, "max")),
    **dict.fromkeys((np.min, np.amin), partial(_least, "min")),
    **dict.fromkeys((np.maximum, np.fmax), partial(_larger, "maximum")),
    **dict.fromkeys((np.minimum, np.fmin), partial(_smaller, "minimum")),
    **dict.fromkeys((np.abs, np.fabs), _modulus),
    np.clip: _clip,
    np.hypot: _hypot,
    np.ptp: lambda x, axis=None, keepdims=False: anp.max(x, axis) - anp.min(x, axis),
    np.square: _square,
    np.sqrt: _root,
    np.power: _power,
    np.multiply: lambda a, b: _square(a) if a is b else None,
    np.trace: _trace,
    np.linalg.trace: lambda a, offset=0: _trace(a, offset, -2, -1),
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
