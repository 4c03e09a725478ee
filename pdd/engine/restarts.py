"""The best of several runs."""

import time

from attrs import evolve
from numpy.random import Generator

from pdd.engine.judge import Judge
from pdd.engine.loop import Result, generator, solve
from pdd.engine.problem import Problem, S
from pdd.engine.result import Status
from pdd.errors import whole_number


def best_of(problem: Problem[S], starts: int, *, seed: int | Generator = 0) -> Result[S]:
    """Solve from several of the problem's random starts, which share its time limit.

    Args:
        problem: a `Problem` whose `start` is random. For a formula, use `minimize(..., starts=)`.
        starts: how many runs to make.
        seed: the source of all randomness.

    Returns:
        The best `Result`. Feasible ones rank by objective, ahead of the others, which rank by
        violation.

    Example:
        >>> import pdd
        >>> problem = pdd.lookup("problem", "multicast")(tx=2, groups=1, group_size=6)
        >>> pdd.best_of(problem, 3).objective <= pdd.solve(problem).objective
        True
    """
    rng, stop = generator(seed), problem.stop
    deadline = time.perf_counter() + stop.seconds
    results: list[Result[S]] = []
    for _ in range(whole_number("starts", starts, 1)):
        left = evolve(stop, seconds=max(deadline - time.perf_counter(), 0.0))
        results.append(solve(problem, seed=rng, stop=left))
        if results[-1].status in (Status.TIME_LIMIT, Status.STOPPED):
            break
    return min(results, key=rank)


def rank(result: Result[S], tolerance: float | None = None) -> tuple[float, float]:
    """What sorts the results of one problem from the best to the worst.

    The `tolerance` on the violation is by default that of the result's stop.
    """
    problem, violation = result.problem, result.violation
    tolerance = problem.stop.violation if tolerance is None else tolerance
    if isinstance(judge := problem.optimality, Judge):
        feasible = not judge.missed(result.state, tolerance)
    else:
        feasible = violation <= tolerance
    return 0.0 if feasible else violation, result.objective * (-1 if problem.maximized else 1)
