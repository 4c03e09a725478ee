"""The outer loop, Table I, around the inner loop, Table IV."""

import math
import time
from typing import Any, Generic

import numpy as np
from attrs import evolve
from numpy.random import Generator

from pdd.engine import diagnosis
from pdd.engine.penalty import Penalty, largest
from pdd.engine.policies import Order, Progress, Rule, Stop, named
from pdd.engine.problem import Problem, S, Stage
from pdd.engine.result import Checkpoint, History, Result, Row, Status, Stream
from pdd.engine.sweep import Sweeper, require_fields
from pdd.errors import BlockError, InputError, whole_number


def solve(
    problem: Problem[S],
    *,
    start: S | Result[S] | None = None,
    seed: int | Generator = 0,
    order: Order | str | None = None,
    rule: Rule | str | None = None,
    stop: Stop | None = None,
) -> Result[S]:
    """Run penalty dual decomposition.

    Args:
        start: a state to use instead of the problem's own start, or an earlier result, whose
            iterate, duals, penalty, history and random stream the run takes over.
        seed: the source of all randomness, unless `start` is a result.
        order, rule, stop: replace the problem's own policies. The first two may be names.

    Raises:
        BlockError: a block raised or gave NaN. It carries the result so far.
    """
    given = {"order": named("order", order), "rule": named("rule", rule), "stop": stop}
    problem = _with_policies(problem, {name: one for name, one in given.items() if one is not None})
    if isinstance(start, Result):
        run = _Run(problem, start._checkpoint, start._checkpoint.stream.generator())
    else:
        rng = generator(seed)
        run = _Run(problem, first_checkpoint(problem, start, rng), rng)
    try:
        return run.result(run.iterate())
    except BlockError as error:
        error.result = run.result(Status.FAILED)
        raise


def generator(seed: int | Generator) -> Generator:
    """The generator itself, or a new one from a checked seed."""
    if isinstance(seed, Generator):
        return seed
    return np.random.default_rng(whole_number("seed", seed, 0))


def _with_policies(problem: Problem[S], policies: dict[str, Any]) -> Problem[S]:
    if not policies:
        return problem
    # A stage's sweep limits are part of its schedule, so only the order and the rule reach it.
    shared = {name: policy for name, policy in policies.items() if name != "stop"}
    stages = [Stage(evolve(one.problem, **shared), one.iterations) for one in problem.warm_up]
    return evolve(problem, warm_up=stages, **policies)


def first_checkpoint(problem: Problem[S], start: S | None, rng: Generator) -> Checkpoint[S]:
    """Where a run begins: the checked start, in its sets, with zero duals."""
    first = problem.stage_at(0)
    state = problem.start(rng) if start is None else start
    require_fields(state, first.sets)
    state = first.project(state)
    penalty = problem.first_penalty(state)
    if not math.isfinite(value := first.objective(state)):
        raise InputError(f"the objective is {value} at the start: it must be finite")
    return Checkpoint(state, penalty, Stream.of(rng))


