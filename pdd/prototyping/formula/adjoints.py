"""Quick vector-Jacobian products for the usual operations of a tape.

An adjoint takes the weights g on an operation's result and the tape's values, and gives the weights
on one argument. As in autograd, those are the d for which Re sum(g dresult) = Re sum(d dx). All
that depends on shapes alone is worked out once. g may have one more leading axis than the result,
which gives many rows of a Jacobian in one pass.
"""

import math
import string
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.util import func

from pdd.arrays import Array
from pdd.prototyping.formula.operations import pair, squared_modulus

Adjoint = Callable[[Any, list[Any]], Any]


class Operation(NamedTuple):
    """One call as it was recorded, with the places of its arguments and result among the values."""

    primitive: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    result: Any
    inputs: tuple[int, ...]
    output: int


def adjoint(operation: Operation, position: int) -> Adjoint | None:
    """For the argument at this position, or None if there is no quick one."""
    function = operation.primitive.fun
    if function in _ENTRYWISE and not operation.kwargs:
        rule = _ENTRYWISE[function][position](operation.output, *operation.inputs)
        return _fitted(rule, operation.args[position], np.shape(operation.result))
    build = _copied if function in COPYING and position == 0 else _STRUCTURED.get(function)
    return build(operation, position) if build else None


def _fitted(rule: Adjoint, argument: Any, shape: tuple[int, ...]) -> Adjoint:
    """The rule, summed over the axes along which the argument was broadcast to this shape."""
    own = np.shape(argument)
    padded = (1,) * (len(shape) - len(own)) + own
    axes = tuple(axis for axis in range(-len(shape), 0) if padded[axis] != shape[axis])
    if own == shape:
        return rule

    def summed(g: Any, v: list[Any]) -> Any:
        d = rule(g, v)
        return np.add.reduce(d, axes).reshape(d.shape[: -len(shape)] + own)

    return summed


# Each takes the places of the result and of the arguments.
_ENTRYWISE: dict[Any, tuple[Callable[..., Adjoint], ...]] = {
    np.add: (lambda *_: lambda g, v: g,) * 2,
    np.subtract: (lambda *_: lambda g, v: g, lambda *_: lambda g, v: -g),
    np.negative: (lambda *_: lambda g, v: -g,),
    np.multiply: (lambda z, x, y: lambda g, v: g * v[y], lambda z, x, y: lambda g, v: g * v[x]),
    np.divide: (
        lambda z, x, y: lambda g, v: g / v[y],
        lambda z, x, y: lambda g, v: g * (-v[z] / v[y]),
    ),
    np.power: (
        lambda z, x, y: lambda g, v: g * (v[y] * v[x] ** (v[y] - (v[y] != 0))),
        lambda z, x, y: lambda g, v: g * (v[z] * np.log(v[x] + (v[x] == 0))),
    ),
    squared_modulus.fun: (lambda z, x: lambda g, v: g * (2 * v[x].conjugate()),),
    np.sqrt: (lambda z, x: lambda g, v: g * (0.5 / v[z]),),
    np.exp: (lambda z, x: lambda g, v: g * v[z],),
    np.log: (lambda z, x: lambda g, v: g / v[x],),
    np.log1p: (lambda z, x: lambda g, v: g / (1 + v[x]),),
    np.log2: (lambda z, x: lambda g, v: g / (math.log(2) * v[x]),),
    np.log10: (lambda z, x: lambda g, v: g / (math.log(10) * v[x]),),
    np.sin: (lambda z, x: lambda g, v: g * np.cos(v[x]),),
    np.cos: (lambda z, x: lambda g, v: g * -np.sin(v[x]),),
    np.conj: (lambda *_: lambda g, v: g.conjugate(),),
    np.real: (lambda *_: lambda g, v: g,),
    np.imag: (lambda *_: lambda g, v: -1j * g,),
    np.where: (
        lambda *_: lambda g, v: 0 * g,
        lambda z, c, x, y: lambda g, v: np.where(v[c], g, 0.0),
        lambda z, c, x, y: lambda g, v: np.where(v[c], 0.0, g),
    ),
}

COPYING = {
    *(func(ArrayBox.__getitem__).fun, np.reshape, np.ravel, np.squeeze, np.expand_dims),
    *(np.transpose, np.swapaxes, np.moveaxis, np.matrix_transpose, np.linalg.matrix_transpose),
    *(np.broadcast_to, np.tile, np.repeat, np.flip, np.roll, np.take, np.take_along_axis),
    *(np.delete, np.diag, np.diagflat, np.diagonal, np.linalg.diagonal, np.triu, np.tril),
}
"""The functions that only copy entries of their first argument, or fill in zeros."""


@lru_cache(8)
def _numbered(shape: tuple[int, ...]) -> Array:
    return np.arange(1, math.prod(shape) + 1).reshape(shape)


def _copied(operation: Operation, _: int) -> Adjoint:
    """Runs the function on the numbers of the entries, to see where they go."""
    shape = np.shape(operation.args[0])
    numbers = operation.primitive.fun(_numbered(shape), *operation.args[1:], **operation.kwargs)
    size, axes, sources = math.prod(shape), np.ndim(numbers), np.ravel(numbers) - 1
    if sources.size == size and (sources == np.arange(size)).all():
        return lambda g, v: g.reshape(g.shape[: g.ndim - axes] + shape)
    # The last of size + 1 places collects the weights on zeros that were filled in.
    repeats = sources.size > 1 and np.bincount(sources + 1)[1:].max(initial=0) > 1

    def scatter(g: Any, v: list[Any]) -> Any:
        rows = g.shape[: g.ndim - axes]
        total, flat = np.zeros((*rows, size + 1), g.dtype), g.reshape(*rows, sources.size)
        place: Any = (slice(None), sources) if rows else sources
        if repeats:
            np.add.at(total, place, flat)
        else:
            total[place] = flat
        return total[..., :size].reshape(rows + shape)

    return scatter


