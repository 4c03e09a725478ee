"""The last step: drop the copy of the channels, and climb the exact rate."""

import math

import numpy as np

from pdd import Array, ComplexArray
from pdd_blocks import Discrete, quasi_newton
from pdd_blocks.phases.handlers import is_continuous, unmasked
from pdd_ris import rate
from pdd_ris.blocks import State, better_shares, sum_rate
from pdd_ris.system import System

_SEARCH_ROUNDS = 200
_LEAST_GAIN = 1e-7


def finish(system: System, state: State) -> State:
    """A state with x = channels(phases), whose rate is no lower than that of these phases."""
    phases, shares = state.phases, state.shares
    if is_continuous(system.handler):
        phases, shares = _turn_freely(system, phases, shares)
    else:
        phases, shares = _search_the_grid(system, phases, shares)
    return State(phases, system.channels(phases), shares)


def _turn_freely(system: System, phases: Array, shares: Array) -> tuple[Array, Array]:
    """L-BFGS on the phases and on the square roots of the shares."""
    elements, first = len(phases), sum_rate(system, system.channels(phases), shares)
    if not first > 0:
        return phases, shares

    def unpack(point: Array) -> tuple[Array, Array]:
        roots = point[elements:].real
        return point[:elements, None], roots**2 / (roots @ roots)

    def cost(point: Array) -> tuple[float, ComplexArray]:
        (turned, split), roots = unpack(point), point[elements:].real
        x = system.channels(turned)
        by_h, by_shares = rate.gradients(system.reach * x, split, system.weights)
        by_phases = np.tensordot(system.cascade, (system.reach * by_h).conj()).conj()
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
