"""The outer loop, Table I, around the inner loop, Table IV."""

import math
import time
from typing import Generic

import numpy as np
from numpy.random import Generator

from pdd.engine import diagnosis
from pdd.engine.checkpoint import Checkpoint, Stream
from pdd.engine.judge import Incumbent, Judge, Reading
from pdd.engine.penalty import largest
from pdd.engine.policies import InformedRule, Progress
from pdd.engine.problem import Problem, S
from pdd.engine.result import Row, Status
from pdd.engine.stationarity import Motion, collapsed, read
from pdd.engine.sweep import Sweeper
from pdd.errors import BlockError

_GAP_MARGIN = 10  # Duals that still grow understate what the violation gains.


class Run(Generic[S]):
    """The changing part of one call to `solve`."""

    def __init__(self, problem: Problem[S], at: Checkpoint[S], rng: Generator) -> None:
        self.problem = problem
        self.state, self.penalty, self.rng = at.state, at.penalty, rng
        self.rows, self.best, self.partial = list(at.rows), at.best, at.partial
        self.violations = [row.violation for row in self.rows]
        self.seen, self.notes = at.seen, dict(at.notes)
        self.incumbent, self.returns, self.log = at.incumbent, at.returns, at.log.copy()
        now = time.perf_counter()
        before = self.rows[-1].seconds if self.rows else 0.0
        self.began = now - max(before, self.log.kept[-1][1])
        self.deadline = now + problem.stop.seconds

    def iterate(self) -> Status:
        stop = self.problem.stop
        late = False
        if self.problem.prepare and not (self.rows or self.partial):
            prepared = self.problem.prepare(self.state, self.penalty, self.deadline)
            self.state, self.penalty, *steps = prepared
            self.log.add(steps[0] if steps else (), self.began)
            late = time.perf_counter() >= self.deadline
        sweeper = self._sweeper(self.problem.stage_at(len(self.rows)))
        for _ in range(stop.iterations):
            stage = self.problem.stage_at(len(self.rows))
            if stage is not sweeper.problem:
                sweeper = self._sweeper(stage)
            outcome = self._minimize_with_retreats(sweeper)
            if isinstance(outcome, Status):
                return outcome
            progress, reading = self._close_iteration(sweeper, *outcome)
            wants_out = stop.callback is not None and stop.callback(progress)
            status = diagnosis.verdict(self.rows, stage, self.penalty.rho)
            if status and stage is self.problem and not late:
                if not (reading and self._was_better(reading)):
                    return status
                if self.returns == diagnosis.MOST_RETURNS:
                    return Status.STALLED
                self._return_to_incumbent()
            if wants_out:
                return Status.STOPPED
            if time.perf_counter() >= self.deadline:
                return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT

    def _sweeper(self, stage: Problem[S]) -> Sweeper[S]:
        return Sweeper(stage, self.state, self.notes, bool(self.penalty.duals))

    def _was_better(self, reading: Reading) -> bool:
        """Whether the run is ending at a point that is worse than a feasible one which it saw."""
        if self.incumbent is None or not (judge := _judge(self.problem)):
            return False
        feasible = diagnosis.is_feasible(self.rows[-1], self.problem.stop)
        return not feasible or judge.beats(self.incumbent, reading)

    def _return_to_incumbent(self) -> None:
        """Under a tighter penalty than before, the iterate stays in its valley."""
        assert self.incumbent is not None
        self.state, self.returns = self.incumbent.state, self.returns + 1
        factor = diagnosis.RETURN_FACTOR**self.returns
        self.penalty = self.problem.first_penalty(self.state).tighten(factor)
        self.notes.clear()

    def _minimize_with_retreats(self, sweeper: Sweeper[S]) -> tuple[S, int, Motion | None] | Status:
        """Under too weak a penalty the Lagrangian can be unbounded: go back and tighten it.

        A rule that can loosen it again also goes back if its first guess flattens the start.
        """
        first_guess = not self.rows and sweeper.most_lag < math.inf
        stage, judge = sweeper.problem, _judge(sweeper.problem)
        steps_before = self.log.count
        for left in reversed(range(diagnosis.MOST_RETREATS)):
            outcome = self._minimize(sweeper)
            if isinstance(outcome, Status):
                too_weak = outcome is Status.UNBOUNDED and bool(self.penalty.duals)
            elif not left:
                too_weak = False
            elif first_guess and collapsed(stage, self.state, outcome[0], self.penalty):
                too_weak = True
            else:
                too_weak = bool(judge and judge.strayed(self.state, outcome[0], self.penalty))
            if not too_weak:
                return outcome
            self.log.back_to(steps_before)
            self.penalty = self.penalty.tighten(diagnosis.RETREAT_FACTOR)
        return Status.UNBOUNDED

    def _minimize(self, sweeper: Sweeper[S]) -> tuple[S, int, Motion | None] | Status:
        """The inner loop: its last state, its number of sweeps, and what the last one did."""
        stop, iteration = sweeper.problem.stop, len(self.rows) + 1
        tolerance = stop.inner_progress * stop.inner_decay ** (iteration - 1)
        (state, sweeps), self.partial = self.partial or (self.state, 0), None
        # A single sweep has no progress to judge, and the last objective serves as a scale.
        if stop.sweeps == 1 and self.rows and not (sweeper.watches or sweeper.problem.smoothing):
            first = last = self.rows[-1].objective
        else:
            first = last = sweeper.problem.lagrangian(state, self.penalty)
        if math.isnan(first) and sweeper.problem.smoothing:
            return Status.UNBOUNDED  # A kink is so smooth that it leaves another function's domain.
        motion = None
        while sweeps < stop.sweeps:
            state, value, motion = sweeper.sweep(state, last, self.penalty, self.rng, iteration)
            sweeps += 1
            self.log.add(sweeper.steps(state, self.penalty), self.began)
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
    ) -> tuple[Progress, Reading | None]:
        """Record the iteration, then update the duals or the penalty."""
        stage, rule = sweeper.problem, sweeper.problem.rule
        objective, _, residuals = sweeper.measure(state, self.penalty)
        row, reading = self._row(stage, state, objective, largest(residuals), sweeps, motion)
        self.rows.append(row)
        self.log.back_to(self.log.count - 1)
        self.log.add([(row.seconds, row.objective)], 0.0)
        self.violations.append(row.violation)
        if reading and stage is self.problem and diagnosis.is_feasible(row, stage.stop):
            bound = reading.objective + _GAP_MARGIN * reading.gap
            if self.incumbent is None or bound <= self.incumbent.bound:
                self.incumbent = Incumbent(bound, state)
        if isinstance(rule, InformedRule):
            self.penalty = rule.update(self.penalty, residuals, self.rows, reading)
        else:
            self.penalty = rule(self.penalty, residuals, list(self.violations))
        following = self.problem.stage_at(len(self.rows))
        self.state = state if following is stage else following.project(state)
        if self.problem.keep_best:
            self.best = self._better_answer(state)
        shown = -row.objective if self.problem.maximized else row.objective
        return Progress(len(self.rows), state, shown, row.violation, row.rho), reading

    def _row(
        self,
        stage: Problem[S],
        state: S,
        objective: float,
        violation: float,
        sweeps: int,
        motion: Motion | None,
    ) -> tuple[Row, Reading | None]:
        rho = self.penalty.rho
        if judge := _judge(stage):
            found = judge.read(state, self.penalty)
            figures = found.objective, found.violation, found.optimality, rho, sweeps
            lag, seconds = motion.lag if motion else 0.0, time.perf_counter() - self.began
            return Row(*figures, seconds, lag, found.relative_violation, found.errors), found
        if motion is None:  # With the test off, the history gets a figure that costs nothing.
            before, lag = self.rows[-1].objective if self.rows else self.seen.highest, 0.0
            optimality = abs(objective - before) / max(1.0, abs(objective))
        else:
            optimality, lag, self.seen = read(stage, state, self.penalty, motion, self.seen)
        if stage.optimality is not None:
            optimality = stage.optimality(state, self.penalty)
        seconds = time.perf_counter() - self.began
        return Row(objective, violation, optimality, rho, sweeps, seconds, lag), None

    def _better_answer(self, state: S) -> tuple[float, S]:
        """The finished state with its objective, or the best so far if that is lower."""
        in_warm_up = self.problem.stage_at(max(len(self.rows) - 1, 0)) is not self.problem
        answer = self.problem.finish(self.problem.project(state) if in_warm_up else state)
        objective = float(self.problem.objective(answer))
        return self.best if self.best and self.best[0] < objective else (objective, answer)

    def answer(self, status: Status) -> tuple[S, float, bool]:
        """The finished state, its objective, and whether a judge put it in the last one's place."""
        last = state = self.partial[0] if self.partial else self.state
        if status is not Status.CONVERGED and self.incumbent and (judge := _judge(self.problem)):
            tolerance = self.problem.stop.violation
            better = judge.better(self.problem.project(last), self.incumbent, tolerance)
            state = last if better is None else better
        objective, answer = self._better_answer(state)
        return answer, objective, state is not last

    def checkpoint(self) -> Checkpoint[S]:
        kept = tuple(self.rows), self.best, self.partial, self.seen, dict(self.notes)
        judged, stream = (self.incumbent, self.returns), Stream.of(self.rng)
        return Checkpoint(self.state, self.penalty, stream, *kept, *judged, self.log)


def _judge(problem: Problem[S]) -> Judge[S] | None:
    return problem.optimality if isinstance(problem.optimality, Judge) else None


def _culprit(problem: Problem[S], state: S) -> str:
    """The function that makes the augmented Lagrangian NaN or infinite."""
    for name, values in problem.constraints(state).items():
        if not np.isfinite(values).all():
            return name
    return "objective"
