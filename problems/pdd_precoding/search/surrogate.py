"""The weighted sum rate that stands in for any goal at first: its design is quick and near.

Under a penalty, a start that is far from balance would lose streams that no step brings back.
"""

import math

import numpy as np
from attrs import evolve

from pdd import Array, Penalty
from pdd_precoding.goals.builtin import IsolatedLinks, ProportionalFair
from pdd_precoding.goals.objective import Objective
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.power import NO_POWER
from pdd_precoding.model.system import System
from pdd_precoding.rates.modes import strongest_modes
from pdd_precoding.search.candidate import Candidate, scored
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.search import DesignSearch
from pdd_precoding.search.variables import DIGITAL

_MOST_SUBCARRIERS = 8  # that a guess looks at
_WEAKEST_MODE = 1e-2  # of a user's strongest; one that is weaker would hardly be used
_LEAST_WEIGHT = 1e-6  # so that every user's beam is found
_POWER_GUESSES = 3  # since the best shape of a design depends on its power
# The logarithms of the power that are tried: roughly, and then around the best.
_ROUGH_POWERS, _FINE_POWERS = np.arange(0.0, -100.0, -6.0), np.arange(-4.5, 5, 1.5)
_SHORTFALL_PENALTY = 4.0  # in the logarithm of the power, for that of a missed floor
_VIOLATION_PENALTY = 1e3  # more than the logarithms above span


def initial_weights(system: System, spent: float) -> Array:
    """Those under which the sum rate's design comes near to the goal's, at this share of power."""
    some = system.stations.useful(system.h[:: 1 + system.subcarriers // _MOST_SUBCARRIERS])
    gains = strongest_modes(some, system.streams)[1]
    logs = np.log(np.maximum(gains, _WEAKEST_MODE * gains[..., :1] + 1e-300)).mean((0, 2))
    noise = np.exp(-logs, where=gains.any((0, 2)), out=np.zeros(system.users))
    noise /= max(spent, NO_POWER)
    links, aim = IsolatedLinks(noise, np.maximum(system.sent.sum(1), 1)), system.aim
    floors = np.zeros(system.users) if aim.floors is None else aim.floors
    weights = aim.goal.initial_weights(system.counted_weights, floors, links)
    return np.asarray(weights / weights.mean()) if weights.any() else system.counted_weights


def rate_weights(cost: Cost, point: Candidate) -> Array:
    """The slope of the Lagrangian in each user's rate, with a mean of 1."""
    at, duals = cost.metrics(point.values)[0], point.penalty.duals if point.penalty else {}
    parts = [term(at)[1](duals[name]) for name, term in cost.constraints.items() if name in duals]
    slopes = [part.get("rates", 0.0) for part in (cost.goal.cost(cost.weights, at)[1](1.0), *parts)]
    weights = np.maximum(-sum(slopes, np.zeros(cost.system.users)), 0)
    if not weights.any() or (cost.constraints and not duals):
        return initial_weights(cost.system, point.solution.spent)
    return np.asarray(weights / weights.mean())


def surrogate(system: System, spent: float) -> System:
    """The system whose weighted sum rate, at full power, stands in for this one's goal."""
    if system.aim.is_sum_rate and system.samples is None:
        return system
    h, weights = system.h * math.sqrt(spent), initial_weights(system, spent)
    return evolve(system, h=h, weights=weights, samples=None, aim=Objective())


def guide(system: System, spent: float) -> System:
    """The same for quasi-Newton steps, which need no weights where those are hard to guess.

    Among stations, weights that ignore interference would starve users whom the goal needs.
    """
    starves = system.stations.axis and system.aim.needs(system.weights).any()
    return fair_guide(system, spent) if starves else surrogate(system, spent)


def fair_guide(system: System, spent: float) -> System:
    """Proportional fairness, under which no user is given up, at this share of the power."""
    aim = Objective(goal=ProportionalFair())
    return evolve(surrogate(system, spent), weights=system.weights, aim=aim)


def sketch(search: DesignSearch, directions: Array, steps: int) -> tuple[Solution, Array]:
    """A rough digital design from these receive directions, and its combiners."""
    system, spent = search.system, 1.0
    for _ in range(1 if system.aim.goal.spends_all else _POWER_GUESSES):
        rough = search.on(guide(system, spent), DIGITAL)
        first = directions * np.sqrt(rough.system.weights + _LEAST_WEIGHT)[:, None, None]
        values = rough.descend(rough.start | {"baseband": rough.cost.link.along(first)}, steps)
        design = Solution(v_rf=None, v_bb=rough.cost.v_bb(values), u_rf=None)
        if not system.spends_all:
            spent = _best_power(Cost(system, DIGITAL), design)
    combiners = rough.cost.link.combiners(values["baseband"], rough.cost.log_power(values))
    return evolve(design, spent=spent), combiners


def _best_power(cost: Cost, design: Solution) -> float:
    """Roughly the share of the budget that suits a design of this shape."""
    aim, most = cost.system.aim, math.log(scored(cost, design).solution.spent)
    floors = np.zeros(1) if aim.floors is None else aim.floors

    def merit(log_power: float) -> float:
        point = scored(cost, evolve(design, spent=math.exp(log_power)))
        short = np.log(np.maximum(floors / np.maximum(point.rates, 1e-200), 1)).sum()
        if not aim.goal.lowers_power:
            return float(-point.objective - _SHORTFALL_PENALTY * short)
        if point.violation and aim.floors is None:
            return log_power - _VIOLATION_PENALTY  # If no power keeps the limits, the most wins.
        return float(-log_power - _SHORTFALL_PENALTY * short)

    if aim.goal.spends_all:
        return math.exp(most)
    roughly = max(most + _ROUGH_POWERS, key=merit)
    return math.exp(max(np.unique(np.minimum(roughly + _FINE_POWERS, most)), key=merit))


def with_multipliers(cost: Cost, point: Candidate) -> Candidate:
    """With multipliers of about their final size. From zero, a weak user would be given up."""
    if point.penalty is not None or not cost.constraints:
        return point
    at, vjp = cost.metrics(point.values)
    weights = initial_weights(cost.system, spent := math.exp(at.log_power))
    slope = spent / (vjp({"rates": weights})[3].sum() or 1.0)
    known = cost.system.aim.duals(cost.goal.initial_multipliers(cost.weights, weights, slope))
    duals = {name: np.zeros(np.shape(term(at)[0])) for name, term in cost.constraints.items()}
    return evolve(
        point, penalty=Penalty(1.0, {name: known.get(name, duals[name]) for name in duals})
    )
