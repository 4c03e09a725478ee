"""Several engine runs told as one: one clock, one random stream, one count of iterations."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

from attrs import evolve

import pdd
from pdd import Problem, Progress, Result, Status
from pdd.engine.loop import generator
from pdd_precoding.methods.contract import Options

S = TypeVar("S")


class Stages:
    """Runs a method's problems one after another, within its time limit."""

    def __init__(self, options: Options) -> None:
        self.rng = generator(options.seed)
        self.deadline = time.perf_counter() + options.time_limit
        self._callback = options.callback
        self._iterations = 0
        self._stopped = False

    @property
    def cut_short(self) -> Status | None:
        """Why no further stage should start, if there is a reason."""
        if self._stopped:
            return Status.STOPPED
        return Status.TIME_LIMIT if time.perf_counter() >= self.deadline else None

    def run(self, problem: Problem[S], shown: Callable[[S], Any], **how: Any) -> Result[S]:
        """Solve. The callback sees `shown(state)`, and iterations counted across stages."""
        stop = problem.stop
        if self.deadline < math.inf:
            stop = evolve(stop, seconds=max(self.deadline - time.perf_counter(), 0.0))
        if (callback := self._callback) is not None:

            def told(progress: Progress) -> bool:
                iteration = self._iterations + progress.iteration
                wish = callback(evolve(progress, iteration=iteration, state=shown(progress.state)))
                self._stopped |= bool(wish)
                return self._stopped

            stop = evolve(stop, callback=told)
        result = pdd.solve(problem, seed=self.rng, stop=stop, **how)
        self._iterations += result.iterations
        return result
