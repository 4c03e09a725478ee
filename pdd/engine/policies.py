"""The swappable parts of the method: block order, dual and penalty rule, and stopping."""

import itertools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self

from attrs import Attribute, evolve, field, frozen
from numpy.random import Generator

from pdd.arrays import Array
from pdd.engine.penalty import Penalty
from pdd.engine.result import Row
from pdd.errors import InputError, positive_number, unknown_name, whole_number


def _fraction(_: object, attribute: "Attribute[Any]", value: object) -> None:
    positive_number(attribute.name, value, below=1)


def _count(_: object, attribute: "Attribute[Any]", value: object) -> None:
    whole_number(attribute.name, value, 1)


def _not_negative(_: object, attribute: "Attribute[Any]", value: object) -> None:
    if not (isinstance(value, float | int | numbers.Real) and float(value) >= 0):
        raise InputError(f"{attribute.name}={value!r}: must be zero or more")


class Order(Protocol):
    """Chooses the blocks of one sweep, by their positions in the problem."""

    def __call__(self, count: int, rng: Generator, /) -> Sequence[int]: ...


@frozen
class Randomized:
    """A random first block, then the rest in their own order."""

    def __call__(self, count: int, rng: Generator, /) -> Sequence[int]:
        first = int(rng.random() * count)
        return [first, *range(first), *range(first + 1, count)]


@frozen
class Shuffled:
    """Every block once, in a new random order."""

    def __call__(self, count: int, rng: Generator, /) -> Sequence[int]:
        return [int(position) for position in rng.permutation(count)]


@frozen
class RandomBlock:
    """One random block a step.

    A sweep lasts until every block has run, or a repeated block would pass for convergence.
    """

    def __call__(self, count: int, rng: Generator, /) -> Sequence[int]:
        steps: list[int] = []
        waiting = set(range(count))
        for position in rng.integers(count, size=10 * count).tolist():
            steps.append(position)
            waiting.discard(position)
            if not waiting:
                break
        return steps + sorted(waiting)


@frozen
class Cyclic:
    """Every block once, in the problem's order."""

    def __call__(self, count: int, rng: Generator, /) -> Sequence[int]:
        return range(count)


class Rule(Protocol):
    """Gives the next duals and penalty. `violations` has one entry for each iteration so far."""

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty: ...


class InformedRule(ABC):
    """A rule that the engine also tells the whole history, and what a judge read last."""

    @abstractmethod
    def update(
        self, penalty: Penalty, residuals: Mapping[str, Array], rows: Sequence[Row], reading: Any
    ) -> Penalty: ...

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        rows = [Row(0.0, violation, 0.0, penalty.rho, _FULL_LOOP, 0.0) for violation in violations]
        return self.update(penalty, residuals, rows, None)


_FULL_LOOP = 30  # sweeps
_LOOSEST = 1e100


@frozen
class Adaptive(InformedRule):
    """The default rule, which finds the penalty by itself.

    It tightens the penalty while the violation does not fall, and loosens it when it slows the
    blocks. An inner loop goes on until the dual residual is at most `most_lag` times the dual step.
    """

    most_lag: ClassVar[float] = 0.1

    def update(
        self, penalty: Penalty, residuals: Mapping[str, Array], rows: Sequence[Row], reading: Any
    ) -> Penalty:
        if rows[-1].held_back and penalty.rho < _LOOSEST:
            return penalty.tighten(3)
        penalty = penalty.ascend(residuals)
        return penalty.tighten(0.5) if self._violation_stays(rows) else penalty

    def _violation_stays(self, rows: Sequence[Row]) -> bool:
        """Whether it failed to halve in one inner loop that settled, or a full loop's sweeps."""
        sweeps, last = 0, rows[-1]
        for row, before in itertools.pairwise(reversed(rows)):
            sweeps += row.sweeps
            if row.rho != last.rho:
                break
            if row.lag <= self.most_lag or sweeps >= _FULL_LOOP:
                return last.residual > 0.5 * before.residual
        return False


