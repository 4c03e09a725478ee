"""Structured L-BFGS: the penalty's curvature comes from the Jacobian, and the rest is learnt.

The Hessian of an augmented Lagrangian is that of the plain one plus R^T R, where R has the
gradients of the active constraints over the root of rho. The pairs are kept without that part, so
that they stay true when the penalty, the duals or the active set change.
"""

import math
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pdd import Penalty, RealArray
from pdd.arrays import all_finite
from pdd.parallel import one_thread
from pdd_blocks.lbfgs.functions import Costs
from pdd_blocks.lbfgs.history import History
from pdd_blocks.lbfgs.iterate import Iterate
from pdd_blocks.lbfgs.jacobians import count_rows, sparse_rows
from pdd_blocks.lbfgs.lagrangian import Lagrangian, Local
from pdd_blocks.lbfgs.manifolds import Product
from pdd_blocks.lbfgs.preconditioner import denoised, inverse, learnt
from pdd_blocks.lbfgs.schedule import Schedule, dense_cost, sparse_cost
from pdd_blocks.lbfgs.space import Values

_FIRST_REACH = 0.1  # of an entry's size: the step that is tried before any curvature is known
_FLATTEST = 1e3  # times the first guess, for a function that is linear
_MOST_NUMBERS = 100_000  # in the history, whose passes should take no longer than a gradient
_LONGEST_HISTORY = 70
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
        self._schedule, self._landed, self._may_be_sparse = Schedule(), False, True
        self._local: Local | None = None
        self._rows, self._diagonal = np.empty((0, dimension)), np.empty(0)
        if known and known.pairs.shape[2] == dimension:
            self._schedule = Schedule(known.penalty is None and bool(self._lagrangian), known.time)
            if known.penalty is None or _same_curvature(known.penalty, self._penalty):
                self._pairs = known.pairs

    @property
    def _penalty(self) -> Penalty | None:
        return self._lagrangian.penalty if self._lagrangian else None

    @property
    def _exact_bounds(self) -> bool:
        """Whether steps stop at each bound. A sparse problem has too many for that."""
        return bool(self._rows.shape[0]) and not sparse.issparse(self._rows)

    @property
    def length(self) -> float:
        return self._history.length

    @property
    def curvature(self) -> Curvature:
        penalty = None if self._schedule.structured else self._penalty
        return Curvature(self._all_pairs(), penalty, self._schedule.time)

    def _all_pairs(self) -> RealArray:
        if self._new:
            new, self._new = np.array(self._new).swapaxes(0, 1), []
            self._pairs = np.concatenate([self._pairs, new], 1)[:, -self._size :]
        return self._pairs

    def direction(self, here: Iterate) -> tuple[RealArray, float]:
        manifold, history = self.manifold, self._history
        if self._landed:
            # Releasing bounds while steps still run into others would only zigzag between them.
            here = manifold.narrowed(here, manifold.outward(here.x)) or here
        if self._refreshed(here):
            direction = self._within_bounds(here)
        else:
            if history.count and not self._rows.shape[0]:
                self._first = inverse(self._usual_scale(self._diagonal), self._rows)
            direction = self._downhill(here)
        # Short steps stay in the valley of the start: further out the Lagrangian may be unbounded.
        reach = (abs(direction) / manifold.sizes(here.x)).max()
        if not reach > 0:
            return direction, 1.0
        if not history.count and (reach > _FIRST_REACH or not self._change):
            return _FIRST_REACH / reach * direction, 1 / _FIRST_REACH
        return direction, 1 / reach

    def _downhill(self, here: Iterate) -> RealArray:
        return self.manifold.project(here, self._history.times(-here.gradient, self._first))

    def _within_bounds(self, here: Iterate) -> RealArray:
        """Holds what would be clipped at once, which would take the step off R's null space."""
        direction = self._downhill(here)
        for _ in range(_MOST_NARROWINGS if self._exact_bounds else 0):
            if (narrow := self.manifold.narrowed(here, direction)) is None:
                break
            self._fit(here := narrow, self.manifold.project(narrow, self._rows))
            self._schedule.bring_forward(now=False)
            direction = self._downhill(here)
        return direction

    def breakpoint(self, here: Iterate, direction: RealArray) -> float:
        return self.manifold.first_bound(here, direction) if self._exact_bounds else math.inf

    def _refreshed(self, here: Iterate) -> bool:
        """Whether it was time to find R and the diagonal again, and to fit the pairs to them."""
        lagrangian, schedule = self._lagrangian, self._schedule
        costs, active, ties = Costs(0.0, 0.0), dict[str, Any](), dict[str, Any]()
        if lagrangian:
            self._local = lagrangian.local(here.x)
            costs, ties = self._local.at.costs, self._local.at.ties(lagrangian.penalty)
            active = lagrangian.active(here.x)
        masks = [mask.tobytes() for mask in (active | ties).values()] if schedule.structured else []
        if not schedule.due(costs, self.manifold.active(here), masks):
            return False
        before, rows, cost = schedule.structured, None, math.inf
        if lagrangian:
            count = count_rows(active | ties, lagrangian.penalty.duals)
            rows, cost = self._jacobian(lagrangian, here, active, count, costs)
        schedule.plan(cost, self._size * here.x.size)
        if schedule.structured != before:
            self._forget()
        sound = rows is not None and all_finite(rows.data if sparse.issparse(rows) else rows)
        self._fit(here, rows if sound else np.empty((0, here.x.size)))
        return True

    def _jacobian(
        self, lagrangian: Lagrangian, here: Iterate, active: Values, count: int, costs: Costs
    ) -> tuple[Any, float]:
        """R in the tangent space, or None if it has not been earned yet; and what it costs."""
        dimension, project = here.x.size, partial(self.manifold.project, here)
        cost = dense_cost(costs, count, dimension, self._size)
        if self._may_be_sparse and (less := sparse_cost(costs, count, dimension)) < cost:
            if not self._schedule.affords(less):
                return None, less
            if (rows := sparse_rows(lagrangian.gauss_newton(here.x, active), project)) is not None:
                return rows, less
            self._may_be_sparse = False
        if cost == math.inf or not self._schedule.affords(cost):
            return None, cost
        blocks = [block.dense() for block in lagrangian.gauss_newton(here.x, active)]
        return project(np.concatenate([np.empty((0, dimension)), *blocks])), cost

    def _fit(self, here: Iterate, rows: Any) -> None:
        """The history and its first matrix, on this iterate's face and with these rows R."""
        steps, changes = self.manifold.project(here, self._all_pairs().copy())
        spans, squares = self.manifold.space.spans.values(), self.manifold.sizes(here.x) ** 2
        first = denoised(squares, squares, spans) / (self._change or 1.0)
        diagonal = first = first / (1 + self._extra * first)
        with one_thread() if rows.size > _THREADED else nullcontext():
            self._history.replace(
                steps, changes + steps @ rows.T @ rows if rows.shape[0] else changes
            )
            if self._history.count:
                diagonal, s, y = learnt(steps, changes, first, spans), steps[-1], changes[-1]
                if rows.shape[0]:
                    # What is left of the curvature may be negative, or nothing at all.
                    length = np.sqrt(s @ (s / diagonal) / (y @ (diagonal * y)))
                    diagonal = np.fmin(diagonal * (length or np.inf), _FLATTEST * first)
                else:
                    diagonal = self._usual_scale(diagonal)
            self._rows, self._diagonal, self._first = rows, diagonal, inverse(diagonal, rows)

    def _usual_scale(self, diagonal: RealArray) -> RealArray:
        """The multiple for which y D y = s y, on the last pair."""
        change = self._history.latest[1]
        return np.asarray(diagonal / (change @ (diagonal * change)))

    def update(self, before: Iterate, here: Iterate, step: RealArray) -> None:
        # The step, the change of gradient and, if R is known, that change at fixed multipliers.
        vectors = np.empty((2 + self._schedule.structured, step.size))
        vectors[0], vectors[1] = step, here.gradient - before.gradient
        if self._schedule.structured and self._lagrangian and (old := self._local):
            new = self._lagrangian.local(here.x)
            penalties = old.at.gradient(new.multipliers, new.at) - old.at.gradient(old.multipliers)
            vectors[2] = vectors[1] - penalties
        self.manifold.project(here, vectors)
        self._landed = self._exact_bounds and self.manifold.lands(before.x, here.x)
        self._history.add(vectors[0], vectors[1])
        if math.isfinite(vectors[-1] @ vectors[-1]):
            self._new.append((vectors[0], vectors[-1]))
        if len(self._new) >= self._size:
            self._all_pairs()

    def _forget(self) -> None:
        self._pairs, self._new = self._pairs[:, :0], []

    def reset(self) -> bool:
        anything, self._landed = self._history.clear() or self._landed, False
        self._forget()
        self._schedule.bring_forward(now=True)
        return anything

    def decrement(self, here: Iterate) -> float:
        scaled = here.gradient * self.manifold.sizes(here.x)
        return float(scaled @ scaled) / (self._change or 1.0)


def _same_curvature(one: Penalty, other: Any) -> bool:
    return other is not None and one.rho == other.rho and one.weights is other.weights
