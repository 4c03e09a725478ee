"""One sweep of the inner loop, Table IV: the blocks in turn, each checked."""

import inspect
import math
import time
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, Generic

import attrs
import numpy as np
from numpy.random import Generator

from pdd.arrays import all_finite
from pdd.engine.penalty import Penalty
from pdd.engine.problem import Measures, Problem, S, replaced, variables_of
from pdd.engine.stationarity import Motion, Watcher
from pdd.engine.steps import Step
from pdd.errors import BlockError, InputError, unknown_name

_MOMENTUM = "the last sweep"


class Sweeper(Generic[S]):
    """Runs a problem's blocks. Names are resolved here, once, outside the loop.

    Attributes:
        most_lag: the rule wants more sweeps while their lag is above this.
        watches: whether the rule or the stopping test needs to know how the blocks move.
    """

    def __init__(
        self, problem: Problem[S], state: S, notes: dict[str, Any], constrained: bool
    ) -> None:
        self.problem, self._notes = problem, notes
        self._owned = {name: variables_of(name) for name in problem.blocks}
        self._variables = {name for names in self._owned.values() for name in names}
        require_fields(state, [*sorted(self._variables), *problem.sets])
        kind: type = type(state)
        self._fields, self._make = _fields_and_maker(kind)
        for name in self._variables.difference(self._fields):
            raise InputError(f"the field {name!r} has init=False, so no block can update it")
        self._inner: list[Step] = []
        inner = self._inner if len(problem.blocks) == 1 else []
        self._blocks = [
            (
                name,
                [*map(self._fields.index, self._owned[name])],
                _with_notes(block, name, notes, inner),
            )
            for name, block in problem.blocks.items()
        ]
        self._measured: tuple[object, object, Measures] = None, None, Measures(0.0, 0.0, {})
        self.most_lag = getattr(problem.rule, "most_lag", math.inf) if constrained else math.inf
        judged = problem.optimality is None and problem.stop.optimality < math.inf
        self.watches = judged or self.most_lag < math.inf

    def sweep(
        self, state: S, level: float, penalty: Penalty, rng: Generator, iteration: int
    ) -> tuple[S, float, Motion | None]:
        """The state after one sweep from the Lagrangian's `level`, its new level, and the motion.

        There is no motion unless it is watched and the order ran every block.
        """
        try:
            positions = list(self.problem.order(len(self._blocks), rng))
        except Exception as error:
            raise BlockError("order", iteration, f"{type(error).__name__}: {error}") from error
        watch = self.watches and len(set(positions)) == len(self._blocks)
        after, value, motion = self._run(positions, state, level, penalty, iteration, watch)
        if not (share := self.problem.extrapolation):
            return after, value, motion
        # Nesterov's share grows with the sweeps that it has helped, and falls back when it fails.
        behind, streak = self._notes.get(_MOMENTUM, (state, 1))
        if isinstance(share, str):
            state, share = behind, streak / (streak + 3)
        further = self._extrapolate(state, after, share)
        measures = self.problem.measure(further, penalty)
        if helps := (lower := measures.lagrangian) < value:
            self._measured = further, penalty, measures
        self._notes[_MOMENTUM] = after, streak + 1 if helps else streak // 2 + 1
        return (further, lower, motion) if helps else (after, value, motion)

    def steps(self, state: S, penalty: Penalty) -> list[Step]:
        """The inner steps of the sweep that has just ended here: a block's own, or the sweep."""
        if self._inner:
            return self._inner
        smoothed = len(penalty.duals) > len(self.problem.couplings) + len(self.problem.below_zero)
        objective = math.nan if smoothed else self.measure(state, penalty).objective
        return [(time.perf_counter(), objective)]

    def rehearse(self, state: S, penalty: Penalty, iteration: int) -> Motion | None:
        """The motion that a sweep of every block would have."""
        level = self.problem.lagrangian(state, penalty)
        return self._run(range(len(self._blocks)), state, level, penalty, iteration, True)[2]

    def _run(
        self,
        positions: Iterable[int],
        state: S,
        level: float,
        penalty: Penalty,
        iteration: int,
        watch: bool,
    ) -> tuple[S, float, Motion | None]:
        blocks, make = self._blocks, self._make
        fields = [getattr(state, name) for name in self._fields]
        outputs: list[tuple[str, Any]] = []
        name = "order"
        try:
            watcher = Watcher(self.problem, state, penalty) if watch else None
            for position in positions:
                name, places, block = blocks[position]
                output = block(state, penalty)
                for place, values in (
                    ((places[0], output),) if len(places) == 1 else zip(places, output, strict=True)
                ):
                    if getattr(values, "shape", 0) != getattr(fields[place], "shape", 1):
                        _require_alike(values, fields[place])
                    fields[place] = values
                    outputs.append((name, values))
                state = make(*fields)
                if watcher:
                    watcher.see(state)
            name = "objective"
            value = self.measure(state, penalty).lagrangian
        except Exception as error:
            _require_finite(outputs, iteration)
            raise BlockError(name, iteration, f"{type(error).__name__}: {error}") from error
        # Looking for NaN after every block would cost a tenth of a fast sweep. It shows in the
        # value, unless a block that ran twice has overwritten it.
        if not math.isfinite(value) or len(outputs) > len(self._variables):
            _require_finite(outputs, iteration)
        return state, value, watcher.motion(level - value) if watcher else None

    def measure(self, state: S, penalty: Penalty) -> Measures:
        """Remembered, since an iteration ends where its last sweep did."""
        if self._measured[0] is not state or self._measured[1] is not penalty:
            self._measured = state, penalty, self.problem.measure(state, penalty)
        return self._measured[2]

    def require_finite(self, state: S, iteration: int) -> None:
        """Also catch NaN in a variable that the augmented Lagrangian does not read."""
        each = ((name, getattr(state, one)) for name, names in self._owned.items() for one in names)
        _require_finite(each, iteration)

    def _extrapolate(self, before: S, after: S, share: float) -> S:
        moved = {
            name: (1 + share) * getattr(after, name) - share * getattr(before, name)
            for block, names in self._owned.items()
            # Only such a block knows the constraints on its variables.
            if not hasattr(self.problem.blocks[block], "feasible")
            for name in names
        }
        return self.problem.project(replaced(after, moved))


