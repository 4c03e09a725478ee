"""Designs for simpler requests, which one with limits must not lose to."""

import math
import time
from collections.abc import Callable

import numpy as np
from attrs import evolve

from pdd import Runs
from pdd_precoding.goals.builtin import MaxMin
from pdd_precoding.model.contract import Options, Solution
from pdd_precoding.model.system import System
from pdd_precoding.rates.downlink import Downlink
from pdd_precoding.search.candidate import Candidate, scored
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.variables import HYBRID

Designer = Callable[[System, Options, Runs], Solution]

_ROUNDING = 1e-9


def within_limits(design: Designer, system: System, options: Options, runs: Runs) -> Solution:
    """A limit that the design without it keeps costs nothing, and floors within reach are met."""
    aim, starts = system.aim, []
    if aim.relaxed is not None and not _must_bind(system):
        free = within_limits(design, evolve(system, aim=aim.relaxed), options, runs)
        point = _scored(system, free)
        if not point.violation and point.solution.spent >= free.spent * (1 - _ROUNDING):
            return free
        starts = [free] * (free.v_rf is not None and not system.has_free_phases)
    best = design(system, options, runs)
    if _may_need_fairness(system, best) and not runs.cut_short:
        fair = _fairest(design, system, options, runs)
        if _scored(system, fair).beats(found := _scored(system, best)):
            starts.append(fair)
        elif found.objective == math.inf:
            best = evolve(fair, history=best.history)  # Its own is that of another goal.
    for start in starts:
        if not runs.cut_short:
            other = design(system, evolve(options, start=start), runs)
            best = other if _scored(system, other).beats(_scored(system, best)) else best
    return evolve(best, status=runs.cut_short or best.status)


def _must_bind(system: System) -> bool:
    """Whether the antennas' limits leave no room beyond the budget that the goal would spend."""
    limits = system.aim.antenna_limits
    return limits is not None and system.aim.goal.spends_all and limits.sum() <= 1 + _ROUNDING


def _may_need_fairness(system: System, solution: Solution) -> bool:
    """Whether it misses a floor, or a goal such as sum(log(rates - r)) has no value there."""
    if system.aim.floors is None and not system.aim.goal.functions:
        return False
    point = _scored(system, solution)
    return bool(system.aim.shortfall(point.rates)) or point.objective == math.inf


def _fairest(design: Designer, system: System, options: Options, runs: Runs) -> Solution:
    """The max-min design, weighted by the floors if there are any, as a caller would get it."""
    floors = np.ones(system.users) if system.aim.floors is None else system.aim.floors
    aim = evolve(system.aim, goal=MaxMin(), floors=None)
    own = Runs(options.seed, runs.deadline - time.perf_counter())
    return within_limits(
        design, evolve(system, aim=aim, weights=floors / floors.mean()), options, own
    )


def _scored(system: System, solution: Solution) -> Candidate:
    ends = [name for name in HYBRID if getattr(solution, name) is not None]
    return scored(Cost(system, ends, Downlink(system)), solution)
