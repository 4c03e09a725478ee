"""Judging local moves. The continuous variables must follow first, or constraints forbid all."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd_blocks.discrete.grids import Grid
from pdd_blocks.discrete.moves import Move
from pdd_blocks.point import Point
from pdd_blocks.smooth.descent import Spot, descend
from pdd_blocks.smooth.landscape import Landscape
from pdd_blocks.smooth.space import Values, projected
from pdd_blocks.smooth.survey import Survey

_FOLLOWING_STEPS = 30


class Neighbours:
    """`movable` has the variables that small steps can change."""

    def __init__(self, landscape: Landscape, grids: Mapping[str, Grid], start: Values) -> None:
        self._landscape, self._space, self._grids, self._start = (
            landscape,
            landscape.space,
            grids,
            start,
        )
        self.movable = {name for name in start if name not in grids or not grids[name].isolated}

    @cached_property
    def _rigid(self) -> list[str]:
        """The constraints in which no movable variable appears."""
        landscape, x = self._landscape, self._space.pack(self._start)
        pulls = {
            n: landscape.pull(n, x, np.ones_like(landscape.output(n, x))) for n in landscape.names
        }
        return [name for name, pull in pulls.items() if self.movable.isdisjoint(pull)]

    def rigid_violation(self, values: Values) -> float:
        """The violation that nothing can follow."""
        return self._landscape.violation(self._space.pack(values), self._rigid)

    def changed(self, point: Point, moves: Sequence[Move]) -> Values:
        changed = {name: point.values[name].copy() for name in {move.variable for move in moves}}
        for name, positions, entries, _ in moves:
            changed[name].flat[positions] = entries
        # Two moves that are each allowed may clash, as in a permutation matrix.
        return projected(
            point.values | changed, {name: self._grids[name].where for name in changed}
        )

    def estimate(self, point: Point, moves: Sequence[Move]) -> tuple[float, float]:
        """The rigid violation, and to first order the objective once the rest has followed."""
        landscape, x, duals = self._landscape, self._space.pack(self.changed(point, moves)), {}
        if point.penalty and not point.violation:
            duals = {name: y for name, y in point.penalty.duals.items() if name not in self._rigid}
        try:
            prices = (np.vdot(y, landscape.output(name, x)).real for name, y in duals.items())
            value = landscape.objective(x) + sum(prices)
            return round(landscape.violation(x, self._rigid), 9), math.inf if math.isnan(
                value
            ) else value
        except OUTSIDE_DOMAIN:
            return math.inf, math.inf

    def ranked(self, point: Point, shortlist: int) -> list[Move]:
        """The moves with the steepest tangents, by their estimates."""
        x, duals = self._space.pack(point.values), point.penalty.duals if point.penalty else {}
        gradient, steepest = self._space.unpack(self._landscape.gradient(x, duals)), []
        for name, grid in self._grids.items():
            changes = grid.steepest(point.values[name], gradient[name], shortlist)
            steepest += [(slope, Move(name, at, new)) for slope, at, new in changes]
        steepest = sorted(steepest, key=lambda pair: pair[0])[:shortlist]
        now, estimates = self.estimate(point, []), [self.estimate(point, [m]) for _, m in steepest]
        return [
            move._replace(gain=now[1] - then[1] if then[0] <= now[0] else 0.0)
            for then, (_, move) in sorted(zip(estimates, steepest, strict=True), key=lambda p: p[0])
        ]

    def followed(self, point: Point, survey: Survey) -> Values | None:
        """Some steps from the survey's point; None if they show that it will not beat `point`."""
        penalty, seen = survey.penalty, list[float]()
        if self._landscape.stiffness(penalty, survey.x) is not None:
            penalty = penalty.tighten(0.01)  # Steps that know the penalty can afford a close bound.
        bar = math.inf if point.violation else point.objective - 1e-9 * abs(point.objective)

        def hopeless(spot: Spot) -> bool:
            seen.append(spot.value)
            return len(seen) > 3 and seen[-4] - spot.value < 0.05 * (spot.value - bar)

        function, terrain = partial(self._landscape, penalty), survey.terrain(penalty, survey.x)
        end = descend(function, terrain, survey.x, steps=_FOLLOWING_STEPS, enough=hopeless)
        # At its minimum, the augmented Lagrangian bounds the objective from below.
        return self._space.unpack(end.x) if end.value < bar else None
