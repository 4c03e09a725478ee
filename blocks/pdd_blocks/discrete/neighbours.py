"""Judging local moves. The continuous variables must follow first, or constraints forbid all."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pdd import RealArray
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd_blocks.algebra import squared_norm
from pdd_blocks.discrete.chains import LinearModel
from pdd_blocks.discrete.grids import Grid
from pdd_blocks.discrete.moves import Move
from pdd_blocks.discrete.point import Point
from pdd_blocks.lbfgs.functions import Functions
from pdd_blocks.lbfgs.iterate import Iterate
from pdd_blocks.lbfgs.jacobians import count_rows, unit_weights
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.scaling import Scaling
from pdd_blocks.lbfgs.solver import descend
from pdd_blocks.lbfgs.space import Values, projected

_FOLLOWING_STEPS = 60
# Following is given up once so many steps have closed less than this share of the gap.
_WINDOW, _HOPELESS = 5, 0.03
_CLOSE_BOUND = 0.01  # times rho, for steps that know the penalty's curvature
_MOST_CHANGES = 20_000  # that chains are made of
_LARGEST_JACOBIAN = 20_000_000  # numbers


class Neighbours:
    """`movable` has the variables that small steps can change."""

    def __init__(self, functions: Functions, grids: Mapping[str, Grid], start: Values) -> None:
        self._functions, self._space, self._grids = functions, functions.space, grids
        self._start = start
        self.movable = {name for name in start if name not in grids or not grids[name].isolated}

    @cached_property
    def rigid(self) -> list[str]:
        """The constraints in which no movable variable appears."""
        functions, x = self._functions, self._space.pack(self._start)
        return [n for n in functions.names if self.movable.isdisjoint(functions.reads(n, x))]

    def rigid_violation(self, values: Values) -> float:
        """The violation that nothing can follow."""
        return self._functions.violation(self._space.pack(values), self.rigid)

    def changed(self, point: Point, moves: Sequence[Move]) -> Values:
        changed = {name: point.values[name].copy() for name in {move.variable for move in moves}}
        for name, positions, entries, _ in moves:
            changed[name].flat[positions] = entries
        # Two moves that are each allowed may clash, as in a permutation matrix.
        return projected(
            point.values | changed, {name: self._grids[name].where for name in changed}
        )

    def _duals(self, point: Point) -> Values:
        known = point.penalty.duals if point.penalty else {}
        return {name: known[name] for name in self._functions.names if name in known}

    def estimate(self, point: Point, moves: Sequence[Move]) -> tuple[float, float]:
        """The rigid violation, and to first order the objective once the rest has followed."""
        x = self._space.pack(self.changed(point, moves))
        duals = {} if point.violation else self._duals(point)
        try:
            at = self._functions.at(x)
            value = at.objective + sum(
                np.vdot(y, at.outputs[name]).real
                for name, y in duals.items()
                if name not in self.rigid
            )
            violation = round(self._functions.violation(x, self.rigid), 9)
        except OUTSIDE_DOMAIN:
            return math.inf, math.inf
        return violation, math.inf if math.isnan(value) else value

    def _steepest(self, point: Point, count: int) -> list[tuple[float, Move]]:
        """So many changes, each after its slope."""
        at, steepest = self._functions.at(self._space.pack(point.values)), []
        duals = {name: y for name, y in self._duals(point).items() if name not in self.rigid}
        gradient = self._space.unpack(np.nan_to_num(at.gradient(duals)))
        for name, grid in self._grids.items():
            changes = grid.steepest(point.values[name], gradient[name], count)
            steepest += [(slope, Move(name, at, new)) for slope, at, new in changes]
        return sorted(steepest, key=lambda pair: pair[0])[:count]

    def ranked(self, point: Point, shortlist: int) -> list[Move]:
        """The moves with the steepest tangents, by their estimates."""
        moves = [move for _, move in self._steepest(point, shortlist)]
        now, estimates = self.estimate(point, []), [self.estimate(point, [m]) for m in moves]
        return [
            move._replace(gain=now[1] - then[1] if then[0] <= now[0] else 0.0)
            for then, move in sorted(zip(estimates, moves, strict=True), key=lambda pair: pair[0])
        ]

    def chains(self, point: Point, shortlist: int) -> list[list[Move]]:
        """Groups of moves that together keep the rigid constraints, by their estimates."""
        slopes, moves, model = self._linearised(point)
        if model is None:
            return []
        found = model.chains(range(min(2 * shortlist, len(moves))), slopes)
        chains = [[moves[n] for n in chain] for chain in found if len(chain) > 1]
        estimates = [self.estimate(point, chain) for chain in chains]
        return [chains[n] for n in sorted(range(len(chains)), key=estimates.__getitem__)]

    def feasible_near(self, point: Point, wanted: Values, seconds: float) -> Values:
        """The allowed values nearest to the `wanted` ones that meet the rigid constraints."""
        _, moves, model = self._linearised(point)

        def cost(move: Move) -> float:
            now, goal = (one[move.variable].flat[move.positions] for one in (point.values, wanted))
            return squared_norm(move.entries - goal) - squared_norm(now - goal)

        chosen = model and model.cheapest(np.array([cost(move) for move in moves]), seconds)
        return self.changed(point, [moves[n] for n in chosen or []])

    def _linearised(self, point: Point) -> tuple[RealArray, list[Move], Any]:
        """All changes with their slopes, and their effects on any rigid constraints."""
        x = self._space.pack(point.values)
        at = self._functions.at(x)
        every = {name: np.ones(at.outputs[name].shape, bool) for name in self.rigid}
        pairs = self._steepest(point, _MOST_CHANGES)
        if not (pairs and 0 < count_rows(every, at.outputs) * x.size <= _LARGEST_JACOBIAN):
            return np.empty(0), [], None
        moves, places, steps = [move for _, move in pairs], [], []
        for name, positions, entries, _ in moves:
            old = point.values[name].flat[positions]
            parts = old.itemsize // x.itemsize
            places.append(
                self._space.spans[name].start + (parts * positions[:, None] + range(parts)).ravel()
            )
            steps.append((entries - old).astype(old.dtype).view(float))
        layout = np.concatenate(places), np.cumsum([0, *map(len, places)])
        change = sparse.csc_array((np.concatenate(steps), *layout), (x.size, len(moves)))
        touches = sparse.csc_array((np.ones(change.nnz), *layout), change.shape)
        rows = [
            at.rows(name, unit_weights(mask, at.outputs[name]))
            for name, mask in every.items()
            if mask.size
        ]
        effects = sparse.csr_array(np.nan_to_num(np.concatenate(rows))) @ change
        values = [np.ravel(1.0 * at.outputs[name]).view(float) for name in every]
        equal = np.repeat([name in self._functions.equal for name in every], [*map(len, values)])
        # Each row counts in units of the most that one change does to it.
        sizes = abs(effects).max(axis=1).toarray().ravel()
        scales = 1 / np.where(sizes > 0, sizes, 1.0)
        effects = sparse.csc_array(sparse.diags_array(scales) @ effects)
        model = LinearModel(scales * np.concatenate(values), equal, effects, touches)
        return np.array([slope for slope, _ in pairs]), moves, model

    def followed(self, point: Point, scaling: Scaling) -> Values | None:
        """Some steps from the scaling's point; None if they show that it will not beat `point`."""
        penalty, seen = scaling.penalty, list[float]()
        if scaling.knows_curvature():
            penalty = penalty.tighten(_CLOSE_BOUND)
        bar = math.inf if point.violation else point.objective - 1e-9 * abs(point.objective)

        def hopeless(here: Iterate) -> bool:
            seen.append(here.value)
            gained = seen[-1 - _WINDOW] - here.value if len(seen) > _WINDOW else math.inf
            return gained < _HOPELESS * (here.value - bar)

        lagrangian = Lagrangian(self._functions, penalty)
        descent = scaling.descent(lagrangian, scaling.x)
        end = descend(lagrangian, descent, scaling.x, steps=_FOLLOWING_STEPS, enough=hopeless)
        # At its minimum, the augmented Lagrangian bounds the objective from below.
        return self._space.unpack(end.x) if end.value < bar else None
