"""Refining a start under limits: from simpler goals first, and towards floors that it misses."""

import math
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Penalty, Status
from pdd_precoding.model.system import System
from pdd_precoding.search.candidate import Candidate, completed
from pdd_precoding.search.cost import LEAST_LOG_POWER, bisected
from pdd_precoding.search.search import DesignSearch
from pdd_precoding.search.surrogate import fair_guide, guide, with_multipliers

_GUIDING_STEPS, _GUIDING_TOLERANCE = 150, 3e-4
_GUIDING_SNR = 1e3  # Above this, steps among stations crawl along the interference nulls.
# Of a floor: what a refinement still makes up, and what is too much for it to start from.
_NEARLY_MET, _FAR_OFF = 1e-3, 0.5
_POWER_PRECISION = 0.1  # in its logarithm
_STARVED = 1e-2  # of the highest rate, each divided by its weight


def refined(search: DesignSearch, point: Candidate, sets: Any = None, **budget: Any) -> Candidate:
    """As `search.refine`, from any start. `sets` replace those of the analog variables."""
    point, tolerance = completed(search.cost, point), budget["tolerance"]
    if (sets is None and point.refined_to <= tolerance) or search.runs.cut_short:
        return point
    shortfall = search.system.aim.shortfall
    first = _guided(search, point, sets) if point.penalty is None else point
    first = _serving_every_user(search, first, sets)
    if shortfall(first.rates) and not shortfall((raised := _enough(search, first)).rates):
        first = raised
    if short := shortfall(first.rates):
        other = nearest(search)
        near = other.refine(other.of(first.solution), _within(other, sets), **budget)
        # That spends all the power, so a start that is not far off is the better one.
        if shortfall(near.rates) > _NEARLY_MET or short > _FAR_OFF:
            first = _enough(search, search.of(near.solution, first))
        short = shortfall(near.rates)
    if short > _NEARLY_MET and not shortfall(point.rates):
        first, short = point, 0.0
    if short > _NEARLY_MET:
        made = evolve(first, status=Status.INFEASIBLE, refined_to=math.inf if sets else tolerance)
    else:
        made = search.refine(with_multipliers(search.cost, first), _within(search, sets), **budget)
    if not point.beats(made):
        return made
    return evolve(point, penalty=made.penalty, status=made.status, refined_to=made.refined_to)


def polished(search: DesignSearch, point: Candidate, passes: int, **budget: Any) -> Candidate:
    """As `search.polish`. While floors are missed, the moves are those that come nearer."""
    point, shortfall = refined(search, point, **budget), search.system.aim.shortfall
    if shortfall(point.rates):
        other = nearest(search)
        near = other.polish(other.of(point.solution), passes, **budget)
        point = point.or_better(evolve(search.of(near.solution, point), penalty=None))
        if shortfall(point.rates):
            return evolve(point, status=Status.INFEASIBLE)
        point = refined(search, point, **budget)
    return search.polish(point, passes, **budget)


def settled(
    search: DesignSearch, point: Candidate, rounds: int, least_progress: float, **polishing: Any
) -> Candidate:
    """Polish again while the steps run out, until a whole round adds only this share of the goal.

    Around interference nulls the gradient stays steep, however little is left to gain.
    """
    for _ in range(rounds):
        if point.status is not Status.ITERATION_LIMIT or search.runs.cut_short:
            break
        before, point = point, polished(search, evolve(point, refined_to=math.inf), **polishing)
        little = before.objective - point.objective <= least_progress * abs(point.objective)
        if little and not (before.violation or point.violation):
            return evolve(point, status=Status.CONVERGED)
    return point


def nearest(search: DesignSearch) -> DesignSearch:
    """The search that only comes near to the floors."""
    return search.on(evolve(search.system, aim=search.system.aim.nearest))


def _within(search: DesignSearch, analog: Any) -> Any:
    return analog and search.sets | analog


def _enough(search: DesignSearch, point: Candidate) -> Candidate:
    """For the least power: the same design with about what its floors need, or with all."""
    if not search.cost.goal.lowers_power:
        return point
    now, shortfall = point.values["log_power"], search.system.aim.shortfall

    def at(change: float) -> Candidate:
        return search.point(point.values | {"log_power": np.asarray(now + change)})

    ends = (-float(now.max()), 0.0) if shortfall(point.rates) else (0.0, LEAST_LOG_POWER / 2)
    change = bisected(lambda change: not shortfall(at(change).rates), *ends, _POWER_PRECISION)
    return evolve(at(change), histories=point.histories, penalty=point.penalty)


def _guided(search: DesignSearch, point: Candidate, sets: Any) -> Candidate:
    """The design for a simpler goal: a weighted sum rate, or the part that goes by the rates."""
    system, aim = search.system, search.system.aim
    spent = system.power.most if aim.goal.spends_all else point.solution.spent
    excess = max(spent * _typical_snr(system) / _GUIDING_SNR, 1) if system.stations.axis else 1
    if (aim.is_sum_rate and excess == 1) or system.samples is not None:
        return point
    if last := aim.by_rates or aim.in_rates.is_sum_rate:
        simpler = guide(evolve(system, h=system.h / math.sqrt(excess)), spent)
    else:
        spent = spent if aim.in_rates.spends_all else 1.0
        simpler = evolve(system, h=system.h * math.sqrt(spent), aim=aim.in_rates)
    guided = _refined_for(simpler, search, point, sets, spent, last)
    return point.or_better(guided) if aim.is_sum_rate else guided


def _serving_every_user(search: DesignSearch, point: Candidate, sets: Any) -> Candidate:
    """For max-min, with some rate for every user. At a low SNR, a sum rate gives users up.

    A rate grows with the square of a beam, so only its logarithm has a slope that brings it back.
    """
    system, spent, weights = search.system, point.solution.spent, search.cost.weights
    if not (system.aim.goal.has_level and weights.any()):
        return point
    levels = point.rates[weights > 0] / weights[weights > 0]
    if levels.min() >= _STARVED * levels.max():
        return point
    fair = _refined_for(fair_guide(system, spent), search, point, sets, spent, last=True)
    return point.or_better(fair)


def _refined_for(
    simpler: System, search: DesignSearch, point: Candidate, sets: Any, spent: float, last: bool
) -> Candidate:
    """For a system whose whole budget is the share `spent`. The `last` needs no guide itself."""
    other = search.on(simpler)
    first = other.of(evolve(point.solution, spent=min(point.solution.spent / spent, 1.0)))
    first = evolve(first, penalty=Penalty(1.0, {})) if last else first
    made = refined(other, first, sets, steps=_GUIDING_STEPS, tolerance=_GUIDING_TOLERANCE).solution
    return search.of(evolve(made, spent=made.spent * spent), point)


def _typical_snr(system: System) -> float:
    """The median user's, with the whole array gain and the power of a mean station."""
    gains = (abs(system.stations.useful(system.h)) ** 2).sum((2, 3)).mean(0)
    return float(np.median(gains) * system.stations.limits.mean())
