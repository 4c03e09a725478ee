"""What the engine asks of a problem that knows its own scales and optimality conditions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from attrs import frozen

from pdd.engine.penalty import Penalty
from pdd.engine.result import Status

S = TypeVar("S")


@frozen(eq=False, kw_only=True)
class Reading:
    """An iterate, judged on the problem's own functions.

    Attributes:
        violation: in the problem's units.
        relative_violation: each constraint's as a share of its size, so in no units.
        errors: the same for the residual of each coupling, which may be a kink's.
        gap: about how much of the objective is owed to the violation.
    """

    objective: float
    violation: float
    relative_violation: float
    errors: Mapping[str, float]
    optimality: float
    gap: float


class Incumbent(NamedTuple):
    """A feasible state. `bound` is its objective plus what it may owe to the tolerance."""

    bound: float
    state: Any


class Judge(ABC, Generic[S]):
    """A problem's `optimality` that can say more than one number."""

    def __call__(self, state: S, penalty: Penalty) -> float:
        return self.read(state, penalty).optimality

    @abstractmethod
    def read(self, state: S, penalty: Penalty) -> Reading:
        """With the duals after a dual step."""

    @abstractmethod
    def first_incumbent(self, start: S) -> Incumbent | None:
        """The start, if it is feasible."""

    @abstractmethod
    def better(self, state: S, incumbent: Incumbent, tolerance: float) -> S | None:
        """None if the state is feasible and no worse; else such a point near it, or `incumbent`."""

    @abstractmethod
    def beats(self, incumbent: Incumbent, reading: Reading) -> bool:
        """Whether the incumbent is lower than the iterate by more than the tolerances explain."""

    @abstractmethod
    def strayed(self, before: S, after: S, penalty: Penalty) -> bool:
        """Whether an inner loop has ended where the constraints can no longer be reached."""

    @abstractmethod
    def missed(self, state: S, tolerance: float) -> list[str]:
        """The names of the constraints that are missed, the worst first."""

    def advice(self, status: Status) -> str:
        """What it can add to the status's own message."""
        return ""
