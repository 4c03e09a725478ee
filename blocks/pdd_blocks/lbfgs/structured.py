"""Structured L-BFGS: the penalty's curvature comes from the Jacobian, and the rest is learnt.

The Hessian of an augmented Lagrangian is that of the plain one plus R^T R, where R has the gradients
of the active constraints over the root of rho. The pairs are kept without that part, so that they
stay true when the penalty, the duals or the active set change.
"""

import math
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from pdd import Penalty, RealArray
from pdd.parallel import one_thread
from pdd_blocks.lbfgs.history import History
from pdd_blocks.lbfgs.iterate import Iterate
from pdd_blocks.lbfgs.lagrangian import Lagrangian, Local, count_rows
from pdd_blocks.lbfgs.manifolds import Product
from pdd_blocks.lbfgs.preconditioner import inverse, stark

_FIRST_REACH = 0.1  # of an entry's size: the step that is tried before any curvature is known
_FLATTEST = 1e3  # times the first guess, for a function that is linear
_MOST_NUMBERS = 100_000  # in the history, whose passes should take no longer than a gradient
_LONGEST_HISTORY = 70
_RECENT = 20  # pairs, which give the diagonal
_LARGEST_JACOBIAN = 2_000_000  # numbers
_OWN_TIME = 100.0  # microseconds that a step takes besides its gradient
# R is found again once steps have taken this many times as long as that will.
_AFTER_A_CHANGE, _OTHERWISE = 0.1, 3.0
_MOST_NARROWINGS = 4
_THREADED = 10_000  # numbers in R, from which BLAS would start threads that only slow it


class Curvature(NamedTuple):
    """What a descent hands on.

    Attributes:
        pairs: (2, pair, entry), the steps and the changes of gradient, with the oldest first.
        penalty: the one whose curvature they include, or None if they leave it out.
        time: what the steps have cost so far, while R has not been worth finding.
    """

    pairs: RealArray
    penalty: Penalty | None
    time: float


