"""Derivatives from autograd, which importing this module loads.

Our rules belong to our own kind of node, so they do not reach anyone else's use of autograd.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, backward_pass, primitive_vjps
from autograd.numpy.numpy_vjps import match_complex, unbroadcast
from autograd.tracer import isbox, new_box, notrace_primitives, trace_stack

from pdd.arrays import Array
from pdd.prototyping.formula.members import numpy_members
from pdd.prototyping.formula.rewrites import REWRITES, SUBSTITUTES
from pdd.prototyping.formula.rules import RULES


def joined(output: Any, xp: Any = anp) -> Any:
    """A function's output as one array of the module `xp`. A list's parts are laid end to end."""
    if isinstance(output, np.ndarray) and output.dtype == object:
        return xp.reshape(joined(list(output.flat), xp), output.shape)
    if not isinstance(output, list | tuple):
        return output
    if all(getattr(part, "shape", None) == () for part in output):
        return xp.array(list(output))
    return xp.concatenate([xp.ravel(joined(part, xp)) for part in output])


def traced(
    function: Callable[..., Any], arguments: dict[str, Any]
) -> tuple[Array, Callable[[Array], dict[str, Array]]]:
    """The function's value, and the map from `weights` to the gradient of Re<weights, value>."""

    def call(*boxes: Any) -> Any:
        return joined(function(**dict(zip(arguments, boxes, strict=True))))

    with numpy_members:
        value, pull = _recorded(call, tuple(arguments.values()))

    def gradient(weights: Array) -> dict[str, Array]:
        # autograd's derivative is the conjugate of the direction of steepest ascent.
        return dict(zip(arguments, map(np.conj, pull(np.conj(weights))), strict=True))

    return np.asarray(value), gradient


def _recorded(function: Callable[..., Any], values: tuple[Any, ...]) -> tuple[Any, Any]:
    """The value, and the map from weights on it to autograd's derivative in each argument."""
    single = len(values) == 1
    with trace_stack.new_trace() as level:
        box = new_box(values[0] if single else values, level, _Node.new_root())
        output = function(box) if single else function(*box)
    if not isbox(output):
        return output, lambda _: [np.zeros_like(value) for value in values]

    def pull(weights: Array) -> Any:
        like = np.asarray(output._value)
        parts = backward_pass(np.asarray(weights, like.dtype).reshape(like.shape), output._node)
        return [parts] if single else parts

    return output._value, pull


class _Node(VJPNode):  # type: ignore[misc]
    """One recorded call. `vjp` maps weights on its result to those on its traced arguments."""

    def __init__(
        self, result: Any, function: Any, args: Any, kwargs: Any, positions: Any, parents: Any
    ) -> None:
        self.parents = parents
        if rule := RULES.get(function.fun):
            self.vjp = lambda g: [
                _fitted(rule(at, g, result, *args, **kwargs), args[at]) for at in positions
            ]
        elif (rewrite := REWRITES.get(function.fun)) and (
            pull := _rewritten(rewrite, args, kwargs, positions)
        ):
            self.vjp = pull
        elif function not in primitive_vjps:
            name = getattr(function, "__name__", function)
            advice = f": write {SUBSTITUTES[name]}" if name in SUBSTITUTES else ""
            raise NotImplementedError(f"{name} has no derivative{advice}")
        else:
            self.vjp = primitive_vjps[function](positions, result, args, kwargs)
            if function in _JOINING and np.iscomplexobj(result):
                self.vjp = partial(_split, self.vjp, [args[at] for at in positions])


notrace_primitives[_Node] = notrace_primitives[VJPNode]

# autograd hands complex weights to the real parts of these, which spoils abs and its like.
_JOINING = {anp.concatenate_args, anp.array_from_args}


def _split(pull: Any, parts: list[Any], weights: Array) -> list[Any]:
    return list(map(match_complex, parts, pull(weights)))


def _fitted(derivative: Any, argument: Any) -> Any:
    return match_complex(argument, unbroadcast(derivative, anp.metadata(argument)))


def _rewritten(rewrite: Any, args: Any, kwargs: Any, positions: Any) -> Any:
    """The derivative of a rewrite, or None if it leaves this call to autograd."""

    def call(*boxes: Any) -> Any:
        boxed = dict(zip(positions, boxes, strict=True))
        return rewrite(*(boxed.get(at, arg) for at, arg in enumerate(args)), **kwargs)

    value, pull = _recorded(call, tuple(args[at] for at in positions))
    return None if value is None else pull
