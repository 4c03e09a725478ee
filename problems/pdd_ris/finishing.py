"""The last step: drop the copy of the channels, and climb the exact rate."""

import numpy as np
from scipy.optimize import minimize

from pdd import Array, RealArray
from pdd_blocks import Continuous, Discrete
from pdd_blocks.phases.handlers import unmasked
from pdd_ris import rate
from pdd_ris.blocks import State, better_shares, sum_rate
from pdd_ris.system import System

_QUASI_NEWTON_STEPS = 1000
_SEARCH_ROUNDS = 200
_LEAST_GAIN = 1e-7


def finish(system: System, state: State) -> State:
    """A state with x = channels(phases), whose rate is no lower than that of these phases."""
    phases, shares = state.phases, state.shares
    if isinstance(unmasked(system.handler), Continuous):
        phases, shares = _turn_freely(system, phases, shares)
    else:
        phases, shares = _search_the_grid(system, phases, shares)
    return State(phases, system.channels(phases), shares)


def _turn_freely(system: System, phases: Array, shares: Array) -> tuple[Array, Array]:
    """L-BFGS on the angles and on the square roots of the shares."""
    elements, first = len(phases), sum_rate(system, system.channels(phases), shares)
    if not first > 0:
        return phases, shares

    def unpack(point: RealArray) -> tuple[Array, Array]:
        roots = point[elements:]
        return phases * np.exp(1j * point[:elements, None]), roots**2 / (roots @ roots)

    def cost(point: RealArray) -> tuple[float, RealArray]:
        (turned, split), roots = unpack(point), point[elements:]
        x = system.channels(turned)
        by_h, by_shares = rate.gradients(system.reach * x, split, system.weights)
        by_phases = np.tensordot(system.cascade, (system.reach * by_h).conj())
        by_roots = 2 * roots * (by_shares - by_shares @ split) / (roots @ roots)
        gradient = np.append(-(turned[:, 0] * by_phases).imag, by_roots)
        return -sum_rate(system, x, split) / first, -gradient / first

    # With this length the roots curve about as much as one element's angle does.
    point = np.append(np.zeros(elements), np.sqrt(shares * elements))
    options = {"maxiter": _QUASI_NEWTON_STEPS, "ftol": 1e-12, "gtol": 1e-10}
    return unpack(minimize(cost, point, jac=True, method="L-BFGS-B", options=options).x)


def _search_the_grid(system: System, phases: Array, shares: Array) -> tuple[Array, Array]:
    """Change single elements and the shares until neither helps."""
    x, last = system.channels(phases), 0.0
    for _ in range(_SEARCH_ROUNDS):
        shares = better_shares(system, x, shares)
        phases = _best_changes(system, phases, x, shares)
        x = system.channels(phases)
        if (now := sum_rate(system, x, shares)) <= last * (1 + _LEAST_GAIN):
            break
        last = now
    return phases, shares


def _best_changes(system: System, phases: Array, x: Array, shares: Array) -> Array:
    """Rank the elements by their best single change, and make the best run of those changes."""

    def rates(channels: Array) -> Array:
        return np.asarray(rate.user_rates(system.reach * channels, shares) @ system.weights)

    options = np.array([system.handler.project(phases * turn) for turn in _turns(system)])
    each = np.array([rates(x + (new - phases)[..., None] * system.cascade) for new in options])
    best, gains = options[each.argmax(0), np.arange(len(phases))], each.max(0) - (now := rates(x))
    ranked = np.argsort(-gains)[: np.count_nonzero(gains > _LEAST_GAIN * now)]
    if ranked.size == 0:
        return phases
    runs = x + np.cumsum((best - phases)[ranked, None] * system.cascade[ranked], axis=0)
    chosen, changed = ranked[: rates(runs).argmax() + 1], phases.copy()
    changed[chosen] = best[chosen]
    return changed


def _turns(system: System) -> Array:
    """The rotations that lead to an element's other values: all of them up to three bits."""
    grid = unmasked(system.handler)
    if not isinstance(grid, Discrete):
        return Discrete(4).roots[1:]
    return grid.roots[1:] if grid.bits <= 3 else grid.roots[[1, -1, 2 ** (grid.bits - 1)]]
