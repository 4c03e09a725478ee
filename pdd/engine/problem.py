"""The contract between a problem and the engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import Generator

from pdd.arrays import Array
from pdd.engine.penalty import Penalty, read_only
from pdd.engine.policies import Adaptive, Order, Randomized, Rule, Stop
from pdd.errors import InputError, positive_number, unknown_name, whole_number
from pdd.plugins.registry import available, build

S = TypeVar("S")

Block = Callable[[S, Penalty], Any]
"""Returns a new value of its own variable that does not raise the augmented Lagrangian.

A block's name is the state field that it updates. One named "a,b" returns a tuple for both.
An object with a method `for_problem(problem, name)` stands for the block that this returns.
"""


class Set(Protocol):
    """Where a variable must stay."""

    def project(self, values: Array, /) -> Array:
        """The nearest point of the set, with the same shape."""
        ...


class Smoothing(Protocol):
    """Stands for functions with kinks. Each kink is a further coupling, with a dual of its own."""

    def first_penalty(self, start: Any, penalty: Penalty) -> Penalty:
        """The constraints' penalty, with the kinks' duals and weights added."""

    def measure(self, state: Any, penalty: Penalty) -> tuple[float, Mapping[str, Array]]:
        """The objective and constraints, with the kinks' terms inside; and the kinks' residuals."""


class Measures(NamedTuple):
    """The objective, the augmented Lagrangian, and the residual of every coupling."""

    objective: float
    lagrangian: float
    residuals: dict[str, Array]


def _unchanged(state: S) -> S:
    return state


@frozen(kw_only=True, eq=False)
class Problem(Generic[S]):
    """Minimise objective(state) subject to couplings(state) = 0, block by block.

    Attributes:
        start: draws the first state, an instance of an attrs class.
        objective: the real function to minimise.
        blocks: the update of each variable, by the name of its field in the state.
        couplings: named real or complex functions that must be zero.
        below_zero: named real functions that must be at most zero.
        sets: where each variable lives. Starts are projected there; blocks must stay there.
        finish: turns any iterate into an exactly feasible answer.
        optimality: a measure that is zero at a solution, such as a KKT residual. Without one,
            the engine judges stationarity by how the blocks move.
        metrics: named figures of an answer, for `pdd run` and studies.
        rho: the first penalty parameter.
        weights: positive factors on the squares of a constraint's entries, by its name, to even
            out their units. Blocks must then use `penalty.rho_of(name)` for `penalty.rho`.
        order, rule, stop: the policies that suit this problem; `solve` can override them.
        extrapolation: after each sweep, try going this share of its step further. With
            "momentum", the step is that from the last sweep's end, and the share grows.
        keep_best: answer with the best finished iterate instead of the last.
        warm_up: easier problems on the same state that the first iterations solve instead.
        name, data: block solvers are registered as "name.block.solver" and built from `data`.
        prepare: gives a better first state and penalty, by a deadline on `time.perf_counter`.
            It may also give its steps, each as that clock's reading and the objective.
        smoothing, maximized: set by `formulate` and `maximize`. The first stands for the functions
            in the augmented Lagrangian. The second makes results report minus the objective.
    """

    start: Callable[[Generator], S]
    objective: Callable[[S], float]
    blocks: Mapping[str, Block[S]]
    couplings: Mapping[str, Callable[[S], Any]] = field(factory=dict)
    below_zero: Mapping[str, Callable[[S], Any]] = field(factory=dict)
    sets: Mapping[str, Set] = field(factory=dict)
    finish: Callable[[S], S] = _unchanged
    optimality: Callable[[S, Penalty], float] | None = None
    metrics: Callable[[S], Mapping[str, float]] | None = None
    rho: float = 1.0
    weights: Mapping[str, Array] = field(factory=dict)
    order: Order = field(factory=Randomized)
    rule: Rule = field(factory=Adaptive)
    stop: Stop = field(factory=Stop)
    extrapolation: float | Literal["momentum"] = 0.0
    keep_best: bool = False
    warm_up: Sequence[Stage[S]] = ()
    name: str = "problem"
    data: Any = None
    prepare: Callable[[S, Penalty, float], tuple[S, Penalty, *tuple[Any, ...]]] | None = None
    smoothing: Smoothing | None = None
    maximized: bool = False

    def __attrs_post_init__(self) -> None:
        positive_number("rho", self.rho)
        if self.extrapolation not in (0, None, "momentum"):
            positive_number("extrapolation", self.extrapolation)
        if not self.blocks:
            raise InputError("blocks is empty: a problem needs at least one block")
        if twice := self.couplings.keys() & self.below_zero.keys():
            raise InputError(f"{min(twice)!r} names both a coupling and a below_zero constraint")
        for name, weights in self.weights.items():
            if name not in (constraints := {**self.couplings, **self.below_zero}):
                raise unknown_name("constraint", name, constraints)
            if not np.all(np.isfinite(weights) & np.greater(weights, 0)):
                raise InputError(f"weights[{name!r}]={weights}: must be positive and finite")
        if any(hasattr(block, "for_problem") for block in self.blocks.values()):
            bound = {name: _bound(block, self, name) for name, block in self.blocks.items()}
            object.__setattr__(self, "blocks", bound)
        for name in ("optimality", "rule", "smoothing"):
            object.__setattr__(self, name, _bound(getattr(self, name), self, name))

    @property
    def variables(self) -> list[str]:
        """The fields of the state that some block updates."""
        return list(dict.fromkeys(name for block in self.blocks for name in variables_of(block)))

    def constraints(self, state: S) -> dict[str, Array]:
        """The value of every coupling and every below_zero function."""
        functions = {**self.couplings, **self.below_zero}
        return {name: np.array(function(state)) for name, function in functions.items()}

    def first_penalty(self, start: S) -> Penalty:
        """The first `rho`, with a zero dual in the shape of each constraint."""
        duals = {}
        for name, values in self.constraints(start).items():
            if not np.isfinite(values).all():
                raise InputError(f"constraint {name!r} is not finite at the start")
            if name in self.below_zero and np.iscomplexobj(values):
                raise InputError(f"below_zero constraint {name!r} is complex: it must be real")
            duals[name] = read_only(np.zeros(values.shape, np.result_type(values, float)))
        penalty = Penalty(self.rho, duals, self.weights)
        return self.smoothing.first_penalty(start, penalty) if self.smoothing else penalty

    def errors(self, state: S) -> dict[str, Array]:
        """Every coupling's value, and by how much each below_zero function exceeds zero."""
        values = self.constraints(state)
        return values | {name: np.maximum(values[name], 0) for name in self.below_zero}

    def residuals(self, state: S, penalty: Penalty) -> dict[str, Array]:
        """Every coupling's value. For g <= 0 it is g + slack at the best slack."""
        known = self.smoothing.measure(state, penalty)[1] if self.smoothing else {}
        return self._residuals(state, penalty, known)

    def _residuals(
        self, state: S, penalty: Penalty, known: Mapping[str, Array]
    ) -> dict[str, Array]:
        values = {**known}
        for name, h in self.couplings.items():
            values[name] = known[name] if name in known else np.asarray(h(state))
        for name, g in self.below_zero.items():
            slack = -penalty.rho_of(name) * penalty.duals[name]
            values[name] = np.maximum(known[name] if name in known else g(state), slack)
        return values

    def measure(self, state: S, penalty: Penalty) -> Measures:
        """The objective, the augmented Lagrangian and the residuals, in one evaluation."""
        if not self.smoothing:
            objective, own = float(self.objective(state)), self._residuals(state, penalty, {})
            return Measures(objective, objective + penalty.value(own), own)
        objective, known = self.smoothing.measure(state, penalty)
        residuals = self._residuals(state, penalty, known)
        own = {name: residuals[name] for name in (*self.couplings, *self.below_zero)}
        return Measures(objective, objective + penalty.value(own), residuals)

    def lagrangian(self, state: S, penalty: Penalty) -> float:
        """The augmented Lagrangian, equation (7), which every block must lower."""
        return self.measure(state, penalty).lagrangian

    def project(self, state: S) -> S:
        """The state with every variable moved into its set."""
        moved = {name: where.project(getattr(state, name)) for name, where in self.sets.items()}
        return replaced(state, moved) if moved else state

    def with_blocks(self, blocks: Mapping[str, Block[S] | str]) -> Problem[S]:
        """A copy with some blocks replaced, each by a function or a registered solver's name."""
        chosen = dict(self.blocks)
        for name, block in blocks.items():
            if name not in self.blocks:
                raise unknown_name("block", name, self.blocks)
            if isinstance(block, str) and self._offers(name, block):
                chosen[name] = self.blocks[name].with_solver(block)  # type: ignore[attr-defined]
            elif isinstance(block, str):
                chosen[name] = build("block solver", block, f"{self.name}.{name}", data=self.data)
            elif callable(block):
                chosen[name] = block
            else:
                raise InputError(f"blocks[{name!r}]={block!r}: must be a name or a function")
        warm_up = [
            Stage(
                stage.problem.with_blocks(
                    {name: block for name, block in blocks.items() if name in stage.problem.blocks}
                ),
                stage.iterations,
            )
            for stage in self.warm_up
        ]
        return evolve(self, blocks=chosen, warm_up=warm_up)

    def _offers(self, name: str, solver: str) -> bool:
        """Whether the block itself has other solvers, and none is registered under this name."""
        registered = available("block solver", f"{self.name}.{name}")
        return hasattr(self.blocks[name], "with_solver") and solver not in registered

    def __str__(self) -> str:
        """A line for each block: what it says of itself, or else its name. Then the kinks."""
        lines = []
        for name, block in self.blocks.items():
            label = getattr(block, "__name__", type(block).__name__)
            lines.append(f"  {name}: {getattr(block, 'summary', label)}")
        lines += getattr(self.smoothing, "summary", [])
        return "\n".join([f"The blocks of {self.name!r}:", *lines])

    def stage_at(self, iteration: int) -> Problem[S]:
        """The problem that this outer iteration, counted from zero, works on."""
        for stage in self.warm_up:
            if iteration < stage.iterations:
                return stage.problem
            iteration -= stage.iterations
        return self


@frozen(eq=False)
class Stage(Generic[S]):
    """Outer iterations spent on `problem`, with its blocks, sets, order, rule and sweep limits.

    The next stage keeps the duals and the penalty, and projects the state on its own sets.
    """

    problem: Problem[S]
    iterations: int

    def __attrs_post_init__(self) -> None:
        whole_number("iterations", self.iterations, 1)


def _bound(part: Any, problem: Problem[S], name: str) -> Any:
    return part.for_problem(problem, name) if hasattr(part, "for_problem") else part


def variables_of(block: str) -> list[str]:
    """The state fields that the block of this name updates."""
    return [name.strip() for name in block.split(",")]


def replaced(state: S, changes: Mapping[str, Any]) -> S:
    """A copy of an attrs instance with some fields changed."""
    return evolve(state, **changes)  # type: ignore[misc]
