"""Where a search stands."""

import math
from typing import Self, TypeVar

from attrs import field, frozen

from pdd import History, Penalty, Status
from pdd_blocks.lbfgs.space import Values


@frozen(eq=False, kw_only=True)
class Point:
    """The variables by name, and what is known about them.

    Attributes:
        violation: the largest error in a constraint, or zero if they hold.
        penalty: with the constraints' multipliers, once a refinement has found them.
        status, refined_to: how the last refinement ended, and that one's tolerance.
        histories: of the engine runs that led here.
    """

    values: Values = field(repr=False)
    objective: float
    violation: float = 0.0
    penalty: Penalty | None = field(default=None, repr=False)
    status: Status = Status.ITERATION_LIMIT
    refined_to: float = field(default=math.inf, repr=False)
    histories: tuple[History, ...] = field(default=(), repr=False)

    def beats(self, other: "Point") -> bool:
        """Whether it is nearer to feasible or, as near, lower by more than rounding."""
        if not math.isclose(self.violation, other.violation, rel_tol=1e-4):
            return self.violation < other.violation
        return self.objective < other.objective - 1e-13 * abs(self.objective)

    def or_better(self, *others: Self) -> Self:
        """The best of this and the others."""
        best = self
        for other in others:
            best = other if other.beats(best) else best
        return best


P = TypeVar("P", bound=Point)
