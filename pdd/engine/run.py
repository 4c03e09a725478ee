"""The outer loop, Table I, around the inner loop, Table IV."""

import math
import time
from typing import Generic

import numpy as np
from numpy.random import Generator

from pdd.engine import diagnosis
from pdd.engine.checkpoint import Checkpoint, Stream
from pdd.engine.penalty import Penalty, largest
from pdd.engine.policies import Course, Progress
from pdd.engine.problem import Problem, S
from pdd.engine.result import Row, Status
from pdd.engine.stationarity import Motion, collapsed, read
from pdd.engine.sweep import Sweeper
from pdd.errors import BlockError


class Run(Generic[S]):
    """The changing part of one call to `solve`."""

    def __init__(self, problem: Problem[S], at: Checkpoint[S], rng: Generator) -> None:
        self.problem = problem
        self.state, self.penalty, self.rng = at.state, at.penalty, rng
        self.rows, self.best, self.partial = list(at.rows), at.best, at.partial
        self.violations = [row.violation for row in self.rows]
        self.seen, self.notes = at.seen, dict(at.notes)
        now = time.perf_counter()
        self.began = now - (self.rows[-1].seconds if self.rows else 0.0)
        self.deadline = now + problem.stop.seconds

    def iterate(self) -> Status:
        stop = self.problem.stop
        late = False
        if self.problem.prepare and not (self.rows or self.partial):
            self.state, self.penalty = self.problem.prepare(self.state, self.penalty, self.deadline)
            late = time.perf_counter() >= self.deadline
        sweeper = Sweeper(self.problem.stage_at(len(self.rows)), self.state, self.notes)
        for _ in range(stop.iterations):
            stage = self.problem.stage_at(len(self.rows))
            if stage is not sweeper.problem:
                sweeper = Sweeper(stage, self.state, self.notes)
            outcome = self._minimize_with_retreats(sweeper)
            if isinstance(outcome, Status):
                return outcome
            progress = self._close_iteration(sweeper, *outcome)
            wants_out = stop.callback is not None and stop.callback(progress)
            status = diagnosis.verdict(self.rows, stage, self.penalty.rho)
            if status and stage is self.problem and not late:
                return status
            if wants_out:
                return Status.STOPPED
            if time.perf_counter() >= self.deadline:
                return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT

    def _minimize_with_retreats(self, sweeper: Sweeper[S]) -> tuple[S, int, Motion | None] | Status:
        """Under too weak a penalty the Lagrangian can be unbounded: go back and tighten it.

        A rule that can loosen it again also goes back if its first guess flattens the start.
        """
        first_guess = not self.rows and sweeper.most_lag < math.inf
        for left in reversed(range(diagnosis.MOST_RETREATS)):
            outcome = self._minimize(sweeper)
            if isinstance(outcome, Status):
                too_weak = outcome is Status.UNBOUNDED and bool(self.penalty.duals)
            else:
                too_weak = bool(first_guess and left) and collapsed(
                    sweeper.problem, self.state, outcome[0], self.penalty
                )
            if not too_weak:
                return outcome
            self.penalty = self.penalty.tighten(diagnosis.RETREAT_FACTOR)
        return Status.UNBOUNDED

    def _minimize(self, sweeper: Sweeper[S]) -> tuple[S, int, Motion | None] | Status:
        """The inner loop: its last state, its number of sweeps, and what the last one did."""
        stop, iteration = sweeper.problem.stop, len(self.rows) + 1
        tolerance = stop.inner_progress * stop.inner_decay ** (iteration - 1)
        (state, sweeps), self.partial = self.partial or (self.state, 0), None
        # A single sweep has no progress to judge, and the last objective serves as a scale.
        if stop.sweeps == 1 and self.rows and not sweeper.watches:
            first = last = self.rows[-1].objective
        else:
            first = last = sweeper.problem.lagrangian(state, self.penalty)
        motion = None
        while sweeps < stop.sweeps:
            state, value, motion = sweeper.sweep(state, last, self.penalty, self.rng, iteration)
            sweeps += 1
            if diagnosis.ran_away(value, first):
                return Status.UNBOUNDED
            if not math.isfinite(value):
                raise BlockError(_culprit(sweeper.problem, state), iteration, "it is not finite")
            lagging = (motion.lag if motion else math.inf) > sweeper.most_lag
            if abs(value - last) <= tolerance * abs(last) and not lagging:
                break
            last = value
            if sweeps < stop.sweeps and time.perf_counter() >= self.deadline:
                self.partial = state, sweeps
                return Status.TIME_LIMIT
        sweeper.require_finite(state, iteration)
        if sweeper.watches and motion is None:
            motion = sweeper.rehearse(state, self.penalty, iteration)
        return state, sweeps, motion

    def _close_iteration(
        self, sweeper: Sweeper[S], state: S, sweeps: int, motion: Motion | None
    ) -> Progress:
        """Record the iteration, then update the duals or the penalty."""
        stage = sweeper.problem
        objective, residuals = sweeper.measure(state, self.penalty)
        violation = largest(residuals)
        if motion is None:  # With the test off, the history gets a figure that costs nothing.
            before, lag = self.rows[-1].objective if self.rows else self.seen.highest, 0.0
            optimality = abs(objective - before) / max(1.0, abs(objective))
        else:
            optimality, lag, self.seen = read(stage, state, self.penalty, motion, self.seen)
        if stage.optimality is not None:
            optimality = stage.optimality(state, self.penalty)
        rho, seconds = self.penalty.rho, time.perf_counter() - self.began
        self.rows.append(Row(objective, violation, optimality, rho, sweeps, seconds, lag))
        self.violations.append(violation)
        self.penalty = stage.rule(self.penalty, residuals, Course(self.violations, self.rows))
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

    def answer(self) -> tuple[S, float, float]:
        """The finished state, its objective and its violation."""
        objective, answer = self._better_answer(self.partial[0] if self.partial else self.state)
        no_duals = Penalty(1.0, dict.fromkeys(self.penalty.duals, np.zeros(())))
        return answer, objective, largest(self.problem.residuals(answer, no_duals))

    def checkpoint(self) -> Checkpoint[S]:
        kept = tuple(self.rows), self.best, self.partial, self.seen, dict(self.notes)
        return Checkpoint(self.state, self.penalty, Stream.of(self.rng), *kept)


def _culprit(problem: Problem[S], state: S) -> str:
    """The function that makes the augmented Lagrangian NaN or infinite."""
    for name, values in problem.constraints(state).items():
        if not np.isfinite(values).all():
            return name
    return "objective"
