"""The built-in goals. Each rises with the rates, so the dual uplink serves it."""

import math
from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array
from pdd_precoding.goals.link import Metrics, Term

_NO_RATE = 1e-12


@frozen
class Goal:
    """The weighted sum rate, and what other goals change of it.

    `weights` are the users' own, with zero for those whom no design can reach.
    """

    # Whether more power always helps; whether only rates and power count, and more rate is better.
    spends_all = True
    rises_with_rates = True
    has_level = is_fair = False

    @property
    def functions(self) -> list[Any]:
        """The user's own among its parts."""
        return []

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        """What the search lowers, as a `Term`."""
        return -float(weights @ at.rates), lambda share: {"rates": -share * weights}

    def value(self, weights: Array, at: Metrics) -> float:
        """What a design is judged by: the higher, the better."""
        return -float(self.cost(weights, at)[0])

    def reported(self, value: float, weights: Array, rates: Array, power: float) -> float:
        """That `value` as the caller knows it, from the caller's weights and power."""
        return self.value(weights, Metrics(rates, None, 0.0))

    def constraints(self, weights: Array) -> dict[str, Term]:
        return {}


class ProportionalFair(Goal):
    """The weighted sum of the rates' logarithms."""

    is_fair = True

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        rates = np.maximum(at.rates, 0) + _NO_RATE
        return -float(weights @ np.log(rates)), lambda share: {"rates": -share * weights / rates}


class MaxMin(Goal):
    """The least rate, each divided by its user's weight."""

    has_level = is_fair = True

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        return -at.level, lambda share: {"level": -share}

    def value(self, weights: Array, at: Metrics) -> float:
        return float((at.rates[weights > 0] / weights[weights > 0]).min())

    def constraints(self, weights: Array) -> dict[str, Term]:
        def below_each_rate(at: Metrics) -> tuple[Any, Any]:
            gaps = np.where(weights > 0, at.level * weights - at.rates, -1.0)
            return gaps, lambda y: {"rates": -y * (weights > 0), "level": y @ weights}

        return {"fairness": below_each_rate}


class LeastPower(Goal):
    """The least power that meets `min_rate`."""

    spends_all = False

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        return (power := math.exp(at.spent)), lambda share: {"spent": share * power}

    def reported(self, value: float, weights: Array, rates: Array, power: float) -> float:
        return -power


@frozen(eq=False)
class Nearest(Goal):
    """The least sum of squared shortfalls from these floors, each as a share of its floor."""

    floors: Array

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        units = np.where(self.floors > 0, self.floors, 1)
        short = np.maximum(self.floors - at.rates, 0) / units
        return float(short @ short), lambda share: {"rates": -2 * share * short / units}
