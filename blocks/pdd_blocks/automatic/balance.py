"""The rule for duals and penalty that keeps violation and stationarity in step."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Problem
from pdd.arrays import Array
from pdd.engine.penalty import Penalty
from pdd.prototyping.formula.function import Values
from pdd_blocks.automatic.optimality import KktResidual, relative
from pdd_blocks.automatic.scales import suitable_rho

_STALE = 100.0


@frozen(eq=False)
class Balance:
    """A dual step every time, and a penalty that tightens by `shrink` unless the violation did.

    It eases instead, up to `loosest`, when the blocks lag far behind, since a tight penalty is what
    slows them. The engine has just asked `kkt` about this iterate.
    """

    kkt: KktResidual
    shrink: float
    loosest: float
    may_weigh: bool

    def for_problem(self, problem: Problem[Any], name: str) -> "Balance":
        kkt = problem.optimality
        return evolve(self, kkt=kkt) if isinstance(kkt, KktResidual) else self

    @np.errstate(all="ignore")
    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        penalty, (values, change, stationarity) = penalty.ascend(residuals), self.kkt.latest
        if not violations[-1]:
            return penalty
        sizes = self.kkt.part.gauge.sizes(values, probes=4)
        if self.may_weigh and change and (fresh := _refreshed(penalty, residuals, sizes, change)):
            return fresh
        pull = max(abs(penalty.duals[name] * size).max(initial=0) for name, size in sizes.items())
        lag = stationarity / max(1.0, pull / (change or math.inf))
        violation = relative(residuals, sizes)
        if lag > 100 * violation:
            # After a relapse, a looser penalty would only let the iterate leave again.
            relapsed = any(now > 100 * before > 0 for before, now in pairwise(violations))
            eases = penalty.rho < self.loosest and not relapsed
            return penalty.tighten(1 / self.shrink) if eases else penalty
        # No penalty removes a violation that is only rounding.
        if len(violations) < 2 or lag > 10 * violation or violation < 1e-14:
            return penalty
        before, now = violations[-2:]
        if now <= self.shrink * before:
            return penalty
        return penalty.tighten(self.shrink**2 if now > 0.9 * before else self.shrink)


def _refreshed(
    penalty: Penalty, residuals: Mapping[str, Array], sizes: Values, change: float
) -> Penalty | None:
    """More weight for violated entries whose penalty is far too weak here, if there are any.

    A constraint such as exp(x) <= 1 can be a million times steeper at the start than at the end.
    """
    weights = {}
    for name, size in sizes.items():
        slack = penalty.rho_of(name) / suitable_rho(size, change)
        if (stale := (slack > _STALE) & (abs(residuals[name]) > 1e-3 * size)).any():
            weights[name] = penalty.weights.get(name, 1.0) * np.where(stale, slack, 1.0)
    return Penalty(penalty.rho, penalty.duals, {**penalty.weights, **weights}) if weights else None
