"""Variables whose sets are isolated points, such as bits or quantised phases.

No small step leaves such a point. So the variables are first freed and drawn back to their grids
by a PDD run of their own, and the outcome is then improved by changing one or two entries.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from attrs import frozen

from pdd.arrays import Array, RealArray
from pdd.engine.penalty import Penalty
from pdd.engine.problem import Set
from pdd.prototyping.automatic.descent import descend
from pdd.prototyping.automatic.scales import Gauge
from pdd.prototyping.automatic.space import Space
from pdd.prototyping.differences import OUTSIDE_DOMAIN, defined, gaussian_like
from pdd.prototyping.formula.function import Values

Move = tuple[str, Array, Array]  # a variable, flat positions in it, and their new values

_STAGES = 60
_PASSES = 200
_PAIRED = 48


@frozen(eq=False)
class Grid:
    """A set of isolated points. A push of `gap` reaches a neighbour; `project` is on its hull."""

    points: Set
    gap: float
    low: float
    high: float

    @classmethod
    def of(cls, where: Set, inside: Array) -> "Grid | None":
        """The set as a grid, or None if a tiny push can move its points around `inside`."""
        push = gaussian_like(inside, np.random.default_rng(0))
        push = push / abs(push).max() * (abs(inside).max() or 1.0)

        def moves(point: Array, share: float) -> bool:
            return any(
                (where.project(point + way * push) != point).any() for way in (share, -share)
            )

        share = next((share for share in 2.0 ** np.arange(-24, 24) if moves(inside, share)), 0)
        others = (where.project(inside + way * share * push) for way in (0, 1, -1, 2, -2, 8, -8))
        if not share or any(moves(point, 2.0**-24) for point in others):
            return None
        gap = float(share * abs(push).max())
        ends = [where.project(np.full_like(inside, way * 1e9 * gap)) for way in (-1, 1)]
        if np.iscomplexobj(inside):
            return cls(where, gap, -(radius := float(np.abs(ends).max())), radius)
        return cls(where, gap, float(np.min(ends)), float(np.max(ends)))

    def project(self, values: Array, /) -> Array:
        if np.iscomplexobj(values):
            return np.asarray(values * (self.high / np.maximum(abs(values), self.high)))
        return np.asarray(np.clip(values, self.low, self.high))

    def neighbours(self, values: Array, position: int) -> Iterator[tuple[Array, Array]]:
        """The changes that pushing one entry brings about."""
        for way in (1, -1, 1j, -1j) if np.iscomplexobj(values) else (1, -1):
            for length in (0.4, 0.8, 1.6, 3.2, 6.4):
                pushed = values.copy()
                pushed.flat[position] += way * length * self.gap
                landed = np.ravel(self.points.project(pushed))
                if (changed := np.flatnonzero(landed != values.ravel())).size:
                    yield changed, landed[changed]
                    break


def best_near(
    starts: list[Values],
    grids: dict[str, Grid],
    lagrangian: Callable[[Values], float],
    settle: Callable[[Values], Values],
) -> Values:
    """The lowest of the local minima near the starts. `settle` moves the continuous variables."""

    def height(values: Values) -> float:
        return value if math.isfinite(value := defined(lagrangian, values)) else math.inf

    def local_minimum(values: Values) -> Values:
        for _ in range(_PASSES):
            moved = _best_change(grids, values, height)
            if moved is values:
                break
            values = settle(moved)
        return values

    valid = [starts[0], *(settle(start) for start in starts[1:] if height(start) < math.inf)]
    return min(map(local_minimum, valid), key=height)


def relaxed(
    gauge: Gauge, names: list[str], grids: dict[str, Grid], values: Values, penalty: Penalty
) -> Values:
    """Free the variables within their hulls, and tie them ever tighter to copies on the grids."""
    formula = gauge.formula
    space = Space(values, names, {**formula.sets, **grids}, formula.units)
    tied = space.spread({name: np.full(values[name].shape, name in grids) for name in names})

    def rounded(x: RealArray) -> Values:
        free = space.unpack(x)
        return free | {
            name: np.asarray(grid.points.project(free[name])) for name, grid in grids.items()
        }

    def function(
        anchor: RealArray, pull: float, x: RealArray
    ) -> tuple[float, Callable[[], RealArray]]:
        value, gradient = formula.linearized(values | space.unpack(x), penalty)
        offset = tied * (x - anchor)
        value += pull / 2 * float(offset @ offset)
        return value, lambda: space.pack(gradient()) + pull * offset

    # From near the centre, the first steps follow the problem and not the last answer.
    center = {name: (grid.low + grid.high) / 2 for name, grid in grids.items()}
    x = space.pack(
        values | {name: mid + 0.01 * (values[name] - mid) for name, mid in center.items()}
    )
    gap = min(grid.gap for grid in grids.values())
    pull = 1e-3 * (gauge.objective(values) or 1.0) / space.sizes(x).max() ** 2
    copy, dual = x, np.zeros_like(x)
    for stage in range(_STAGES):
        tethered, steps = partial(function, copy - dual / pull, pull), 10 if stage else 100
        try:
            x, _ = descend(tethered, space, x, goal=lambda r: 1e-3 * abs(r).max(), steps=steps)
        except OUTSIDE_DOMAIN:
            break
        copy = space.pack(rounded(x + dual / pull))
        if abs(x - copy).max() < 0.1 * gap:
            break
        dual, pull = dual + pull * (x - copy), 1.4 * pull
    return values | rounded(copy)


def _best_change(
    grids: dict[str, Grid], values: Values, height: Callable[[Values], float]
) -> Values:
    """A lower point that changes single entries or, failing that, two; else `values` itself."""
    level = height(values)
    level -= 1e-12 * abs(level)
    moves = {
        (name, at.tobytes(), new.tobytes()): (name, at, new)
        for name, grid in grids.items()
        for position in range(values[name].size)
        for at, new in grid.neighbours(values[name], position)
    }
    ranked = sorted(moves.values(), key=lambda move: height(_moved(grids, values, move)))
    ranked = ranked[:_PAIRED]
    best = values
    for move in ranked:
        if (lower := height(moved := _moved(grids, best, move))) < level:
            best, level = moved, lower - 1e-12 * abs(lower)
    if best is not values:
        return best
    pairs = (_moved(grids, values, *pair) for pair in itertools.combinations(ranked, 2))
    return next((moved for moved in pairs if height(moved) < level), values)


def _moved(grids: dict[str, Grid], values: Values, *moves: Move) -> Values:
    changed = {name: values[name].copy() for name, _, _ in moves}
    for name, positions, entries in moves:
        changed[name].flat[positions] = entries
    # Two changes that are each allowed may clash, as in a permutation matrix.
    return values | {
        name: np.asarray(grids[name].points.project(one)) for name, one in changed.items()
    }
