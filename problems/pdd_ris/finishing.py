"""The last step: drop the copy of the channels, and lower the exact rate with the toolbox."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdd import Array, Penalty
from pdd_blocks import Move, Point, Search
from pdd_ris import rate
from pdd_ris.blocks import Shares, State, sum_rate
from pdd_ris.system import System

_LEAST_GAIN = 1e-7


def is_coarse(system: System) -> bool:
    """Whether rounding may cost much."""
    entries = system.entries
    return not (entries.continuous or (entries.even and len(entries.table) > 8))


def finish(system: System, state: State) -> State:
    """A state with x = channels(phases), whose rate is no lower than that of these phases."""
    if is_coarse(system):
        # The three blocks have done the hardening, and each of their iterates is polished.
        search: _Surface = _CoarseSurface(system, state)
        found = search.polish(search.point(search.start))
    else:
        found = _Surface(system, state).solve()
    phases, roots = found.values.values()
    phases = system.entries.project(phases * system.entries.unit)
    return State(phases, system.channels(phases), _shares(roots))


def _shares(roots: Array) -> Array:
    return np.asarray(roots**2 / (roots @ roots))


class _Surface(Search[Point]):
    """Its variables are the phases, and the square roots of the shares: these need no set.

    In multiples of the largest allowed value, a set and its multiples lead to the same steps.
    """

    def __init__(self, system: System, state: State) -> None:
        self.system, self.unit = system, system.entries.unit
        start = {"phases": state.phases / self.unit, "roots": np.sqrt(state.shares)}
        super().__init__(self.minus_rate, start, {"phases": system.entries.normalised})

    def minus_rate(self, phases: Array, roots: Array) -> tuple[float, Any]:
        system, shares = self.system, _shares(roots)
        x = system.channels(phases * self.unit)

        def gradient(_: Any) -> dict[str, Array]:
            by_h, by_shares = rate.gradients(system.reach * x, shares, system.weights)
            pull = self.unit * (system.reach * by_h).conj()
            by_roots = 2 * roots * (by_shares - by_shares @ shares) / (roots @ roots)
            return {
                "phases": -np.tensordot(system.cascade, pull).conj()[:, None],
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
