"""Several engine runs told as one: one clock, one random stream, one count of iterations."""

import math
import time
from collections.abc import Callable
from typing import Any

from attrs import evolve
from numpy.random import Generator

from pdd.engine.loop import Result, generator, solve
from pdd.engine.policies import Progress
from pdd.engine.problem import Problem, S
from pdd.engine.result import Status


class Runs:
    """Solves problems one after another, within `seconds` in all."""

    def __init__(
        self,
        seed: int | Generator = 0,
        seconds: float = math.inf,
        callback: Callable[[Progress], object] | None = None,
    ) -> None:
        self.rng = generator(seed)
        self._began = time.perf_counter()
        self.deadline = self._began + seconds
        self._callback = callback
        self._iterations = 0
        self._stopped = False

    @property
    def cut_short(self) -> Status | None:
        """Why no further run should start, if there is a reason."""
        if self._stopped:
            return Status.STOPPED
        return Status.TIME_LIMIT if time.perf_counter() >= self.deadline else None

    def solve(
        self, problem: Problem[S], shown: Callable[[S], Any] = lambda state: state, **how: Any
    ) -> Result[S]:
        """As `pdd.solve`. The callback sees `shown(state)`, and iterations counted across runs.

        The times in the history's `steps` count from when these runs began.
        """
        stop, own = problem.stop, problem.stop.callback
        if self.deadline < math.inf:
            stop = evolve(stop, seconds=max(self.deadline - time.perf_counter(), 0.0))
        if (callback := self._callback) is not None:

            def told(progress: Progress) -> bool:
                iteration = self._iterations + progress.iteration
                wish = callback(evolve(progress, iteration=iteration, state=shown(progress.state)))
                self._stopped |= bool(wish)
                return self._stopped or bool(own and own(progress))

            stop = evolve(stop, callback=told)
        waited = time.perf_counter() - self._began
        result = solve(problem, seed=self.rng, stop=None if stop is problem.stop else stop, **how)
        self._iterations += result.iterations
        result.history.steps.seconds[:] += waited
        return result
