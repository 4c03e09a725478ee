"""The last step: drop the copy of the channels, and lower the exact rate with the toolbox."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array, Penalty
from pdd_blocks import Move, Point, Search
from pdd_ris import rate
from pdd_ris.blocks import Shares, State, sum_rate
from pdd_ris.selection import neighbours, selected_shares
from pdd_ris.system import System

_LEAST_GAIN = 1e-7
# Enough for each user to enter and to leave. The rate rises with every exchange.
_EXCHANGES_PER_USER = 2
# Enough to tell whether an exchange leads higher. With one user too many, an ascent only crawls.
_TRIAL_STEPS = 50


def is_coarse(system: System) -> bool:
    """Whether rounding may cost much."""
    entries = system.entries
    return not (entries.continuous or (entries.even and len(entries.table) > 8))


def finish(system: System, state: State) -> State:
    """A state with x = channels(phases), whose rate is no lower than that of these phases."""
    start = _reselected(system, evolve(state, x=system.channels(state.phases)))
    if is_coarse(system):
        return _ascended(system, start)
    free = _with_best_users(system.relaxed, start)
    found = _ascended(system, free)
    return _ascended(system, start) if _beats(system, start, found) else found


def _beats(system: System, one: State, other: State) -> bool:
    ours, theirs = (sum_rate(system, state.x, state.shares) for state in (one, other))
    return ours > theirs * (1 + _LEAST_GAIN)


def _is_served(system: System, state: State) -> Array:
    """Whether each user has a rate that counts. If nobody has any, all do."""
    rates = rate.user_rates(system.reach * state.x, state.shares) * system.weights
    return np.asarray(rates >= _LEAST_GAIN * rates.max())


def _reselected(system: System, state: State) -> State:
    """The same surface, with other users served if that raises the rate.

    The free copy has full rank, so the blocks may serve more users than the surface can separate.
    """
    other = evolve(state, shares=selected_shares(system.reach * state.x, system.weights))
    return other if _beats(system, other, state) else state


def _with_best_users(system: System, state: State) -> State:
    """A local maximum at which the most promising admission and swap of a user gain nothing.

    The surface suits those whom it serves, so another user shows its worth only after an ascent.
    """
    best = _ascended(system, state)
    for _ in range(_EXCHANGES_PER_USER * len(system.weights)):
        served = np.flatnonzero(_is_served(system, best)).tolist()
        now = sum_rate(system, best.x, best.shares)
        trials = (
            _Surface(system, evolve(best, shares=shares)).tried()
            for value, shares in neighbours(system.reach * best.x, system.weights, served)
            if np.count_nonzero(shares) >= len(served) or value > now
        )
        if (better := next((one for one in trials if _beats(system, one, best)), None)) is None:
            break
        best = _ascended(system, better)
    return best


def _ascended(system: System, state: State) -> State:
    """A local maximum of the exact rate."""
    if is_coarse(system):
        # The three blocks have done the hardening, and each of their iterates is polished.
        search: _Surface = _CoarseSurface(system, state)
        return search.state(search.polish(search.point(search.start)))
    search = _Surface(system, state)
    return search.state(search.solve())


def _shares(roots: Array) -> Array:
    return np.asarray(roots**2 / (roots @ roots))


class _Surface(Search[Point]):
    """Its variables are the phases, and the square roots of the shares: these need no set.

    In multiples of the largest allowed value, a set and its multiples lead to the same steps.
    """

    def __init__(self, system: System, state: State) -> None:
        self.system, self.unit = system, system.entries.unit
        # At a high SNR the rate curves so sharply in an idle user's root that the search would
        # scale all steps by it, and take a slope for level. Coarse grids move shares otherwise.
        self.sending = _is_served(system, state) | is_coarse(system)
        start = {"phases": state.phases / self.unit, "roots": np.sqrt(state.shares) * self.sending}
        super().__init__(self.minus_rate, start, {"phases": system.entries.normalised})

    def state(self, point: Point) -> State:
        phases, roots = point.values.values()
        phases = self.system.entries.project(phases * self.unit)
        return State(phases, self.system.channels(phases), _shares(roots))

    def tried(self) -> State:
        """Where a short ascent from the start ends."""
        start = self.point(self.start)
        return self.state(self.refine(start, steps=_TRIAL_STEPS, tolerance=_LEAST_GAIN))

    def minus_rate(self, phases: Array, roots: Array) -> tuple[float, Any]:
        system, roots = self.system, roots * self.sending
        shares = _shares(roots)
        x = system.channels(phases * self.unit)

        def gradient(_: Any) -> dict[str, Array]:
            by_h, by_shares = rate.gradients(system.reach * x, shares, system.weights)
            by_cascade = self.unit * (system.reach * by_h).conj()
            by_roots = 2 * roots * (by_shares - by_shares @ shares) / (roots @ roots)
            return {
                "phases": -np.tensordot(system.cascade, by_cascade).conj()[:, None],
                "roots": -by_roots,
            }

        return -sum_rate(system, x, shares), gradient


class _CoarseSurface(_Surface):
    """Judges a whole shortlist of single changes at once, and moves the shares by their block."""

    shortlist, patience = 48, 0

    def refine(self, point: Point, sets: Any = None, **_: Any) -> Point:
        phases, roots = point.values["phases"] * self.unit, point.values["roots"]
        state = State(phases, self.system.channels(phases), _shares(roots))
        shares = Shares(self.system)(state, Penalty(1.0, {}))
        return self.point(point.values | {"roots": np.sqrt(shares)}).or_better(point)

    def polish(self, point: Point, passes: int = 200, **refining: Any) -> Point:
        for _ in range(passes):  # One step does not settle the shares.
            before, point = point.objective, super().polish(point, passes)
            if before - point.objective <= _LEAST_GAIN * abs(before):
                break
        return point

    def moves(self, point: Point) -> list[Move]:
        system, (phases, roots) = self.system, point.values.values()
        options = system.entries.normalised.alternatives(phases)[..., 0]
        steps = options - phases[:, 0]
        # On a large surface the tangent tells which changes are worth an exact rate.
        slopes = (self.minus_rate(phases, roots)[1](1)["phases"][:, 0].conj() * steps).real
        ranked = np.argsort(np.where(steps != 0, slopes, np.inf), None)[: self.shortlist]
        elements = ranked % len(phases)
        changes = self.unit * steps.flat[ranked][:, None, None] * system.cascade[elements]
        heard = system.reach * (system.channels(phases * self.unit) + changes)
        gains = rate.user_rates(heard, _shares(roots)) @ system.weights + point.objective
        return [
            Move("phases", elements[[n]], options.flat[ranked[[n]]], gains[n])
            for n in np.argsort(-gains)
            if gains[n] > -_LEAST_GAIN * point.objective
        ]

    def trial(self, point: Point, moves: Sequence[Move]) -> Point:
        return self.point(self.changed(point, moves))
