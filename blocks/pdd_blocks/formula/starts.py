"""Several starts for a formula: drawn to suit it, solved roughly, and the best finished."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import evolve
from numpy.random import Generator

from pdd import Array, BlockError, InputError, Problem, Result, Status
from pdd.engine.restarts import rank
from pdd.prototyping.differences import defined, gaussian_like, independent
from pdd.prototyping.formula.formula import Formula
from pdd_blocks.formula.judge import KktJudge
from pdd_blocks.formula.optimality import violations
from pdd_blocks.lbfgs.space import Values
from pdd_blocks.sets.choices import Binary, OneOf
from pdd_blocks.sets.simple import Ball, Box, Simplex, Sphere

_DRAWS = 8  # for each start, of which the lowest is taken: a value costs far less than a run
_ROUGH = 1e-3  # the tolerance that tells one valley from another
_TOO_SMALL = 10.0  # An answer so many times the size of the start shows the true scale.
_CUT_SHORT = (Status.TIME_LIMIT, Status.STOPPED)


def multistart(
    problem: Problem[Any], starts: int, rng: Generator, run: Callable[..., Result[Any]]
) -> Result[Any]:
    """The best result from the problem's own start and so many in all. `run` is `pdd.solve`."""
    stop = problem.stop
    deadline = time.perf_counter() + stop.seconds

    def limited(start: Any, **changes: Any) -> Result[Any]:
        left = max(deadline - time.perf_counter(), 0.0)
        return run(problem, start=start, stop=evolve(stop, seconds=left, **changes))

    best = last = limited(None)
    rough, kind, rng = list[Result[Any]](), type(best.state), independent(rng)
    tolerance = max(_ROUGH, stop.optimality)
    for _ in range(starts - 1):
        if last.status in _CUT_SHORT:
            break
        try:
            start = kind(**_lowest_draw(problem, best.state, rng))
            rough.append(last := limited(start, violation=math.inf, optimality=tolerance))
        except (BlockError, InputError):  # The draw has led outside a function's domain.
            continue
    for result in sorted(rough, key=lambda one: rank(one, tolerance)):
        # Finishing gains about the tolerance, and a start that only ties is not worth it.
        if last.status is Status.STOPPED or not rank(result, tolerance) < rank(best):
            break
        best = min(best, last := limited(result), key=rank)
    return best


@np.errstate(all="ignore")
def _lowest_draw(problem: Problem[Any], solved: Any, rng: Generator) -> Values:
    assert isinstance(problem.optimality, KktJudge)
    scales = problem.optimality.part.scales
    formula, sizes = scales.formula, scales.first_constraints

    def merit(values: Values) -> float:
        """The objective, with each violation priced at the ratio of their sizes."""
        at = scales.functions.at(scales.space.pack(values))
        excess = (
            abs(h) / np.where(sizes[name] > 0, sizes[name], 1)
            for name, h in violations(formula, at.outputs).items()
        )
        return at.objective + scales.first_objective * sum(float(one.sum()) for one in excess)

    draws = [drawn(formula, formula.values(solved), rng) for _ in range(_DRAWS)]
    return draws[np.nan_to_num([defined(merit, one) for one in draws], nan=np.inf).argmin()]


def drawn(formula: Formula, solved: Values, rng: Generator) -> Values:
    """A random point of the sets.

    Where those allow any size, a variable has that of its start, or of its `solved` value if that
    shows the start to be far too small.
    """
    values = {}
    for name, start in formula.project(formula.start).items():
        like, unit = start, formula.units[name]
        if (size := _rms(solved[name])) > _TOO_SMALL * max(_rms(start), _rms(unit)):
            like, unit = solved[name], np.full(unit.shape, size)
        values[name] = np.asarray(_drawn(like, unit, formula.sets.get(name), rng))
    return formula.project(values)


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(abs(values) ** 2))


def _drawn(start: Array, unit: Array, where: Any, rng: Generator) -> Any:
    noise = gaussian_like(start, rng)
    if isinstance(where, Box):
        return _in_box(start, unit, where, rng)
    if isinstance(where, Ball | Sphere):
        # Budgets are mostly spent in full, and nearly all of a large ball is near its surface.
        lengths = np.sqrt((abs(noise) ** 2).sum(where.axis, keepdims=True))
        depth = rng.random(lengths.shape) ** (
            lengths.size / (noise.size * (1 + np.iscomplexobj(noise)))
        )
        return where.center + noise * (where.radius * depth / lengths)
    if isinstance(where, Simplex):
        shares = rng.exponential(size=start.shape)
        return where.total * shares / shares.sum(where.axis, keepdims=True)
    if isinstance(where, Binary):
        return np.where(rng.random(start.shape) < rng.random(), where.high, where.low)
    if isinstance(where, OneOf):
        if where.axis is None:
            return rng.choice(where.values, start.shape)
        rows = rng.choice(where.vectors, start.swapaxes(where.axis, -1).shape[:-1])
        return rows.swapaxes(where.axis, -1)
    # A start of positive numbers, such as powers or places, may be all that its functions allow.
    around = start if np.isrealobj(start) and rng.random() < 0.5 else 0.0
    size = np.maximum(unit, abs(start)) if start.any() else unit
    spread = np.minimum(size, _rms(start) or math.inf)
    return around + noise * spread / math.sqrt(1 + np.iscomplexobj(start))


def _in_box(start: Array, unit: Array, box: Box, rng: Generator) -> Array:
    """Uniform, or with entries at the bounds: powers that interfere are best on or off."""
    reach = 2 * np.maximum(abs(start), unit)
    lower = np.where(np.isfinite(box.lower), box.lower, start - reach)
    upper = np.where(np.isfinite(box.upper), box.upper, start + reach)
    inside = rng.uniform(lower, upper)
    if rng.random() < 0.5:
        return inside
    high = rng.random(start.shape) < rng.random() ** 2
    bound = np.where(high, box.upper, box.lower)
    return np.where(np.isfinite(bound), bound, inside)