class StructuredDescent:
    """On a product of any sets.

    Args:
        change: about how much the function changes over a step as long as one entry, if known.
        lagrangian: the function, or the part of it that has a penalty or kinks.
        known: from a descent on a similar function.
        extra: a diagonal part of the curvature.
    """

    def __init__(
        self,
        manifold: Product,
        change: float = 0.0,
        lagrangian: Lagrangian | None = None,
        known: Curvature | None = None,
        extra: RealArray | float = 0.0,
    ) -> None:
        self.manifold, self._change, self._extra = manifold, change, extra
        self._lagrangian = lagrangian if lagrangian and lagrangian.penalty.duals else None
        dimension = manifold.space.size
        self._size = max(min(_MOST_NUMBERS // dimension, 4 * dimension + 10, _LONGEST_HISTORY), 10)
        self._history, self._pairs = History(dimension, self._size), np.empty((2, 0, dimension))
        self._new: list[tuple[RealArray, RealArray]] = []
        self._structured, self._time, self._due = False, 0.0, 0.0
        self._landed = False
        self._active: list[bytes] | None = None
        self._local: Local | None = None
        self._rows, self._diagonal = np.empty((0, dimension)), np.empty(0)
        if known and known.pairs.shape[2] == dimension:
            self._structured, self._time = (
                known.penalty is None and bool(self._lagrangian),
                known.time,
            )
            if known.penalty is None or _same_curvature(known.penalty, self._penalty):
                self._pairs = known.pairs

    @property
    def _penalty(self) -> Penalty | None:
        return self._lagrangian.penalty if self._lagrangian else None

    @property
    def length(self) -> float:
        return self._history.length

    @property
    def curvature(self) -> Curvature:
        return Curvature(self._all_pairs(), None if self._structured else self._penalty, self._time)

    def _all_pairs(self) -> RealArray:
        if self._new:
            new, self._new = np.array(self._new).swapaxes(0, 1), []
            self._pairs = np.concatenate([self._pairs, new], 1)[:, -self._size :]
        return self._pairs

    def direction(self, here: Iterate) -> tuple[RealArray, float]:
        manifold, history = self.manifold, self._history
        if self._landed and (narrow := manifold.narrowed(here, manifold.outward(here.x))):
            # Releasing bounds while steps still run into others would only zigzag between them.
            here = narrow if narrow.gradient.any() else here
        if not (fresh := self._refreshed(here)) and history.count and not len(self._rows):
            change = history.latest[1]
            self._first = inverse(self._diagonal / (change @ (self._diagonal * change)), self._rows)
        direction = manifold.project(here, history.times(-here.gradient, self._first))
        # Clipping a step at a bound would take it off the constraints' linearisation.
        narrow = here
        for _ in range(_MOST_NARROWINGS if fresh and len(self._rows) else 0):
            if (
                narrow := manifold.narrowed(narrow, direction)
            ) is None or not narrow.gradient.any():
                break
            self._fit(narrow, manifold.project(narrow, self._rows))
            self._active, direction = (
                [],
                manifold.project(narrow, history.times(-narrow.gradient, self._first)),
            )
        # Short steps stay in the valley of the start: further out the Lagrangian may be unbounded.
        reach = (abs(direction) / manifold.sizes(here.x)).max()
        if not reach > 0:
            return direction, 1.0
        if not history.count and (reach > _FIRST_REACH or not self._change):
            return _FIRST_REACH / reach * direction, 1 / _FIRST_REACH
        return direction, 1 / reach

    def breakpoint(self, here: Iterate, direction: RealArray) -> float:
        return self.manifold.first_bound(here, direction) if len(self._rows) else math.inf

    def _refreshed(self, here: Iterate) -> bool:
        """Whether it was time to find R and the diagonal again, and to fit the pairs to them."""
        lagrangian, active, costs = self._lagrangian, self.manifold.active(here), None
        nf = len(active)
        if lagrangian:
            self._local = local = lagrangian.local(here.x)
            costs, masks, ties = (
                local.at.costs,
                lagrangian.active(here.x),
                local.at.ties(lagrangian.penalty),
            )
            if self._structured:
                active += [mask.tobytes() for mask in (*masks.values(), *ties.values())]
        self._time += _OWN_TIME + (costs.gradient if costs else 0.0)
        waited = (
            _OTHERWISE
            if active == self._active
            else _AFTER_A_CHANGE
            if active[:nf] != (self._active or [])[:nf]
            else 0.5
        ) * self._due
        if self._active is not None and self._time < waited:
            return False
        rows, dimension = np.empty((0, here.x.size)), here.x.size
        self._due = 2 * _OWN_TIME + 0.02 * self._size * dimension
        count = count_rows(masks | ties, lagrangian.penalty.duals) if lagrangian else 0
        if lagrangian and costs and count * dimension <= _LARGEST_JACOBIAN:
            products = count * dimension * (min(count, dimension) + 2 * self._size)
            price = count * (costs.row + 0.01 * dimension) + 2e-4 * products
            if not self._structured and self._time + 10 * _OWN_TIME >= price:
                self._structured, self._pairs, self._new = True, self._pairs[:, :0], []
            if self._structured:
                self._due += price
                rows = self.manifold.project(here, lagrangian.gauss_newton(here.x, masks))
        elif self._structured:
            self._structured, self._time = False, 0.0
        if self._structured or not lagrangian:
            self._time = 0.0
        else:
            self._due += self._time / _OTHERWISE
        self._active = active
        self._fit(here, rows if np.isfinite(rows).all() else rows[:0])
        return True

    def _fit(self, here: Iterate, rows: RealArray) -> None:
        with one_thread() if rows.size > _THREADED else nullcontext():
            self._rows = rows
            self._fit_diagonal(here)

    def _fit_diagonal(self, here: Iterate) -> None:
        steps, changes = self.manifold.project(here, self._all_pairs().copy())
        spans, rows = self.manifold.space.spans.values(), self._rows
        squares = self.manifold.sizes(here.x) ** 2
        first = stark(squares, squares, spans) / (self._change or 1.0)
        diagonal = first = first / (1 + self._extra * first)
        total = changes + steps @ rows.T @ rows if len(rows) else changes
        self._history.replace(steps, total)
        if self._history.count:
            s, y = steps[-_RECENT:], changes[-_RECENT:]
            weights = 1 / np.sqrt((s**2 @ (1 / first)) * (y**2 @ first) + 1e-300)
            diagonal = stark(np.sqrt((weights @ s**2) / (weights @ y**2)), first, spans)
            if len(rows):
                # What is left of the curvature may be negative, or nothing at all.
                length = np.sqrt(s[-1] @ (s[-1] / diagonal) / (y[-1] @ (diagonal * y[-1])))
                diagonal = np.fmin(diagonal * (length or np.inf), _FLATTEST * first)
            else:
                change = self._history.latest[1]
                diagonal = diagonal / (change @ (diagonal * change))
        self._diagonal, self._first = diagonal, inverse(diagonal, rows)

    def update(self, before: Iterate, here: Iterate, step: RealArray) -> None:
        vectors = np.empty((2 + self._structured, step.size))
        vectors[0], vectors[1] = step, here.gradient - before.gradient
        if self._structured:
            assert self._lagrangian and self._local
            old, new = self._local, self._lagrangian.local(here.x)
            penalties = old.at.gradient(new.multipliers, new.at) - old.at.gradient(old.multipliers)
            vectors[2] = vectors[1] - penalties
        self.manifold.project(here, vectors)
        self._landed = bool(len(self._rows)) and self.manifold.lands(before.x, here.x)
        self._history.add(vectors[0], vectors[1])
        if math.isfinite(vectors[-1] @ vectors[-1]):
            self._new.append((vectors[0], vectors[-1]))
        if len(self._new) >= self._size:
            self._all_pairs()

    def reset(self) -> bool:
        learnt, self._active, self._landed = self._history.clear() or self._landed, None, False
        self._pairs, self._new = self._pairs[:, :0], []
        return learnt

    def decrement(self, here: Iterate) -> float:
        scaled = here.gradient * self.manifold.sizes(here.x)
        return float(scaled @ scaled) / (self._change or 1.0)


def _same_curvature(one: Penalty, other: Any) -> bool:
    return other is not None and one.rho == other.rho and one.weights is other.weights
