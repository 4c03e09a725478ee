"""`pdd.check`: leads the blocks to states and penalties at which a mistake must show.

Only a problem knows which states are valid (a weight matrix may have to be positive definite), so
every state here comes from its start and its own blocks. Likewise every dual is a combination of
values that its coupling took, and so keeps their structure.
"""

import logging
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Generic

import numpy as np
from attrs import evolve
from numpy.random import Generator

from pdd.arrays import Array
from pdd.engine.checkpoint import first_checkpoint
from pdd.engine.diagnosis import ran_away
from pdd.engine.loop import generator
from pdd.engine.penalty import Penalty, read_only
from pdd.engine.problem import Problem, S, variables_of
from pdd.engine.sweep import require_fields
from pdd.errors import InputError, positive_number, whole_number
from pdd.prototyping.checker.faults import CheckError, Fault, Steps
from pdd.prototyping.checker.inspection import Inspector
from pdd.prototyping.checker.progress import descent_left

TRIALS = 6
TOLERANCE = 1e-7

_SWEEPS = 3

# Each slip is its own inverse: a block with that slip is right when it is given slipped duals.
_SLIPS: dict[str, Callable[[Array], Array]] = {
    "has the wrong sign": np.negative,
    "is conjugated": np.conj,
    "is conjugated and has the wrong sign": lambda dual: -np.conj(dual),
}
_CONVENTION = "The penalty is Re<dual, h> + |h|^2 / (2 rho), where <a, b> = sum(conj(a) b)."