class _Run(Generic[S]):
    """The changing part of one call to `solve`."""

    def __init__(self, problem: Problem[S], at: Checkpoint[S], rng: Generator) -> None:
        self.problem = problem
        self.state, self.penalty, self.rng = at.state, at.penalty, rng
        self.rows, self.best, self.partial = list(at.rows), at.best, at.partial
        now = time.perf_counter()
        self.began = now - (self.rows[-1].seconds if self.rows else 0.0)
        self.deadline = now + problem.stop.seconds

    def iterate(self) -> Status:
        stop = self.problem.stop
        sweeper = Sweeper(self.problem.stage_at(len(self.rows)), self.state)
        for _ in range(stop.iterations):
            stage = self.problem.stage_at(len(self.rows))
            if stage is not sweeper.problem:
                sweeper = Sweeper(stage, self.state)
            outcome = self._minimize_with_retreats(sweeper)
            if isinstance(outcome, Status):
                return outcome
            progress = self._close_iteration(stage, *outcome)
            wants_out = stop.callback is not None and stop.callback(progress)
            if stage is self.problem and (status := diagnosis.verdict(self.rows, stop)):
                return status
            if wants_out:
                return Status.STOPPED
            if time.perf_counter() >= self.deadline:
                return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT

    def _minimize_with_retreats(self, sweeper: Sweeper[S]) -> tuple[S, int] | Status:
        """Under too weak a penalty the Lagrangian can be unbounded: go back and tighten it."""
        for _ in range(diagnosis.MOST_RETREATS):
            outcome = self._minimize(sweeper)
            if outcome is not Status.UNBOUNDED or not self.penalty.duals:
                return outcome
            self.penalty = self.penalty.tighten(diagnosis.RETREAT_FACTOR)
        return Status.UNBOUNDED

    def _minimize(self, sweeper: Sweeper[S]) -> tuple[S, int] | Status:
        """The inner loop: its last state and its number of sweeps."""
        stop, iteration = sweeper.problem.stop, len(self.rows) + 1
        tolerance = stop.inner_progress * stop.inner_decay ** (iteration - 1)
        (state, sweeps), self.partial = self.partial or (self.state, 0), None
        # A single sweep has no progress to judge, and the last objective serves as a scale.
        if stop.sweeps == 1 and self.rows:
            first = last = self.rows[-1].objective
        else:
            first = last = sweeper.problem.lagrangian(state, self.penalty)
        while sweeps < stop.sweeps:
            state, value = sweeper.sweep(state, self.penalty, self.rng, iteration)
            sweeps += 1
            if diagnosis.ran_away(value, first):
                return Status.UNBOUNDED
            if not math.isfinite(value):
                raise BlockError(_culprit(sweeper.problem, state), iteration, "it is not finite")
            if abs(value - last) <= tolerance * abs(last):
                break
            last = value
            if sweeps < stop.sweeps and time.perf_counter() >= self.deadline:
                self.partial = state, sweeps
                return Status.TIME_LIMIT
        sweeper.require_finite(state, iteration)
        return state, sweeps

    def _close_iteration(self, stage: Problem[S], state: S, sweeps: int) -> Progress:
        """Record the iteration, then update the duals or the penalty."""
        residuals = stage.residuals(state, self.penalty)
        objective, violation = float(stage.objective(state)), largest(residuals)
        if stage.optimality is not None:
            optimality = stage.optimality(state, self.penalty)
        else:
            before = self.rows[-1].objective if self.rows else stage.objective(self.state)
            optimality = abs(objective - before) / max(1.0, abs(objective))
        rho, seconds = self.penalty.rho, time.perf_counter() - self.began
        self.rows.append(Row(objective, violation, optimality, rho, sweeps, seconds))
        self.penalty = stage.rule(self.penalty, residuals, [row.violation for row in self.rows])
        following = self.problem.stage_at(len(self.rows))
        self.state = state if following is stage else following.project(state)
        if self.problem.keep_best:
            self.best = self._better_answer(state)
        return Progress(len(self.rows), state, objective, violation, rho)

    def _better_answer(self, state: S) -> tuple[float, S]:
        """The finished state with its objective, or the best so far if that is lower."""
        in_warm_up = self.problem.stage_at(max(len(self.rows) - 1, 0)) is not self.problem
        answer = self.problem.finish(self.problem.project(state) if in_warm_up else state)
        objective = float(self.problem.objective(answer))
        return self.best if self.best and self.best[0] < objective else (objective, answer)

    def result(self, status: Status) -> Result[S]:
        objective, answer = self._better_answer(self.partial[0] if self.partial else self.state)
        no_duals = Penalty(1.0, dict.fromkeys(self.penalty.duals, np.zeros(())))
        violation = largest(self.problem.residuals(answer, no_duals))
        stream = Stream.of(self.rng)
        at = Checkpoint(self.state, self.penalty, stream, tuple(self.rows), self.best, self.partial)
        return Result(answer, objective, violation, status, History.of(self.rows), self.problem, at)


def _culprit(problem: Problem[S], state: S) -> str:
    """The function that makes the augmented Lagrangian NaN or infinite."""
    for name, function in {**problem.couplings, **problem.below_zero}.items():
        if not np.isfinite(function(state)).all():
            return name
    return "objective"
