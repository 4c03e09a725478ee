"""What a run returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import BitGenerator, Generator

from pdd.arrays import Array, RealArray
from pdd.engine.penalty import Penalty
from pdd.engine.problem import Problem, S

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdd.outputs import PathLike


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
    Status.STALLED: "Progress stopped short of the tolerances. Check the blocks and gradients "
    "with pdd.check, rescale the variables, start with a larger rho, or loosen the tolerances.",
    Status.INFEASIBLE: "The violation stays put however tight the penalty is. Check that the "
    "constraints and sets can all hold at once; if they can, try another start.",
    Status.UNBOUNDED: "The objective falls without limit even under a tight penalty. "
    "Check its sign, or add the constraint or the set that bounds it.",
    Status.FAILED: "A block raised an exception or gave NaN. Mend it, then continue the run.",
}


class Row(NamedTuple):
    """One outer iteration."""

    objective: float
    violation: float
    optimality: float
    rho: float
    sweeps: int
    seconds: float


@frozen(eq=False)
class History:
    """One entry for each outer iteration. `seconds` counts from the start of the run."""

    objective: RealArray
    violation: RealArray
    optimality: RealArray
    rho: RealArray
    sweeps: Array
    seconds: RealArray

    @classmethod
    def of(cls, rows: Sequence[Row]) -> History:
        """The rows as columns."""
        objective, violation, optimality, rho, sweeps, seconds = (
            np.array(rows, dtype=float).reshape(-1, len(Row._fields)).T
        )
        return cls(objective, violation, optimality, rho, sweeps.astype(int), seconds)

    @classmethod
    def joined(cls, parts: Sequence[History]) -> History:
        """Runs made one after another, as one."""
        rows: list[Row] = []
        for part in parts:
            seconds = part.seconds + (rows[-1].seconds if rows else 0.0)
            columns = part.objective, part.violation, part.optimality, part.rho, part.sweeps
            rows += map(Row._make, zip(*columns, seconds, strict=True))
        return cls.of(rows)

    def __len__(self) -> int:
        return len(self.objective)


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


@frozen(eq=False)
class Result(Generic[S]):
    """The answer of a run, how it ended, and how it got there.

    `state` is the problem's `finish` of the last iterate; `objective` and `violation` are its own.
    """

    state: S = field(repr=False)
    objective: float
    violation: float
    status: Status
    history: History = field(repr=False)
    problem: Problem[S] = field(repr=False)
    _checkpoint: Checkpoint[S] = field(repr=False)

    @property
    def message(self) -> str:
        """What the status means, and what to try."""
        return self.status.message

    @property
    def iterations(self) -> int:
        """The outer iterations so far."""
        return len(self.history)

    @property
    def duals(self) -> Mapping[str, Array]:
        """The multiplier of each coupling."""
        return self._checkpoint.penalty.duals

    @property
    def rho(self) -> float:
        """The penalty parameter that the next iteration would use."""
        return self._checkpoint.penalty.rho

    def resume(self, **stop: Any) -> Result[S]:
        """Continue the run. Keywords change fields of its `Stop`, such as `iterations=50`."""
        from pdd.engine.loop import solve

        return solve(self.problem, start=self, stop=evolve(self.problem.stop, **stop))

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the history, and save it if a path is given."""
        from pdd.plots import plot_history

        return plot_history(self.history, path)