def check(
    problem: Problem[S],
    *,
    seed: int | Generator = 0,
    trials: int = TRIALS,
    tolerance: float = TOLERANCE,
) -> Steps:
    """Test every block at random states and in random orders, warm-up stages included.

    A block must not raise the augmented Lagrangian, leave its set, change its variable's shape or
    dtype, or write to the state. If it has a method `gradient(state, penalty)`, that must agree
    with finite differences of the augmented Lagrangian.

    Args:
        problem: a `Problem`, written out or made by `formulate`.
        seed: draws the states, the duals and the orders.
        trials: how many starts to draw.
        tolerance: the relative rise, or distance from a set, that passes for rounding.

    Returns:
        The number of steps that each block passed, as a dict. Its `notes`, which are also logged,
        name each block that never moves or that leaves an obvious descent.

    Raises:
        CheckError: it names each faulty block and shows the numbers.

    Example:
        This block should fit x to z - rho * dual, but it has the dual's sign wrong:

        >>> import pdd
        >>> def fit(state, penalty):
        ...     return state.z + penalty.rho * penalty.duals["equal"]
        >>> problem = pdd.formulate(
        ...     lambda z: z**2, {"x": 1, "z": 2}, equal=lambda x, z: x - z, blocks={"x": fit}
        ... )
        >>> try:
        ...     pdd.check(problem)
        ... except pdd.CheckError as error:
        ...     print([(fault.block, fault.kind) for fault in error.faults])
        [('x', 'dual')]
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}: it must be a pdd.Problem")
    rng, tolerance = generator(seed), positive_number("tolerance", tolerance)
    checker: _Checker[S] = _Checker(rng, tolerance)
    with np.errstate(all="ignore"):
        for _ in range(whole_number("trials", trials, 1)):
            state = first_checkpoint(problem, None, rng).state
            for stage in [*(one.problem for one in problem.warm_up), problem]:
                require_fields(state, [*stage.variables, *stage.sets])
                state, penalty = checker.trial(stage, stage.project(state), problem.rho)
            checker.visits.append((state, penalty))
    if faults := checker.faults():
        raise CheckError(faults)
    steps = Steps({name: checker.passed[name] for name in {**problem.blocks, **checker.passed}})
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        steps.notes = tuple(checker.notes(problem))
    for note in steps.notes:
        logging.getLogger("pdd").warning("Note: %s", note)
    return steps


class _Checker(Generic[S]):
    def __init__(self, rng: Generator, tolerance: float) -> None:
        self.rng, self.tolerance = rng, tolerance
        self.passed: Counter[str] = Counter()
        self.found: dict[tuple[str, str], Fault] = {}
        self.size = 0.0
        self.moved: set[str] = set()
        self.visits: list[tuple[S, Penalty]] = []
        # For each block and slip: has undoing the slip mended every rise so far?
        self.explains: dict[str, dict[str, bool]] = {}

    def trial(self, problem: Problem[S], state: S, rho: float) -> tuple[S, Penalty]:
        """A few sweeps in random orders: the first without duals, the others with random ones."""
        for block in problem.blocks.values():
            # From outside a block's own constraints, the way in may lead uphill.
            state = block.feasible(state) if hasattr(block, "feasible") else state
        inspectors = [Inspector(problem, name, self.tolerance) for name in problem.blocks]
        rho *= 10 ** self.rng.uniform(-1.5, 0.5)
        seen = [problem.constraints(state)]
        penalty = evolve(problem.first_penalty(state), rho=rho)
        first = problem.lagrangian(state, penalty)
        self.size, start = abs(first), state
        for _ in range(_SWEEPS):
            for position in self.rng.permutation(len(inspectors)):
                with self._collecting():
                    inspectors[position].gradient(state, penalty, self.rng)
                with self._collecting():
                    after = self._examine(inspectors[position], state, penalty)
                    # So weak a penalty may leave the problem unbounded, which is no block's fault.
                    if _astray(problem, after, penalty, first):
                        state = start
                    else:
                        state = after
                        seen.append(problem.constraints(state))
            penalty = self._random_duals(problem, penalty, seen)
        return state, penalty

    @contextmanager
    def _collecting(self) -> Iterator[None]:
        try:
            yield
        except CheckError as error:
            for fault in error.faults:
                self.found.setdefault((fault.block, fault.kind), fault)

    def _random_duals(
        self, problem: Problem[S], penalty: Penalty, seen: list[dict[str, Array]]
    ) -> Penalty:
        duals = {}
        for name in seen[0]:
            shares = self.rng.normal(size=len(seen)) * 10 ** self.rng.uniform(-1, 0.5)
            mix = sum(share * values[name] for share, values in zip(shares, seen, strict=True))
            duals[name] = np.asarray(mix / (penalty.rho_of(name) * math.sqrt(len(seen))))
        return _with_duals(problem, penalty, duals)

    def _examine(self, inspector: Inspector[S], state: S, penalty: Penalty) -> S:
        """One step, and then the same step from where it is hardest not to go up."""
        problem = inspector.problem
        after = self._descend(inspector, state, penalty)
        first = problem.lagrangian(state, penalty)
        if _astray(problem, after, penalty, first):
            return after
        # A block that misreads the penalty finds the true minimiser under a suitably altered
        # penalty, and then leaves it when given the real one.
        alterations = _alterations(problem, penalty)
        for position in self.rng.permutation(len(alterations))[:3]:
            nearer = inspector.step(after, alterations[position])
            if not _astray(problem, nearer, alterations[position], first):
                self._descend(inspector, nearer, penalty)
        if (opposed := _opposed(problem, state, after, penalty, self.size)) is not None:
            self._descend(inspector, state, opposed)
        return after

    def _descend(self, inspector: Inspector[S], state: S, penalty: Penalty) -> S:
        after = inspector.step(state, penalty)
        if rise := inspector.rise(state, after, penalty, self.size):
            self._test_slips(inspector, state, penalty)
            raise inspector.fault("ascent", rise)
        self.passed[inspector.name] += 1
        for variable in variables_of(inspector.name):
            if not np.array_equal(getattr(state, variable), getattr(after, variable)):
                self.moved.add(inspector.name)
        return after

    def _test_slips(self, inspector: Inspector[S], state: S, penalty: Penalty) -> None:
        explains = self.explains.setdefault(inspector.name, dict.fromkeys(_SLIPS, True))
        for slip, undo in _SLIPS.items():
            after = inspector.step(state, _slipped(inspector.problem, penalty, undo))
            explains[slip] &= not inspector.rise(state, after, penalty, self.size)

    def faults(self) -> list[Fault]:
        """What was found, with each rise blamed on the dual if one slip explains them all."""
        faults = []
        for (block, kind), fault in sorted(self.found.items()):
            slips = [slip for slip, fits in self.explains.get(block, {}).items() if fits]
            if kind == "ascent" and slips:
                detail = f"{fault.detail}. It acts as if the dual {slips[0]}. {_CONVENTION}"
                fault = Fault(block, "dual", detail)
            faults.append(fault)
        return faults

    def notes(self, problem: Problem[S]) -> Iterator[Fault]:
        """The blocks that passed, but that would leave a run short of a solution."""
        rng = np.random.default_rng(0)  # The caller's generator is left as the trials left it.
        for name in problem.blocks:
            if name not in self.moved:
                yield Fault(name, "idle", f"never moved in {self.passed[name]} steps")
                continue
            # These probes go beyond the contract, so what fails in them is no fault.
            with suppress(Exception):
                if note := descent_left(Inspector(problem, name, self.tolerance), self.visits, rng):
                    yield note


def _astray(problem: Problem[S], state: S, penalty: Penalty, first: float) -> bool:
    value = problem.lagrangian(state, penalty)
    return not math.isfinite(value) or ran_away(value, first)


def _with_duals(problem: Problem[S], penalty: Penalty, duals: Mapping[str, Array]) -> Penalty:
    """The duals as the engine would hand them over: locked, and not negative for inequalities."""
    valid = {
        name: read_only(np.maximum(dual, 0.0) if name in problem.below_zero else np.array(dual))
        for name, dual in duals.items()
    }
    return evolve(penalty, duals={**penalty.duals, **valid})


def _slipped(problem: Problem[S], penalty: Penalty, slip: Callable[[Array], Array]) -> Penalty:
    names = *problem.couplings, *problem.below_zero
    return _with_duals(problem, penalty, {name: slip(penalty.duals[name]) for name in names})


def _alterations(problem: Problem[S], penalty: Penalty) -> list[Penalty]:
    tightened = [penalty.tighten(factor) for factor in (0.8, 1.25)]
    if not any(dual.any() for dual in penalty.duals.values()):
        return tightened if penalty.duals else []
    slips = [*_SLIPS.values(), lambda dual: 0.8 * dual, lambda dual: 1.25 * dual]
    return tightened + [_slipped(problem, penalty, slip) for slip in slips]


def _opposed(
    problem: Problem[S], before: S, after: S, penalty: Penalty, size: float
) -> Penalty | None:
    """Duals under which the step just taken would go up, to catch a block that ignores them."""
    old, new = problem.constraints(before), problem.constraints(after)
    gain = problem.lagrangian(before, penalty) - problem.lagrangian(after, penalty)
    moves = {name: new[name] - old[name] for name in old}
    length = sum(np.vdot(move, move).real for move in moves.values())
    # A step that hardly moves the couplings could be opposed only by absurdly large duals.
    if not 1e-6 * size < gain < 1e3 * length / penalty.rho:
        return None
    duals = {name: penalty.duals[name] + 2 * gain / length * move for name, move in moves.items()}
    return _with_duals(problem, penalty, duals)
