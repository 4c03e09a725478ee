"""Records the calls that a function makes, by autograd's tracer, which importing this loads.

Our rewrites belong to our own kind of node, so they do not reach anyone else's use of autograd.
"""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode
from autograd.tracer import Node, isbox, new_box, notrace_primitives, trace_stack

from pdd.prototyping.formula.members import lent_to, readings
from pdd.prototyping.formula.rewrites import REWRITES

_serial = itertools.count()
# These take any list of numbers for an array.
_ON_ARRAYS = {np.dot, np.matmul, np.power, np.where, np.multiply, np.divide}


def joined(output: Any, xp: Any = anp) -> Any:
    """A function's output as one array of the module `xp`. A list's parts are laid end to end."""
    if isinstance(output, np.ndarray) and output.dtype == object:
        return xp.reshape(joined(list(output.flat), xp), output.shape)
    if not isinstance(output, list | tuple):
        return output
    if all(getattr(part, "shape", None) == () for part in output):
        return xp.array(list(output))
    return xp.concatenate([xp.ravel(joined(part, xp)) for part in output])


class Call(Node):  # type: ignore[misc]
    """One recorded call, or a variable. `parents` made the traced arguments, by their positions."""

    def __init__(
        self, result: Any, primitive: Any, args: Any, kwargs: Any, positions: Any, parents: Any
    ) -> None:
        if primitive.fun in _ON_ARRAYS:
            args = [arg if np.isscalar(arg) else np.asarray(arg) for arg in args]
        self.result, self.primitive, self.args, self.kwargs = result, primitive, args, kwargs
        self.parents = {at: one.resolved for at, one in zip(positions, parents, strict=True)}
        self._level, self._substitute = parents[0]._level, None
        if (rewrite := REWRITES.get(primitive.fun)) and isbox(new := self._rewritten(rewrite)):
            same = new.shape == np.shape(result)
            self._substitute = (new if same else anp.reshape(new, np.shape(result)))._node.resolved
        if getattr(primitive.fun, "__module__", "") == "autograd.core":
            readings.get([]).append("grad")  # Its sums write to their arguments.
        self.serial = next(_serial)

    def initialize_root(self, value: Any, level: int) -> None:
        self.result, self.primitive, self.parents = value, None, {}
        self._level, self._substitute, self.serial = level, None, next(_serial)

    @property
    def resolved(self) -> Call:
        """The call that stands for this one on a tape."""
        return self._substitute or self

    def arguments_if(self, primitive: Any, *keywords: str) -> list[Any] | None:
        """The traced arguments, then those keywords that were given, if `primitive` made this."""
        call = self.resolved
        while call.primitive is anp.reshape and call.result.squeeze().shape == np.shape(
            call.args[0].squeeze()
        ):
            call = call.parents[0]
        if call.primitive is not primitive:
            return None
        return [*call._boxed(), *(call.kwargs[key] for key in keywords if key in call.kwargs)]

    def _boxed(self) -> list[Any]:
        boxes = {one: new_box(one.result, self._level, one) for one in self.parents.values()}
        return [
            boxes[self.parents[at]] if at in self.parents else arg
            for at, arg in enumerate(self.args)
        ]

    def _rewritten(self, rewrite: Callable[..., Any]) -> Any:
        if self.kwargs:
            try:
                inspect.signature(rewrite).bind(*self.args, **self.kwargs)
            except TypeError:  # A keyword that only autograd's own rule may know.
                return None
        return rewrite(*self._boxed(), **self.kwargs)


class _Untraced:
    """The functions without a derivative, such as comparisons. Asking about one notes the call."""

    _OF_SHAPES = frozenset(
        [anp.ndim, anp.shape, anp.size, anp.iscomplexobj, anp.isscalar, anp.result_type]
    ) | {anp.zeros_like, anp.ones_like, anp.empty_like, anp.full_like}

    def __contains__(self, primitive: Any) -> bool:
        untraced = primitive in notrace_primitives[VJPNode]
        if untraced and primitive not in self._OF_SHAPES:
            readings.get([]).append(primitive.__name__)
        return untraced


notrace_primitives[Call] = _Untraced()


class Recording(NamedTuple):
    """What one call of a function did.

    Attributes:
        calls: those that its `value` depends on, in order. The last one made the value.
        branches: whether it read a traced value, so that it may do something else at another point.
    """

    variables: dict[str, Call]
    calls: list[Call]
    value: Any
    branches: bool


def record(function: Callable[..., Any], arguments: dict[str, Any]) -> Recording:
    """Call the function on traced arguments."""
    arguments = {name: np.asarray(value)[()] for name, value in arguments.items()}
    token = readings.set(read := list[str]())
    try:
        with lent_to(function), trace_stack.new_trace() as level:
            roots = {name: Call.new_root(value, level) for name, value in arguments.items()}
            boxes = {name: new_box(arguments[name], level, root) for name, root in roots.items()}
            output = joined(function(**boxes))
    finally:
        readings.reset(token)
    if not isbox(output):
        return Recording(roots, [], output, bool(read))
    needed, waiting = set(), [output._node.resolved]
    while waiting:
        if (call := waiting.pop()) not in needed:
            needed.add(call)
            waiting += call.parents.values()
    return Recording(roots, sorted(needed, key=lambda call: call.serial), output._value, bool(read))
