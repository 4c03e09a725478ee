"""Solvers that lower a quadratic on a set by projections."""

from typing import Any

import numpy as np

from pdd import Array, Block, Penalty
from pdd_blocks.algebra import squared_norm
from pdd_blocks.formula.subproblem import Subproblem
from pdd_blocks.phases.entries import Entries
from pdd_blocks.phases.quadratic import best_entries

_MAJORIZATIONS = 10


def coordinate_descent(sub: Subproblem) -> Block[Any]:
    """Each entry in turn takes its best value. Entries that do not interact move together."""
    sub.require(sub.groups, "a quadratic on an entrywise set, whose entries interact in few groups")
    entries = Entries(sub.where, sub.groups[0].shape)

    def block(state: Any, penalty: Penalty) -> Array:
        x, gradient, hessian = sub.expansion(state, penalty)
        for group in sub.groups:
            curvature = hessian(group.astype(x.dtype)).real
            best = best_entries(entries, x, curvature, curvature * x - gradient, group)
            if (best != x).any() and group is not sub.groups[-1]:
                gradient = gradient + hessian(best - x)
            x = best
        return x

    return block


def majorize(sub: Subproblem) -> Block[Any]:
    """All entries at once, on a bound whose curvature grows until it holds."""
    sub.require(sub.quadratic and sub.entrywise, "a quadratic on an entrywise set")

    def block(state: Any, penalty: Penalty) -> Array:
        x, gradient, hessian = sub.expansion(state, penalty)
        if not gradient.any():
            return x
        bound = np.sqrt(squared_norm(hessian(gradient)) / squared_norm(gradient))
        for _ in range(_MAJORIZATIONS):
            target = sub.nearest(x - gradient / bound, 1 / bound)
            if not (step := target - x).any():
                break
            change = hessian(step)
            if (curvature := np.vdot(step, change).real / squared_norm(step)) <= bound:
                x, gradient = target, gradient + change
            else:
                bound = 1.5 * curvature
        return x

    return block
