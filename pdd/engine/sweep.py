"""One sweep of the inner loop, Table IV: the blocks in turn, each checked."""

import cmath
from collections.abc import Iterable
from typing import Any, Generic

import attrs
import numpy as np
from numpy.random import Generator

from pdd.engine.penalty import Penalty
from pdd.engine.problem import Problem, S, replaced, variables_of
from pdd.errors import BlockError, InputError, unknown_name


class Sweeper(Generic[S]):
    """Runs a problem's blocks. Names are resolved here, once, outside the loop."""

    def __init__(self, problem: Problem[S], state: S) -> None:
        self.problem = problem
        self._blocks = [(name, variables_of(name), call) for name, call in problem.blocks.items()]
        self._variables = {name for _, names, _ in self._blocks for name in names}
        require_fields(state, [*sorted(self._variables), *problem.sets])

    def sweep(self, state: S, penalty: Penalty, rng: Generator, iteration: int) -> tuple[S, float]:
        """The state after one sweep, and its augmented Lagrangian."""
        before = state
        for position in self.problem.order(len(self._blocks), rng):
            name, variables, block = self._blocks[position]
            try:
                output = block(state, penalty)
                if len(variables) == 1:
                    changes = {name: output}
                else:
                    changes = dict(zip(variables, output, strict=True))
                for variable, values in changes.items():
                    _require_sound(values, getattr(state, variable))
            except Exception as error:
                raise BlockError(name, iteration, f"{type(error).__name__}: {error}") from error
            state = replaced(state, changes)
        value = self.problem.lagrangian(state, penalty)
        if self.problem.extrapolation:
            further = self._extrapolate(before, state)
            if (lower := self.problem.lagrangian(further, penalty)) < value:
                return further, lower
        return state, value

    def _extrapolate(self, before: S, after: S) -> S:
        share = self.problem.extrapolation
        moved = {
            name: (1 + share) * getattr(after, name) - share * getattr(before, name)
            for name in self._variables
        }
        return self.problem.project(replaced(after, moved))


def require_fields(state: object, names: Iterable[str]) -> None:
    """Refuse a state that is not an attrs instance with these fields."""
    kind = type(state)
    if not attrs.has(kind):
        raise InputError(f"the state is a {kind.__name__}: it must be an attrs class's instance")
    fields = attrs.fields_dict(kind)
    for name in names:
        if name not in fields:
            raise unknown_name(f"field of {kind.__name__}", name, fields)


def _require_sound(values: Any, old: Any) -> None:
    if values is None:
        raise TypeError("it returned None instead of its variable's new value")
    # One dot product is much quicker than isfinite, which is needed only when that overflows.
    if not cmath.isfinite(np.vdot(values, values)) and not np.isfinite(values).all():
        raise FloatingPointError("it returned NaN or infinity")
    if np.shape(values) != np.shape(old):
        raise ValueError(f"it returned shape {np.shape(values)} instead of {np.shape(old)}")