def reduced_axes(ndim: int, axis: Any = None) -> tuple[int, ...]:
    """NumPy's `axis` argument as sorted positions from zero."""
    return tuple(
        range(ndim) if axis is None else sorted(np.mod(np.atleast_1d(axis), ndim).tolist())
    )


def restoring(ndim: int, axes: tuple[int, ...]) -> tuple[Any, ...]:
    """The index that gives a reduction's result its `axes` back, with length one."""
    return (..., *(None if axis in axes else slice(None) for axis in range(ndim)))


def _reduced(operation: Operation, _: int) -> Adjoint | None:
    x, *rest = operation.args
    if len(rest) > 1 or operation.kwargs.keys() - {"axis", "keepdims", "dtype"}:
        return None
    axes = reduced_axes(np.ndim(x), rest[0] if rest else operation.kwargs.get("axis"))
    index = restoring(np.ndim(x), () if operation.kwargs.get("keepdims") else axes)
    share = 1.0 if operation.primitive.fun is np.sum else np.size(operation.result) / np.size(x)
    shares = np.full(np.shape(x), share)
    return lambda g, v: g[index] * shares


def _product(operation: Operation, position: int) -> Adjoint | None:
    (a, b), (left, right) = operation.inputs[:2], (np.ndim(one) for one in operation.args[:2])
    stacked = max(left, right) > 2
    if not left * right or (stacked and (operation.primitive.fun is np.dot or 1 in (left, right))):
        return None
    if (right, left)[position] == 1:  # The other factor is a vector.
        if position == 0 or right == 1:
            other = (b, a)[position]
            return lambda g, v: g[..., None] * v[other]
        return lambda g, v: v[a][:, None] * g[..., None, :]
    if (left, right)[position] == 1:
        return (lambda g, v: g @ v[b].T) if position == 0 else (lambda g, v: g @ v[a])
    shape = np.shape(operation.result)[:-2] + np.shape(operation.args[position])[-2:]
    if position == 0:
        return _fitted(lambda g, v: g @ v[b].mT, operation.args[0], shape)
    return _fitted(lambda g, v: v[a].mT @ g, operation.args[1], shape)


def _einsum(operation: Operation, position: int) -> Adjoint | None:
    if not isinstance(operation.args[0], str):
        return None
    inputs, output, operands = anp.parse_einsum_input(*operation.args)
    terms, lengths = inputs.split(","), dict[str, int]()
    for term, operand in zip(terms, operands, strict=True):
        for index, length in zip(term, operand.shape, strict=True):
            if lengths.setdefault(index, length) != length:
                return None
    own, others = terms.pop(position - 1), list(operation.inputs[1:])
    del others[position - 1]
    if not set(own) <= set(output + "".join(terms)) or set(inputs) >= set(string.ascii_letters):
        return None
    subscripts = f"{','.join([f'...{output}', *terms])}->...{own}"
    return lambda g, v: np.einsum(subscripts, g, *[v[other] for other in others])


def _concatenated(operation: Operation, position: int) -> Adjoint | None:
    axis, *parts = operation.args
    if axis is None:
        return None
    first = sum(np.shape(part)[axis] for part in parts[: position - 1])
    own = slice(first, first + np.shape(parts[position - 1])[axis])
    index = (..., own, *[slice(None)] * ((-1 - axis) % operation.result.ndim))
    return lambda g, v: g[index]


def _listed(operation: Operation, position: int) -> Adjoint | None:
    if operation.result.ndim != (ndim := np.ndim(operation.args[position])) + 1:
        return None
    index = (..., position - 2, *[slice(None)] * ndim)
    return lambda g, v: g[index]


def _paired(operation: Operation, position: int) -> Adjoint:
    shape = operation.result.shape[:-1]
    return _fitted(lambda g, v: g[..., position], operation.args[position], shape)


def _inverse(operation: Operation, _: int) -> Adjoint:
    z = operation.output
    return lambda g, v: -v[z].mT @ g @ v[z].mT


def _determinant(operation: Operation, _: int) -> Adjoint:
    z, (x,) = operation.output, operation.inputs
    return lambda g, v: (g * v[z])[..., None, None] * np.linalg.inv(v[x]).mT


def _fourier(operation: Operation, _: int) -> Adjoint | None:
    """The transform's matrix is symmetric."""
    if len(operation.args) > 1 or operation.kwargs:
        return None
    transform = operation.primitive.fun
    return lambda g, v: transform(g)


_STRUCTURED: dict[Any, Callable[[Operation, int], Adjoint | None]] = {
    np.sum: _reduced,
    np.mean: _reduced,
    np.matmul: _product,
    np.dot: _product,
    np.einsum: _einsum,
    anp.concatenate_args.fun: _concatenated,
    anp.array_from_args.fun: _listed,
    pair.fun: _paired,
    np.linalg.inv: _inverse,
    np.linalg.det: _determinant,
    np.fft.fft: _fourier,
    np.fft.ifft: _fourier,
}
