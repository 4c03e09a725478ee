"""A goal together with its limits, in the system's units."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from pdd import Array
from pdd_precoding.goals.builtin import Goal, Nearest, SumRate
from pdd_precoding.goals.link import Metrics, Term

SLACK = 1e-6
"""How far a rate may fall below its floor, in bit/s/Hz, and a `below_zero` function exceed 0."""

MARGIN = 2e-7
"""The search aims this far inside those, in units of their size, so that it need not be exact."""

_BEYOND = 1 + 1e-4  # A squared shortfall nears zero slowly, so it is measured from a little higher.


@frozen(eq=False, kw_only=True)
class Objective:
    """`floors` are in bit/s/Hz, and `antenna_limits` are shares of the power budget."""

    goal: Goal = field(factory=SumRate)
    floors: Array | None = None
    antenna_limits: Array | None = None
    functions: Mapping[str, Term] = field(factory=dict)

    @property
    def is_sum_rate(self) -> bool:
        return self.goal.is_linear and self.floors is None and self.by_rates

    @property
    def by_rates(self) -> bool:
        """Whether only the rates and the power count, and more rate is always better."""
        return self.goal.rises_with_rates and self.antenna_limits is None and not self.functions

    @property
    def spends_all(self) -> bool:
        return self.goal.spends_all and self.by_rates

    @property
    def in_rates(self) -> Objective:
        """The part of it that goes `by_rates`: its best design is a good start."""
        goal = self.goal if self.goal.rises_with_rates else SumRate()
        return Objective(goal=goal, floors=self.floors)

    @property
    def relaxed(self) -> Objective | None:
        """With fewer limits: first with only the floors, then with none. None if it needs all."""
        if self.antenna_limits is not None:
            return evolve(self, antenna_limits=None)
        if self.functions and not (self.goal.lowers_power and self.floors is None):
            return evolve(self, functions={})
        return None if self.floors is None or self.goal.lowers_power else evolve(self, floors=None)

    @property
    def nearest(self) -> Objective:
        """To come as near to the floors as the other limits allow."""
        assert self.floors is not None
        return evolve(self, goal=Nearest(self.floors * _BEYOND), floors=None)

    def needs(self, weights: Array) -> Array:
        """Which users must be served."""
        return np.asarray(
            (weights > 0) & self.goal.is_fair | (self.floors is not None and self.floors > 0)
        )

    def constraints(self, weights: Array) -> dict[str, Term]:
        """What the search keeps at most zero, beside the limits on power."""
        terms = self.goal.constraints(weights)
        terms |= {name: partial(_with_margin, term) for name, term in self.functions.items()}
        if self.floors is not None:
            terms["min_rate"] = self._shortfalls
        return terms

    def duals(self, on_rates: dict[str, Array]) -> dict[str, Array]:
        """Multipliers on the rates, as those of these constraints."""
        if self.floors is None or "min_rate" not in on_rates:
            return on_rates
        return on_rates | {"min_rate": on_rates["min_rate"] * np.minimum(self.floors, 1)}

    def shortfall(self, rates: Array) -> float:
        """The largest share of a floor that is missing."""
        if self.floors is None:
            return 0.0
        missing = (self.floors - SLACK - rates) / np.maximum(self.floors, SLACK)
        return float(missing.max(initial=0))

    def violation(self, at: Metrics) -> float:
        """The root of the summed squares of what is missed: of floors, as shares of them."""
        if self.floors is None and not self.functions:
            return 0.0
        errors = np.concatenate([[0.0], *(np.ravel(f(at)[0]) for f in self.functions.values())])
        floors = np.zeros_like(at.rates) if self.floors is None else self.floors
        gaps = np.where(floors > 0, floors - at.rates, 0)
        if not np.isfinite(worst := np.max([*errors, *gaps])):
            return np.inf
        missed = np.maximum([*errors, *gaps / np.maximum(floors, SLACK)], 0)
        return float(np.linalg.norm(missed)) if worst > 0.9 * SLACK else 0.0

    def _shortfalls(self, at: Metrics) -> tuple[Array, Any]:
        assert self.floors is not None
        units = np.where(self.floors > 0, np.minimum(self.floors, 1), 1)
        gaps = np.where(self.floors > 0, (self.floors - at.rates) / units + MARGIN, -1.0)
        return gaps, lambda weights: {"rates": -weights / units}


def _with_margin(term: Term, at: Metrics) -> tuple[Array, Any]:
    values, slopes = term(at)
    return values + MARGIN, slopes
