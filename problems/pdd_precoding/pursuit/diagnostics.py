"""How near a design is to a local optimum of the goal and the limits that were asked for."""

import math

import numpy as np
from attrs import evolve

from pdd import Penalty, Runs
from pdd_blocks import squared_norm
from pdd_precoding.methods.candidate import Candidate
from pdd_precoding.methods.contract import Solution
from pdd_precoding.model.settings import Settings
from pdd_precoding.model.system import System
from pdd_precoding.pursuit.search import Pursuit

_NEGLIGIBLE = 1e-7


def diagnosed(
    system: System, solution: Solution, settings: Settings
) -> tuple[float, float | None, float]:
    """The KKT residual, the gain of the best single change if there is a grid, and the goal's value.

    The last two are in the caller's units. Where the floors are missed, the first two are about
    coming nearer to them.
    """
    search = Pursuit(system, Runs(), digital=solution.v_rf is None, downlink=True)
    point = search.of(solution)

    def worth(design: Candidate) -> float:
        weights = np.array(settings.weights) * (search.objective.weights > 0)
        return system.aim.goal.reported(
            -design.objective, weights, design.rates, settings.power * design.solution.spent
        )

    value = worth(point)
    if search.shortfall(point) > 0:
        search, worth = search.nearest, lambda design: -design.objective
        point, solution = search.of(solution), evolve(solution, multipliers=None)
    outputs = search.objective(**point.values)[2]
    duals = {name: (solution.multipliers or {}).get(name, 0 * g) for name, g in outputs.items()}
    point = evolve(point, penalty=Penalty(1.0, duals))
    gain = None
    if search.is_discrete:
        changed = (
            search.point(search.changed(point, [move]))
            for move in search.moves(point)
            if move.gain > 0
        )
        gain = max([0.0, *(worth(one) - worth(point) for one in changed if one.beats(point))])
        gain *= gain > _NEGLIGIBLE * abs(worth(point))
    return _stationarity(search, point, duals), gain, value


def _stationarity(search: Pursuit, point: Candidate, duals: dict[str, np.ndarray]) -> float:
    """|the Lagrangian's gradient| over the goal's size, in V_BB, continuous phases, delays and power."""
    values = point.values
    gradient = search.objective(**values)[1](1.0, duals)
    squared = squared_norm(gradient["own"]) * squared_norm(values["own"])
    for name, end in search.analog.networks.items():
        if end.any_phase:
            squared += squared_norm((values[name].conj() * gradient[name]).imag)
    for name in values.keys() & {"delays", "spent"}:
        slope = np.asarray(gradient[name])
        squared += (
            squared_norm(
                search.objective.sets[name].project(values[name] - 1e-6 * slope) - values[name]
            )
            * 1e12
        )
    return math.sqrt(squared) / max(abs(point.objective), search.sensitivity(values))
