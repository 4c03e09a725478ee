"""The rule for duals and penalty that keeps violation and stationarity in step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array, Penalty
from pdd.engine.penalty import peak
from pdd.engine.policies import InformedRule
from pdd.engine.result import Row
from pdd_blocks.formula.optimality import KktReading
from pdd_blocks.formula.scaling import suitable_rho, P

_STALE = 100.0  # times the suitable rho, beyond which a violated entry gets more weight
# The ratios of stationarity to violation beyond which the penalty waits, and eases.
_WAITS, _EASES = P("WAIT",10), P("EASE",100)
_ROUNDING = 1e-14  # a relative violation that no penalty removes
_KS=P("KS",0.3)


@frozen(eq=False)
class Balance(InformedRule):
    """A dual step every time, and a penalty that tightens by `shrink` unless the violation did.

    It eases instead, up to `loosest`, when the blocks lag far behind, since a tight penalty is what
    slows them. Each kink has a penalty of its own.
    """

    shrink: float
    loosest: float
    may_weigh: bool

    @np.errstate(all="ignore")
    def update(
        self, penalty: Penalty, residuals: Mapping[str, Array], rows: Sequence[Row], reading: Any
    ) -> Penalty:
        penalty = penalty.ascend(residuals)
        if not isinstance(reading, KktReading):
            stays = len(rows) > 1 and rows[-1].violation > self.shrink * rows[-2].violation
            return penalty.tighten(self.shrink) if stays else penalty
        sizes, change = reading.sizes, reading.change
        if self.may_weigh and change and (fresh := _reweighted(penalty, residuals, reading)):
            return fresh
        force = max([0.0, *(peak(penalty.duals[name] * size) for name, size in sizes.items())])
        lag = reading.stationarity / max(1.0, force / (change or math.inf))
        course = [max([0.0, *(row.errors[name] for name in sizes)]) for row in rows if row.errors]
        factor = self._factor(course, lag, self.shrink) if sizes else 1.0
        factor = min(factor, 1.0) if penalty.rho >= self.loosest else factor
        weights = {}
        for name in reading.errors.keys() - sizes.keys():
            course = [row.errors.get(name, 0.0) for row in rows if row.errors]
            own = min(self._factor(course, lag, max(self.shrink, _KS)), 1.0)
            if own != factor:
                weights[name] = penalty.weights[name] * (factor / own)
        weighted = {**penalty.weights, **weights} if weights else penalty.weights
        return Penalty(penalty.rho * factor, penalty.duals, weighted)

    @staticmethod
    def _factor(errors: Sequence[float], lag: float, shrink: float) -> float:
        """On rho, from the relative residuals so far and the last error in stationarity."""
        if errors[-1] < _ROUNDING:
            return 1.0
        if lag > _EASES * errors[-1]:
            # After a relapse, a looser penalty would only let the iterate leave again.
            relapsed = any(now > 100 * before > 0 for before, now in pairwise(errors))
            return 1.0 if relapsed else 1 / shrink
        if len(errors) < 2 or lag > _WAITS * errors[-1] or errors[-1] <= shrink * errors[-2]:
            return 1.0
        return shrink**2 if errors[-1] > 0.9 * errors[-2] and shrink != _KS else shrink


def _reweighted(
    penalty: Penalty, residuals: Mapping[str, Array], reading: KktReading
) -> Penalty | None:
    """More weight for violated entries whose penalty is far too weak here, if there are any.

    A constraint such as exp(x) <= 1 can be a million times steeper at the start than at the end.
    """
    weights = {}
    for name, slope in reading.sizes.items():
        size = np.maximum(slope, abs(residuals[name]))
        slack = penalty.rho_of(name) / suitable_rho(size, reading.change)
        if (stale := (slack > _STALE) & (abs(residuals[name]) > 1e-3 * size)).any():
            weights[name] = penalty.weights.get(name, 1.0) * np.where(stale, slack, 1.0)
    return Penalty(penalty.rho, penalty.duals, {**penalty.weights, **weights}) if weights else None
