"""The built-in goals. Each says what it needs of a search, so the search knows none by name."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from pdd import Array
from pdd_precoding.goals.link import Metrics, Term

_NO_RATE = 1e-12  # keeps the logarithm of a rate of zero finite
_MOST_BITS = 60  # a stream, where a water level would overflow
_COMMON_RATES = np.geomspace(1e-3, 200, 60)  # in bit/s/Hz, among which max-min's is guessed


class IsolatedLinks(NamedTuple):
    """The users as if none heard another: each has so many `streams`, at this `noise` over gain."""

    noise: Array
    streams: Array

    def water_levels(self, rates: Array) -> Array:
        """The weights under which water-filling would give the users these rates."""
        snrs = np.exp2(np.minimum(rates / self.streams, _MOST_BITS))
        return np.asarray(snrs * self.noise * (rates > 0))

    def power(self, levels: Array) -> float:
        """The share of the budget that fills them to these levels."""
        return float((levels - self.noise).clip(0) @ self.streams)


class Goal(ABC):
    """What a design is for. `weights` are the users' own, with zero for those out of reach.

    Attributes:
        is_linear: it is the weighted sum of the rates.
        rises_with_rates: only the rates and the power count, and more rate is always better.
        spends_all: more power always helps.
        lowers_power: it wants no more power than its limits need.
        is_fair: every user with a weight must be served.
        has_level: it has a variable of its own, `Metrics.level`.
    """

    rises_with_rates = spends_all = True
    is_linear = lowers_power = is_fair = has_level = False

    @property
    def functions(self) -> list[Any]:
        """The caller's own among its parts."""
        return []

    @abstractmethod
    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        """What the search lowers, as a `Term`."""

    def constraints(self, weights: Array) -> dict[str, Term]:
        return {}

    def value(self, weights: Array, at: Metrics) -> float:
        """What a design is judged by: the higher, the better."""
        return -float(self.cost(weights, at)[0])

    def unit(self, weight: float, power: float) -> float:
        """The caller's value of 1, if the caller's mean weight and budget are these."""
        return weight

    def initial_weights(self, weights: Array, floors: Array, links: IsolatedLinks) -> Array:
        """Those under which the design for the sum rate comes near to this goal's."""
        least = np.maximum(floors, self.is_fair * (weights > 0) * links.streams)
        level = (1 + links.noise.min() * links.streams.sum()) / (weights @ links.streams)
        return np.asarray(np.maximum(weights * level, links.water_levels(least)))

    def initial_multipliers(self, weights: Array, initial: Array, slope: float) -> dict[str, Array]:
        """On each user's rate, by constraint, at about their final size.

        `slope` is the power that a unit more of the sum rate with the `initial` weights costs.
        """
        return {}


class SumRate(Goal):
    """The weighted sum of the rates."""

    is_linear = True

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        return -float(weights @ at.rates), lambda share: {"rates": -share * weights}


class ProportionalFair(Goal):
    """The weighted sum of the rates' logarithms."""

    is_fair = True

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        rates = np.maximum(at.rates, 0) + _NO_RATE
        return -float(weights @ np.log(rates)), lambda share: {"rates": -share * weights / rates}


class MaxMin(Goal):
    """The least rate, each divided by its user's weight: the highest level below all of those."""

    has_level = is_fair = True

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        return -at.level, lambda share: {"level": -share}

    def constraints(self, weights: Array) -> dict[str, Term]:
        def below_each_rate(at: Metrics) -> tuple[Any, Any]:
            gaps = np.where(weights > 0, at.level * weights - at.rates, -1.0)
            return gaps, lambda y: {"rates": -y * (weights > 0), "level": y @ weights}

        return {"fairness": below_each_rate}

    def value(self, weights: Array, at: Metrics) -> float:
        return float((at.rates[weights > 0] / weights[weights > 0]).min())

    def unit(self, weight: float, power: float) -> float:
        return 1 / weight

    def initial_weights(self, weights: Array, floors: Array, links: IsolatedLinks) -> Array:
        each = links.water_levels(np.maximum(np.outer(_COMMON_RATES, weights), floors))
        within = [levels for levels in each if links.power(levels) <= 1]
        return np.asarray(within[-1] if within else links.water_levels(weights))

    def initial_multipliers(self, weights: Array, initial: Array, slope: float) -> dict[str, Array]:
        return {"fairness": initial / (initial @ weights or 1.0)}


class LeastPower(Goal):
    """The least power that keeps the limits."""

    spends_all, lowers_power = False, True

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        return (power := math.exp(at.log_power)), lambda share: {"log_power": share * power}

    def unit(self, weight: float, power: float) -> float:
        return power

    def initial_weights(self, weights: Array, floors: Array, links: IsolatedLinks) -> Array:
        if floors.any():
            return links.water_levels(floors)
        return super().initial_weights(weights, floors, links)

    def initial_multipliers(self, weights: Array, initial: Array, slope: float) -> dict[str, Array]:
        return {"min_rate": slope * initial}


@frozen(eq=False)
class Nearest(Goal):
    """The least sum of squared shortfalls from these floors, each as a share of its floor."""

    floors: Array

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        units = np.where(self.floors > 0, self.floors, 1)
        short = np.maximum(self.floors - at.rates, 0) / units
        return float(short @ short), lambda share: {"rates": -2 * share * short / units}
