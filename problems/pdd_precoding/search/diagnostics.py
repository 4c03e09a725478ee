"""How near a design is to a local optimum of the goal and the limits that were asked for.

Where floors are missed, both figures are about coming nearer to them.
"""

import math
from contextlib import suppress

import numpy as np
from attrs import evolve

from pdd import Array, Penalty, Runs
from pdd_blocks import squared_norm
from pdd_precoding.goals.link import Metrics
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System
from pdd_precoding.rates.downlink import Downlink
from pdd_precoding.rates.single_changes import NEGLIGIBLE_GAIN, best_changes
from pdd_precoding.search.candidate import values_of
from pdd_precoding.search.conditioning import amplification, conditioned
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.search import DesignSearch
from pdd_precoding.search.variables import HYBRID, Values

_BOXED = ("log_power", "delays")
_AT_A_BOUND = 1e-6
_GOOD_RESIDUAL = 1e-3  # below which better multipliers are not looked for
_ACTIVE = -1e-2  # the value above which a constraint may have a multiplier


def diagnosed(system: System, solution: Solution, rates: Array) -> tuple[float, float | None]:
    """The KKT residual and, if there is a discrete choice, what changing one adds to the goal.

    The solution has these `rates`, and its V_BB is at the scale that it is sent with.
    """
    if system.aim.shortfall(rates):
        system = evolve(system, aim=system.aim.nearest)
        solution = evolve(solution, multipliers=None)
    ends = [name for name in HYBRID if getattr(solution, name) is not None]
    audible = system if amplification(system) == 1 else conditioned(system)
    cost = Cost(audible, ends, Downlink(audible))
    values = values_of(cost, solution) | {"baseband": solution.v_bb * cost.analog.unit}
    if cost.goal.has_level:
        values["level"] = np.array(cost.goal.value(cost.weights, Metrics(rates, None, 0.0)))
    residual, duals = _kkt_residual(cost, values, dict(solution.multipliers or {}))
    if len(ends) < len(HYBRID) or not cost.analog.is_discrete:
        return residual, None
    if system.is_plain:
        changes = best_changes(system, solution.v_rf, solution.v_bb, solution.u_rf)  # type: ignore[arg-type]
        gain, least = max(float(gains.max()) for gains, _ in changes), NEGLIGIBLE_GAIN
    else:
        search = DesignSearch(cost, Runs())
        point = evolve(search.point(values), penalty=Penalty(1.0, duals))
        moves = [move for move in search.moves(point) if move.gain > 0]
        best = point.or_better(*(search.point(search.changed(point, [move])) for move in moves))
        gain = (point.objective - best.objective) / cost.unit
        least = NEGLIGIBLE_GAIN * abs(point.objective) / cost.unit
    return residual, gain if gain > least else 0.0


def _kkt_residual(cost: Cost, values: Values, known: Values) -> tuple[float, Values]:
    """The Lagrangian's gradient, with what is paid for slack limits, over the goal's size.

    With it come the multipliers: the `known` ones, or others that leave less.
    """
    first = cost.first_penalty(values)
    kinks = evolve(first, duals={name: known.get(name, y) for name, y in first.duals.items()})
    value, gradient, outputs = cost.smoothed(values, kinks)
    if kinks.duals:
        value, _, outputs = cost(**values)
    size = abs(value) if cost.goal.is_linear else max(abs(value), cost.sensitivity(values))
    inward = _inward(cost, values)

    def slopes(share: float, duals: Values) -> Array:
        return _as_vector(cost, values, gradient(share, duals))

    def residual(duals: Values) -> float:
        left = slopes(1.0, duals)
        left[: len(inward)] *= left[: len(inward)] * inward <= 0
        slack = sum(squared_norm(duals[name] * np.minimum(g, 0)) for name, g in outputs.items())
        return math.sqrt(squared_norm(left) + slack) / size if size > 0 else 0.0

    duals = {name: known.get(name, 0 * g) for name, g in outputs.items()}
    if (found := residual(duals)) <= _GOOD_RESIDUAL or not outputs:
        return found, duals
    # A design from a file has no multipliers, and a search that was cut short has poor ones.
    fitted = {name: np.zeros(np.shape(g)) for name, g in outputs.items()}
    active = [(name, n) for name, g in outputs.items() for n in np.flatnonzero(g > _ACTIVE)]
    wanted, columns = -slopes(1.0, {}), []
    for name, n in active:
        unit = np.eye(1, fitted[name].size, int(n)).reshape(fitted[name].shape)
        columns.append(slopes(0.0, {name: unit}))
    columns += [-inward[n] * np.eye(1, len(wanted), int(n))[0] for n in np.flatnonzero(inward)]
    slack = np.diag([min(np.ravel(outputs[name])[n], 0) for name, n in active])
    if active and np.isfinite(columns).all() and np.isfinite(wanted).all():
        from scipy.optimize import nnls

        rows = np.vstack([np.transpose(columns), slack @ np.eye(len(active), len(columns))])
        with suppress(RuntimeError):  # Out of iterations: the search's own multipliers then stand.
            multipliers = nnls(rows, np.pad(wanted, (0, len(active))))[0]
            for (name, n), multiplier in zip(active, multipliers, strict=False):
                fitted[name].flat[n] = multiplier
    return min((found, duals), (residual(fitted), fitted), key=lambda pair: pair[0])


def _as_vector(cost: Cost, values: Values, gradient: Values) -> Array:
    """The slopes in power and delays, then in V_BB, a goal's level and continuous phases."""
    parts = [gradient[name] for name in _BOXED if name in values]
    v_bb = values["baseband"]
    norms = np.sqrt((abs(v_bb) ** 2).sum((0, -2, -1), keepdims=True))  # of each station
    in_v_bb = gradient["baseband"] * norms * cost.free * cost.system.columns
    parts += [in_v_bb.real, in_v_bb.imag, gradient["level"] * values.get("level", 0.0)]
    for name, end in cost.analog.networks.items():
        if end.any_phase:
            parts.append((values[name].conj() * gradient[name]).imag)
    return np.concatenate([np.ravel(part) for part in parts])


def _inward(cost: Cost, values: Values) -> Array:
    """For power and delays: the sign that leads into their range from a bound, or else zero."""
    signs = []
    for name in (name for name in _BOXED if name in values):
        box, at = cost.sets[name], values[name]
        beyond = [at + step - box.project(at + step) for step in (-_AT_A_BOUND, _AT_A_BOUND)]
        signs += np.ravel(-np.sign(beyond[0] + beyond[1])).tolist()
    return np.array(signs)
