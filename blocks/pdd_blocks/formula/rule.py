"""The rule for duals and penalty that keeps violation and stationarity in step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array, Penalty
from pdd.engine.penalty import largest
from pdd.engine.policies import InformedRule
from pdd.engine.result import Row
from pdd_blocks.formula.optimality import KktReading
from pdd_blocks.formula.penalties import suitable_rho
from pdd_blocks.lbfgs.space import Values

_WAITS, _EASES = 0.3, 10  # the blocks' lags beyond which the penalty waits, and is eased
_LOOSEST = 1e6  # times the first rho
_KINK_SHRINK = 0.3  # A kink that sharpens faster spoils the curvature that steps have learnt.
_ROUNDING = 1e-14  # a relative residual that no penalty removes
_RELAPSE = 100.0  # times the violation before
_STALE = 100.0  # the factor by which an entry's rho may be off, before its weight is changed
_VIOLATED = 1e-3  # relative
# A dual that still grows by this share, after so many iterations, gets this factor on its rho.
_GROWS, _SETTLING, _ESCALATION = 0.1, 3, 0.1
_LAGGING = 0.03  # of the worst entry's residual
_TIGHT = 1e-3  # of the first rho, from which only the entries that lag get a tighter penalty


@frozen(eq=False)
class Balance(InformedRule):
    """A dual step every time, and a penalty that tightens by `shrink` unless the violation did.

    It eases instead when the blocks lag far behind, since a tight penalty is what slows them. Each
    kink has a penalty of its own and, if the blocks allow weights, so has each entry.
    """

    shrink: float
    first_rho: float
    may_weigh: bool

    @np.errstate(all="ignore")
    def update(
        self, penalty: Penalty, residuals: Mapping[str, Array], rows: Sequence[Row], reading: Any
    ) -> Penalty:
        before, penalty = penalty, penalty.ascend(residuals)
        if not isinstance(reading, KktReading):
            stays = len(rows) > 1 and rows[-1].violation > self.shrink * rows[-2].violation
            return penalty.tighten(self.shrink) if stays else penalty
        sizes, errors = reading.sizes, [row.errors for row in rows if row.errors is not None]
        course = [max([0.0, *(one[name] for name in sizes)]) for one in errors]
        factor = _factor(course, reading.lag, self.shrink)
        binds = any(penalty.duals[name].any() for name in sizes)
        if factor > 1 and not (binds and penalty.rho < _LOOSEST * self.first_rho):
            factor = 1.0
        factors: dict[str, Any] = {}
        for name in reading.errors.keys() - sizes.keys():
            own = [one.get(name, 0.0) for one in errors]
            factors[name] = min(_factor(own, reading.lag, max(self.shrink, _KINK_SHRINK)), 1.0)
        if self.may_weigh:
            factors |= {
                name: factor * self._drift(penalty, name, residuals[name], reading)
                for name in sizes
            }
            if factor < 1 and len(rows) > _SETTLING:
                each = self._selective(penalty, residuals, sizes, factor)
                factors |= {name: factors[name] * (one / factor) for name, one in each.items()}
                factor = min(float(one.min(initial=factor)) for one in each.values())
        # Far from the blocks' minimum, under too tight a penalty, a dual step is mostly error.
        lost = reading.lag > _EASES and reading.optimality > 1
        if lost or any(np.any(own > _STALE) for own in factors.values()):
            penalty = before
        changed = {
            name: penalty.weights.get(name, 1.0) * (factor / own)
            for name, own in factors.items()
            if np.any(own != factor)
        }
        weights = {**penalty.weights, **changed} if changed else penalty.weights
        return Penalty(penalty.rho * factor, penalty.duals, weights)

    def _selective(
        self, penalty: Penalty, residuals: Mapping[str, Array], sizes: Values, factor: float
    ) -> Values:
        """Each entry's factor: a smaller one if it lags and its dual does not settle.

        Where a constraint has no multiplier, as |w|^2 <= 0, the violation follows only a root of
        rho. So tight a penalty on the others would leave only rounding errors in their duals.
        """
        shares = {name: abs(residuals[name]) / size for name, size in sizes.items()}
        gains = {name: abs(residuals[name] * penalty.duals[name]) for name in sizes}
        least_share, least_gain = (_LAGGING * largest(one) for one in (shares, gains))
        usual, factors = factor if penalty.rho > _TIGHT * self.first_rho else 1.0, {}
        for name in sizes:
            lags = (shares[name] > least_share) | (gains[name] > least_gain)
            growth = (residuals[name] / (penalty.rho_of(name) * penalty.duals[name])).real
            grows = (growth > _GROWS) & (penalty.duals[name] != 0)
            factors[name] = np.where(lags, factor * np.where(grows, _ESCALATION, 1.0), usual)
        return factors

    def _drift(self, penalty: Penalty, name: str, residual: Array, reading: KktReading) -> Any:
        """The factor on the rho of entries whose size is far from what it was at the start.

        A constraint such as exp(x) <= 1 can be a million times steeper there than at the end.
        """
        if not reading.change:
            return 1.0
        size = np.maximum(reading.sizes[name], abs(residual))
        slack = penalty.rho_of(name) / suitable_rho(size, reading.change)
        too_weak = (slack > _STALE) & (abs(residual) > _VIOLATED * size)
        intended = min(penalty.rho / self.first_rho, 1.0)
        too_tight = (
            (_STALE * slack < intended) & (penalty.duals[name] != 0) & (reading.lag > _WAITS)
        )
        return np.where(too_weak, 1 / slack, np.where(too_tight, intended / slack, 1.0))


def _factor(errors: Sequence[float], lag: float, shrink: float) -> float:
    """On rho, from the relative residuals so far."""
    if lag > _EASES:
        # After a relapse, a looser penalty would only let the iterate leave again.
        pairs = pairwise(errors)
        relapsed = any(now > _RELAPSE * before > _RELAPSE * _ROUNDING for before, now in pairs)
        return 1.0 if relapsed else 1 / shrink
    if len(errors) < 2 or lag > _WAITS or errors[-1] <= max(shrink * errors[-2], _ROUNDING):
        return 1.0
    return shrink
