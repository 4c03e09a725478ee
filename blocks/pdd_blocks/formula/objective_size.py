"""How large a formula's objective is around a point, and the gradient that counts as one."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdd import Penalty, RealArray
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd.prototyping.formula.formula import Formula
from pdd.prototyping.formula.kinks import Kink, Simplex
from pdd_blocks.lbfgs.space import Space, Values

# A long step sees past a flat spot, but an exponential would blow it out of proportion: it may show
# at most so many times what a short one does.
_SHORT, _LONG, _MOST_GROWTH = 1e-4, 0.1, 100
_UNFELT = 1e-10  # of the mean change, which is rounding


class ObjectiveSize(NamedTuple):
    """How much the objective changes over a long step in one entry, and its steepest slope.

    At a kink the pieces' slopes cancel, so both count those too. `change` leaves out a few steep
    entries, which must not loosen a tolerance. `mean` has them all, for a first penalty that holds.
    """

    change: float
    slope: float
    mean: float = 0.0

    def gradient_units(self, sizes: RealArray) -> RealArray:
        """The gradient that counts as one in entries of these sizes.

        It is the usual max(1, slope), or less if the objective changes by less over a long step.
        """
        return np.asarray(np.minimum(max(1.0, self.slope), (self.change or 1.0) / sizes))


def objective_size(
    formula: Formula, space: Space, x: RealArray, step: RealArray, penalty: Penalty | None
) -> ObjectiveSize:
    """By slope and curvature. `step` has each entry's size, with a random sign."""
    function, values, sizes, root = formula.objective, space.unpack(x), abs(step), math.sqrt(x.size)
    here = function.linearized(values, penalty)
    one, cost = np.ones(here.value.shape), abs(formula.cost(values))
    gradient, weights = space.pack(here.vjp(one)), here.kink_weights(one)
    value = abs(here.value.item()) + cost

    def over(share: float) -> tuple[RealArray, float]:
        """The typical and the mean change of the smooth part, and that of the kinks' pieces."""
        try:
            there = function.afresh(space.unpack(x + share / root * step), penalty)
            bend = space.pack(there.with_multipliers(here).vjp(one)) - gradient
        except OUTSIDE_DOMAIN:
            return np.full(2, np.nan), 0.0
        each = sizes * (abs(gradient) + abs(bend) * (root / share))
        return _typical(each, value), _pieces(here.kinks, there.kinks, weights) / share

    (near, pieces), (far, _) = over(_SHORT), over(_LONG)
    both = np.where(np.isfinite(far), np.minimum(far, np.fmax(_MOST_GROWTH * near, value)), near)
    change, mean = np.where(np.isfinite(both), both + pieces + cost / root, value).tolist()
    return ObjectiveSize(change, max(abs(gradient).max(), pieces / sizes.max()), mean)


def _typical(changes: RealArray, value: float) -> RealArray:
    """Their root mean square, twice: reduced where a few steep entries inflate it, and plain."""
    typical = mean = float(np.linalg.norm(changes)) / math.sqrt(changes.size)
    if value < mean < math.inf:
        felt = np.sort(changes[changes > _UNFELT * mean])
        typical = min(mean, max(value, float(felt[felt.size // 4])))
    return np.array([typical, mean])


def _pieces(here: Mapping[str, Kink], there: Mapping[str, Kink], weights: Values) -> float:
    """The norm of the weighted changes of the kinks' arguments, among the pieces that count."""
    total = 0.0
    for name, (dual_set, z, u) in here.items():
        if name in there and np.shape(moved := there[name].argument) == np.shape(z):
            each = np.size(weights[name]) / np.size(z)
            shares = u if isinstance(dual_set, Simplex) else each * dual_set.tied(u)
            total += np.nansum(shares * abs(weights[name] * (moved - z)) ** 2)
    return math.sqrt(total)
