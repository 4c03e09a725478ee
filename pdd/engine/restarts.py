"""The best of several runs."""

import time

from attrs import evolve
from numpy.random import Generator

from pdd.engine.loop import Result, generator, solve
from pdd.engine.problem import Problem, S
from pdd.engine.result import Status
from pdd.errors import whole_number


def best_of(problem: Problem[S], starts: int, *, seed: int | Generator = 0) -> Result[S]:
    """Solve from several of the problem's random starts, which share its time limit.

    Feasible results rank by objective, ahead of the others, which rank by violation.
    """
    rng, stop = generator(seed), problem.stop
    deadline = time.perf_counter() + stop.seconds
    results: list[Result[S]] = []
    for _ in range(whole_number("starts", starts, 1)):
        left = evolve(stop, seconds=max(deadline - time.perf_counter(), 0.0))
        results.append(solve(problem, seed=rng, stop=left))
        if results[-1].status in (Status.TIME_LIMIT, Status.STOPPED):
            break
    return min(results, key=lambda one: (max(one.violation, stop.violation), one.objective))
