"""The last step: drop the copy of the channels, and climb the exact rate."""

import math

import numpy as np

from pdd import Array, Set
from pdd_blocks import Discrete, quasi_newton
from pdd_blocks.phases.handlers import is_continuous, unmasked
from pdd_ris import rate
from pdd_ris.blocks import State, better_shares, sum_rate
from pdd_ris.system import System

_SEARCH_ROUNDS = 200
_SHORTLIST = 48
_LEAST_GAIN = 1e-7


def finish(system: System, state: State) -> State:
    """A state with x = channels(phases), whose rate is no lower than that of these phases."""
    origins = [(state.phases, state.shares)]
    if not is_coarse(system.handler):
        phases, shares = _turn_freely(system, *origins[0])
        origins.append((system.handler.project(phases), shares))
    phases, shares = max(origins, key=lambda one: sum_rate(system, system.channels(one[0]), one[1]))
    if not is_continuous(system.handler):
        phases, shares = _search_the_grid(system, phases, shares)
    return State(phases, system.channels(phases), shares)


def is_coarse(handler: Set) -> bool:
    """Whether rounding may cost much: up to three bits, or values that only the handler knows."""
    grid = unmasked(handler)
    return grid.bits <= 3 if isinstance(grid, Discrete) else not is_continuous(grid)


def _turn_freely(system: System, phases: Array, shares: Array) -> tuple[Array, Array]:
    """L-BFGS on the phases and on the square roots of the shares."""
    elements, first = len(phases), sum_rate(system, system.channels(phases), shares)
    if not first > 0:
        return phases, shares

    def unpack(point: Array) -> tuple[Array, Array]:
        roots = point[elements:].real
        return point[:elements, None], roots**2 / (roots @ roots)

    def cost(point: Array) -> tuple[float, Array]:
        (turned, split), roots = unpack(point), point[elements:].real
        x = system.channels(turned)
        by_phases, by_shares = _gradients(system, x, split)
        by_roots = 2 * roots * (by_shares - by_shares @ split) / (roots @ roots)
        return -sum_rate(system, x, split) / first, -np.append(by_phases, by_roots) / first

    start = np.append(phases, np.sqrt(shares))
    scale = np.append(abs(phases) * math.sqrt(elements), np.ones(len(shares)))
    return unpack(
        quasi_newton(cost, start, circles=elements, scale=scale, steps=1000, tolerance=1e-12)
    )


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

    options = np.hstack([system.handler.project(phases * turn) for turn in _turns(system)])
    # On a large surface the tangent tells which changes are worth an exact rate.
    promise = (_gradients(system, x, shares)[0][:, None].conj() * (options - phases)).real
    elements, which = np.unravel_index(np.argsort(-promise, None)[:_SHORTLIST], options.shape)
    values = options[elements, which]
    moves = (values - phases[elements, 0])[:, None, None] * system.cascade[elements]
    gains = rates(x + moves) - (now := rates(x))
    ranked = np.argsort(-gains)[: np.count_nonzero(gains > _LEAST_GAIN * now)]
    if ranked.size == 0:
        return phases
    ranked = ranked[np.sort(np.unique(elements[ranked], return_index=True)[1])]
    chosen = ranked[: rates(x + moves[ranked].cumsum(0)).argmax() + 1]
    changed = phases.copy()
    changed[elements[chosen], 0] = values[chosen]
    return changed


def _gradients(system: System, x: Array, shares: Array) -> tuple[Array, Array]:
    """The weighted sum rate's gradient in the phases that make `x`, and in the shares."""
    by_h, by_shares = rate.gradients(system.reach * x, shares, system.weights)
    return np.tensordot(system.cascade, (system.reach * by_h).conj()).conj(), by_shares


def _turns(system: System) -> Array:
    """The rotations that lead to an element's other values, or on a fine grid to a few."""
    grid = unmasked(system.handler)
    if not isinstance(grid, Discrete):
        return Discrete(4).roots[1:]
    return grid.roots[1:] if is_coarse(grid) else grid.roots[[1, -1, 2 ** (grid.bits - 1)]]
