"""What a run leaves on record: how it ended, and its iterations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, field, frozen

from pdd.arrays import Array, RealArray
from pdd.engine.steps import Steps


class Status(StrEnum):
    """Why a run ended. Each member equals its lower-case name."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The tolerances are met.",
    Status.ITERATION_LIMIT: "The iterations ran out before the tolerances were met. "
    "Continue the run, or allow more iterations.",
    Status.TIME_LIMIT: "The time ran out before the tolerances were met. "
    "Continue the run, or allow more time.",
    Status.STOPPED: "The callback ended the run. It can be continued.",
    Status.STALLED: "Progress stopped short of the tolerances. Check the blocks and gradients with "
    "pdd.check, or loosen the tolerances.",
    Status.INFEASIBLE: "The violation stays put however tight the penalty is. Check that the "
    "constraints and sets can all hold at once; if they can, try another start.",
    Status.UNBOUNDED: "The objective falls without limit even under a tight penalty. "
    "Check its sign, or add the constraint or the set that bounds it.",
    Status.FAILED: "A block raised an exception or gave NaN. Mend it, then continue the run.",
}


class Row(NamedTuple):
    """One outer iteration. `lag` is that of its last sweep, if the engine watched it.

    `relative_violation` and `errors` are a judge's, if the problem has one.
    """

    objective: float
    violation: float
    optimality: float
    rho: float
    sweeps: int
    seconds: float
    lag: float = 0.0
    relative_violation: float | None = None
    errors: Mapping[str, float] | None = None

    @property
    def residual(self) -> float:
        """How far the couplings are from holding: in no units, if a judge has told."""
        return self.violation if self.errors is None else max(self.errors.values(), default=0.0)

    @property
    def held_back(self) -> bool:
        """Whether the penalty slows the blocks. Just after a dual step they always lag a little."""
        return self.lag > max(0.5, 10 / self.sweeps)


COLUMNS = ("objective", "violation", "optimality", "rho", "sweeps", "seconds")


@frozen(eq=False)
class History:
    """A run's record. Every array has one entry for each outer iteration.

    Attributes:
        objective: the objective at the end of the iteration.
        violation: the largest error in a constraint.
        optimality: the distance from stationarity, such as a KKT residual.
        rho: the penalty parameter.
        sweeps: how many passes over the blocks the iteration made.
        seconds: the time since the start of the run.
        steps: a finer record, with the arrays `iteration`, `seconds` and `objective`. It begins at
            the start, which is its iteration 0, and counts inner steps: sweeps of the blocks, or
            the steps of a lone quasi-Newton block. A long run keeps at most 2,048 of them.
    """

    objective: RealArray
    violation: RealArray
    optimality: RealArray
    rho: RealArray
    sweeps: Array
    seconds: RealArray
    steps: Steps = field(kw_only=True, repr=False)

    @steps.default
    def _outer_iterations(self) -> Steps:
        return Steps(np.arange(1, len(self) + 1), self.seconds, self.objective)

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]], steps: Steps | None = None) -> History:
        """Rows, each with the six figures of an iteration, as columns."""
        table = np.array([row[:6] for row in rows], dtype=float).reshape(-1, 6)
        objective, violation, optimality, rho, sweeps, seconds = table.T
        columns = objective, violation, optimality, rho, sweeps.astype(int), seconds
        return cls(*columns) if steps is None else cls(*columns, steps=steps)

    @classmethod
    def joined(cls, parts: Sequence[History]) -> History:
        """Runs made one after another, as one."""
        if len(parts := [part for part in parts if len(part)]) < 2:
            return parts[0] if parts else cls.of([])
        columns = {name: [getattr(part, name) for part in parts] for name in COLUMNS}
        before = np.cumsum([0.0, *(part.seconds[-1] for part in parts[:-1])])
        columns["seconds"] = [part.seconds + at for part, at in zip(parts, before, strict=True)]
        steps = Steps.joined([part.steps for part in parts if len(part.steps)])
        return cls(*map(np.concatenate, columns.values()), steps=steps)

    def mapped(self, convert: Callable[[RealArray], RealArray]) -> History:
        """With the objective in another sign or unit."""
        steps = Steps(self.steps.iteration, self.steps.seconds, convert(self.steps.objective))
        return evolve(self, objective=convert(self.objective), steps=steps)

    def __len__(self) -> int:
        return len(self.objective)