@lru_cache
def _fields_and_maker(kind: Any) -> tuple[list[str], Callable[..., Any]]:
    """What attrs.evolve would work out again for every block. Keywords would slow each call."""
    fields = [field for field in attrs.fields(kind) if field.init]
    names, aliases = [field.name for field in fields], [field.alias for field in fields]
    taken = inspect.signature(kind).parameters.values()
    if [one.name for one in taken if one.kind is one.POSITIONAL_OR_KEYWORD] == aliases:
        return names, kind
    return names, lambda *values: kind(**dict(zip(aliases, values, strict=True)))


def _with_notes(block: Any, name: str, notes: dict[str, Any], inner: list[Step]) -> Any:
    """A block with a method `noting` is handed what it noted last time, and returns a new note.

    Any steps that it reports replace those in `inner`.
    """
    if not hasattr(block, "noting"):
        return block

    def call(state: Any, penalty: Penalty) -> Any:
        output, notes[name], *steps = block.noting(state, penalty, notes.get(name))
        inner[:] = steps[0] if steps else ()
        return output

    return call


def require_fields(state: object, names: Iterable[str]) -> None:
    """Refuse a state that is not an attrs instance with these fields."""
    kind = type(state)
    if not attrs.has(kind):
        raise InputError(f"the state is a {kind.__name__}: it must be an attrs class's instance")
    fields = attrs.fields_dict(kind)
    for name in names:
        if name not in fields:
            raise unknown_name(f"field of {kind.__name__}", name, fields)


def _require_alike(values: Any, old: Any) -> None:
    if values is None:
        raise TypeError("it returned None instead of its variable's new value")
    if np.shape(values) != np.shape(old):
        raise ValueError(f"it returned shape {np.shape(values)} instead of {np.shape(old)}")


def _require_finite(outputs: Iterable[tuple[str, Any]], iteration: int) -> None:
    """Blame the first block that gave NaN, not those which it then tripped."""
    for name, values in outputs:
        if np.asarray(values).dtype.kind in "fc" and not all_finite(values):
            raise BlockError(name, iteration, "it returned NaN or infinity")
