"""Where a run stands: all that it needs to go on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Generic

from attrs import field, frozen
from numpy.random import BitGenerator, Generator

from pdd.engine.judge import Incumbent, Judge
from pdd.engine.penalty import Penalty
from pdd.engine.problem import Problem, S
from pdd.engine.result import Row
from pdd.engine.stationarity import Extremes
from pdd.engine.steps import StepLog
from pdd.engine.sweep import require_fields
from pdd.errors import InputError


@frozen(eq=False)
class Stream:
    """A random generator as it stood. Saving it is far quicker than copying it."""

    kind: type[BitGenerator]
    state: Mapping[str, Any]

    @classmethod
    def of(cls, rng: Generator) -> Stream:
        return cls(type(rng.bit_generator), rng.bit_generator.state)

    def generator(self) -> Generator:
        bits = self.kind()
        bits.state = self.state
        return Generator(bits)


@frozen(eq=False)
class Checkpoint(Generic[S]):
    """All that the engine needs to go on as if it had never stopped."""

    state: S
    penalty: Penalty
    stream: Stream
    rows: tuple[Row, ...] = ()
    best: tuple[float, S] | None = None
    # Set when time ran out inside an outer iteration: its latest state and its sweeps so far.
    partial: tuple[S, int] | None = None
    seen: Extremes = field(factory=Extremes)
    notes: Mapping[str, Any] = field(factory=dict)
    # With a judge: the best feasible state so far, and how often the run has gone back to one.
    incumbent: Incumbent | None = None
    returns: int = 0
    log: StepLog = field(factory=StepLog)


def first_checkpoint(problem: Problem[S], start: S | None, rng: Generator) -> Checkpoint[S]:
    """Where a run begins: the checked start, in its sets, with zero duals."""
    first = problem.stage_at(0)
    state = problem.start(rng) if start is None else start
    require_fields(state, first.sets)
    state = first.project(state)
    penalty = problem.first_penalty(state)
    if not math.isfinite(value := float(first.objective(state))):
        raise InputError(f"the objective is {value} at the start: it must be finite")
    judge = problem.optimality
    incumbent = judge.first_incumbent(problem.project(state)) if isinstance(judge, Judge) else None
    seen, log = Extremes(value, value), StepLog([(0, 0.0, value)], 0)
    return Checkpoint(state, penalty, Stream.of(rng), seen=seen, incumbent=incumbent, log=log)