@frozen
class Switch:
    """Table I: a dual step if the violation fell enough, and a tighter penalty if not.

    Keep `shrink` below `decrease`, or a violation that follows rho never earns a dual step.
    """

    shrink: float = field(default=0.8, validator=_fraction)
    decrease: float = field(default=0.9, validator=_fraction)
    first_threshold: float = field(default=1e-3, validator=_not_negative)

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        first = len(violations) == 1
        threshold = self.first_threshold if first else self.decrease * violations[-2]
        if violations[-1] <= threshold:
            return penalty.ascend(residuals)
        return penalty.tighten(self.shrink)


@frozen
class UpdateBoth:
    """A dual step and a tighter penalty in every iteration."""

    shrink: float = field(default=0.8, validator=_fraction)

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        return penalty.ascend(residuals).tighten(self.shrink)


@frozen
class PenaltyOnly:
    """A tighter penalty in every iteration, and no dual steps."""

    shrink: float = field(default=0.8, validator=_fraction)

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        return penalty.tighten(self.shrink)


ORDERS: dict[str, Order] = {
    "randomized": Randomized(),
    "shuffled": Shuffled(),
    "random-block": RandomBlock(),
    "cyclic": Cyclic(),
}
RULES: dict[str, Rule] = {
    "adaptive": Adaptive(),
    "switch": Switch(),
    "update-both": UpdateBoth(),
    "penalty-only": PenaltyOnly(),
}


def named(kind: str, policy: Any) -> Any:
    """The "order" or the "rule" of this name. A policy itself, or None, is returned as it is."""
    if policy is None or callable(policy):
        return policy
    known: Mapping[str, Any] = ORDERS if kind == "order" else RULES
    if not isinstance(policy, str) or policy not in known:
        raise unknown_name(kind, policy, known)
    return known[policy]


@frozen(eq=False)
class Progress:
    """What a callback sees after each outer iteration."""

    iteration: int
    state: Any
    objective: float
    violation: float
    rho: float


class _KnowsItsKeywords:
    """A default cannot be told from the same number, given, once attrs has filled it in."""

    __slots__ = ()

    def __new__(cls, **given: Any) -> Self:
        made = super().__new__(cls)
        object.__setattr__(made, "_given", frozenset(given))
        return made


@frozen(kw_only=True)
class Stop(_KnowsItsKeywords):
    """When the inner and the outer loop end.

    Attributes:
        violation: converged needs no coupling entry larger than this, and also
        optimality: the problem's own `optimality` measure no larger than this or, if it has
            none, the relative error in stationarity that its blocks show. Infinity turns it off.
        iterations: outer iterations of one call. If it is left out, a problem that allows more
            keeps its own limit.
        seconds: wall time of one call, checked after every sweep.
        sweeps: sweeps in one outer iteration.
        inner_progress: the inner loop ends when a sweep changes the augmented Lagrangian by
            less than this share; the share is multiplied by `inner_decay` each iteration.
        callback: called after each outer iteration; a true return value ends the run.
    """

    violation: float = field(default=1e-6, validator=_not_negative)
    optimality: float = field(default=1e-6, validator=_not_negative)
    iterations: int = field(default=200, validator=_count)
    seconds: float = field(default=math.inf, validator=_not_negative)
    sweeps: int = field(default=30, validator=_count)
    inner_progress: float = field(default=1e-3, validator=_not_negative)
    inner_decay: float = field(default=0.8, validator=_fraction)
    callback: Callable[[Progress], object] | None = None
    _given: frozenset[str] = field(init=False, eq=False, repr=False)


def in_place_of(usual: Stop, stop: Stop) -> Stop:
    """`stop`, but with no fewer iterations than usual unless it asks for them."""
    if "iterations" in stop._given or usual.iterations <= stop.iterations:
        return stop
    return evolve(stop, iterations=usual.iterations)
