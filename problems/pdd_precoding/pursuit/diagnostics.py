"""How near a design is to a local optimum of the goal and the limits that were asked for."""

import math
from contextlib import suppress

import numpy as np
from attrs import evolve

from pdd import Array, Penalty, Runs
from pdd_blocks import squared_norm
from pdd_precoding.methods.candidate import Candidate
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.settings import Settings
from pdd_precoding.model.system import System
from pdd_precoding.pursuit.search import Pursuit
from pdd_precoding.pursuit.variables import Values

_NEGLIGIBLE = 1e-7
_BOXED = ("spent", "delays")
_NEAR = 1e-3
_ACTIVE = -1e-2


def diagnosed(
    system: System, solution: Solution, settings: Settings
) -> tuple[float, float | None, float]:
    """The KKT residual, the best single change's gain if there is a grid, and the goal's value.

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
    first = search.objective.first_penalty(point.values)
    known = {name: y for name, y in (solution.multipliers or {}).items() if name in first.duals}
    kinks = evolve(first, duals={**first.duals, **known})
    if (residual := _residual(search, point, duals, kinks)) > _NEAR and outputs:
        # A design from a file has no multipliers, and a search that was cut short has poor ones.
        fitted = _fitted_duals(search, point, kinks)
        if (better := _residual(search, point, fitted, kinks)) < residual:
            residual, duals = better, fitted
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
    return residual, gain, value


def _residual(search: Pursuit, point: Candidate, duals: Values, kinks: Penalty) -> float:
    """The Lagrangian's gradient, with what is paid for slack limits, over the goal's size."""
    gradient, outputs = (
        search.objective.smoothed(point.values, kinks)[1],
        search.objective(**point.values)[2],
    )
    slopes = _slopes(search, point.values, gradient(1.0, duals))
    for place, inward in _bounds(search, point.values):
        slopes[place] *= slopes[place] * inward < 0
    slack = sum(squared_norm(duals[name] * np.minimum(g, 0)) for name, g in outputs.items())
    size = max(abs(point.objective), search.sensitivity(point.values))
    return math.sqrt(squared_norm(slopes) + slack) / size


def _slopes(search: Pursuit, values: Values, gradient: Values) -> Array:
    """One real vector: for power and delays, then V_BB, continuous phases and max-min's level."""
    parts = [gradient[name] for name in _BOXED if name in values]
    own = gradient["own"] * math.sqrt(squared_norm(values["own"]))
    parts += [own.real, own.imag, gradient["level"] * values.get("level", 0.0)]
    for name, end in search.analog.networks.items():
        if end.any_phase:
            parts.append((values[name].conj() * gradient[name]).imag)
    return np.concatenate([np.ravel(part) for part in parts])


def _bounds(search: Pursuit, values: Values) -> list[tuple[int, float]]:
    """The places in `_slopes` that are at an end of their range, and the sign that leads inward."""
    sides = []
    for name in (name for name in _BOXED if name in values):
        box, at = search.objective.sets[name], values[name]
        beyond = [at + step - box.project(at + step) for step in (-1e-6, 1e-6)]
        sides += np.ravel(-np.sign(beyond[0] + beyond[1])).tolist()
    return [(place, inward) for place, inward in enumerate(sides) if inward]


def _fitted_duals(search: Pursuit, point: Candidate, kinks: Penalty) -> Values:
    """The multipliers, none negative, that leave the least residual."""
    from scipy.optimize import nnls

    values, outputs = point.values, search.objective(**point.values)[2]
    gradient = search.objective.smoothed(values, kinks)[1]
    duals = {name: np.zeros(np.shape(g)) for name, g in outputs.items()}
    active = [(name, n) for name, g in outputs.items() for n in np.flatnonzero(g > _ACTIVE)]
    wanted, columns = -_slopes(search, values, gradient(1.0)), []
    for name, n in active:
        unit = np.eye(1, duals[name].size, int(n)).reshape(duals[name].shape)
        columns.append(_slopes(search, values, gradient(0.0, {name: unit})))
    columns += [-inward * np.eye(1, len(wanted), n)[0] for n, inward in _bounds(search, values)]
    slack = np.diag([min(np.ravel(outputs[name])[n], 0) for name, n in active])
    if active and np.isfinite(columns).all() and np.isfinite(wanted).all():
        rows = np.vstack([np.transpose(columns), slack @ np.eye(len(active), len(columns))])
        with suppress(RuntimeError):  # Out of iterations: the search's own multipliers then stand.
            found = nnls(rows, np.pad(wanted, (0, len(active))))[0]
            for (name, n), price in zip(active, found, strict=False):
                duals[name].flat[n] = price
    return duals
