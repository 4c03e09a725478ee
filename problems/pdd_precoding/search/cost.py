"""A goal and its limits as one smooth function with constraints, and as the judge of a design."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from pdd import Array, Penalty
from pdd_blocks import Box, Subspace, squared_norm
from pdd_blocks.compiled import dense
from pdd_precoding.goals.link import Metrics, Slopes
from pdd_precoding.model.system import System
from pdd_precoding.rates.downlink import Downlink, Vjp
from pdd_precoding.rates.uplink import Uplink, WeightedUplink
from pdd_precoding.rates.uplink_kernel import PHASE_NOISE
from pdd_precoding.search.variables import Analog, Values

LEAST_LOG_POWER = -200.0
_MOST_LOWERING, _LOWERING_PRECISION = -10.0, 1e-4  # in the logarithm of the power
# Phase noise understates the precoder, which is safe only where more rate is always better. A
# caller's goal gets this much: it keeps V_RF's columns apart, and moves limits within their margin.
_ROUNDING_NOISE = 1e-15


def link_for(system: System, hybrid: bool) -> Downlink | Uplink:
    """The quickest way to write the rates that serves the system's goal and limits."""
    aim = system.aim
    if not aim.by_rates:
        return Downlink(system, 0.0 if aim.goal.rises_with_rates else _ROUNDING_NOISE)
    if system.extras & {"samples", "stations"}:  # These have no dual uplink in closed form.
        return Downlink(system, PHASE_NOISE)
    if aim.is_sum_rate and not (hybrid and system.delay_lines):
        return WeightedUplink(system, hybrid)
    return Uplink(system)


class Cost:
    """What the search lowers. The sum rate counts in nats, summed over subcarriers.

    Attributes:
        like: an example of each variable. They are `baseband`, the analog ones, the `log_power` of
            each station unless all power is spent, and a goal's own `level`.
        free: the entries of the baseband variable that a station may use.
        unit: the cost of 1 in the goal's value.
        on_vector: the link's own, if it gives the cost and its gradient in one pass.
    """

    def __init__(self, system: System, ends: Collection[str], link: Any = None) -> None:
        self.system, self.goal, self.analog = system, system.aim.goal, Analog(system, ends)
        self.link: Downlink | Uplink = link or link_for(system, bool(ends))
        self.on_vector, self._exact = getattr(self.link, "on_vector", None), Downlink(system)
        self.unit = math.log(2) * system.subcarriers if self.goal.is_linear else 1.0
        self.weights = system.counted_weights * self.unit
        self.constraints = system.aim.constraints(self.weights) | system.power.constraints
        self._functions: list[Any] = [*self.goal.functions, *system.aim.functions.values()]
        self._full_power = np.zeros(system.stations.axis)
        rows = system.tx_rf if "v_rf" in ends else system.tx
        shape = self.link.shape(rows, system.rx_rf if "u_rf" in ends else system.rx)
        self.like = {"baseband": np.ones(shape, complex), **self.analog.like}
        self.sets = dict(self.analog.sets)
        if not system.spends_all:
            self.like["log_power"] = self._full_power
            self.sets["log_power"] = Box(LEAST_LOG_POWER, 0)
        if self.goal.has_level:
            self.like["level"] = np.zeros(())
        self.free = np.array(True)
        if system.stations.axis:
            self.free = system.columns & ("v_rf" in ends or system.stations.rows(system.tx))
            self.sets["baseband"] = Subspace(self.free)

    def log_power(self, values: Values) -> Array:
        return values.get("log_power", self._full_power)

    def metrics(self, values: Values, penalty: Penalty | None = None) -> tuple[Metrics, Vjp]:
        v, u = self.analog.matrices(values)
        at, vjp = self.link(v, u, dense(values["baseband"]), self.log_power(values))
        return Metrics(*at[:3], float(values.get("level", 0)), penalty), vjp

    def __call__(self, **values: Array) -> tuple[float, Any, Values]:
        return self.smoothed(values, None)

    def first_penalty(self, values: Values) -> Penalty:
        """The duals and weights of the kinks in the caller's functions."""
        duals, weights = dict[str, Array](), dict[str, Array]()
        for function in self._functions:
            own = function.first_penalty(self.metrics(values)[0])
            duals, weights = duals | own.duals, weights | own.weights
        return Penalty(1.0, duals, weights)

    def smoothed(self, values: Values, penalty: Penalty | None) -> tuple[float, Any, Values]:
        """The cost, its gradient, and the constraints with the residuals of the kinks."""
        at, vjp = self.metrics(values, penalty)
        cost, slopes = self.goal.cost(self.weights, at)
        terms = {name: term(at) for name, term in self.constraints.items()}

        def gradient(share: float, duals: Values | None = None) -> Values:
            parts = [terms[name][1](y) for name, y in (duals or {}).items() if y.any()]
            total = self._summed([slopes(share), *parts] if share else parts)
            by_v, by_u, by_baseband, by_log_power = vjp(total)
            rest = {"baseband": by_baseband, "log_power": by_log_power, "level": total["level"]}
            return self.analog.gradients(values, by_v, by_u) | rest

        outputs = {name: pair[0] for name, pair in terms.items()}
        for function in self._functions if penalty else ():
            outputs |= function.residuals(at)
        return cost, gradient, outputs

    def _summed(self, parts: list[Slopes]) -> Slopes:
        total: Slopes = {"rates": np.zeros(self.system.users), "level": 0.0}
        for part in parts:
            for name, slope in part.items():
                total[name] = total[name] + slope if name in total else slope
        return total

    def sensitivity(self, values: Values) -> float:
        """Errors act as lost power, so this is how the goal's parts move with its logarithm."""
        if isinstance(self.link, WeightedUplink):
            return self.link.sensitivity(*self.analog.matrices(values), values["baseband"]) or 1.0
        at, vjp = self.metrics(values)
        slopes = self._summed([self.goal.cost(self.weights, at)[1](1.0)])
        by_level = abs(slopes["level"]) * (self.weights > 0) / self.weights.sum()
        by_rates = abs(vjp({"rates": abs(slopes["rates"]) + by_level})[3]).sum()
        by_x = math.sqrt(squared_norm(slopes["x"]) * squared_norm(at.x)) if "x" in slopes else 0.0
        return float(by_rates + abs(slopes.get("log_power", 0.0)) + by_x) or 1.0

    def v_bb(self, values: Values) -> Array:
        """The digital precoder of these values, up to its scale."""
        v, u = self.analog.matrices(values)
        return self.link.v_bb(v, u, dense(values["baseband"]), self.log_power(values))

    def judged(self, values: Values, v_bb: Array) -> tuple[Metrics, Array]:
        """The exact metrics and V_BB as it is sent, once each station is within all its limits."""
        (v, u), log_power = self.analog.matrices(values), self.log_power(values)
        at, sent = self._exact.sent(v, u, v_bb, log_power)
        if self.system.power.constraints and (loads := self.system.power.loads(at.x)).max() > 1:
            log_power = log_power - np.log(np.maximum(loads, 1)) - 1e-14
            at, sent = self._exact.sent(v, u, v_bb, log_power)

        def holds(change: float) -> bool:
            return not self.system.aim.violation(
                self._exact.sent(v, u, v_bb, log_power + change)[0]
            )

        # Less power also keeps most of a caller's limits on X.
        if self.system.aim.functions and not holds(0.0) and holds(_MOST_LOWERING):
            change = bisected(holds, _MOST_LOWERING, 0.0, _LOWERING_PRECISION)
            return self._exact.sent(v, u, v_bb, log_power + change)
        return at, sent


def bisected(holds: Callable[[float], bool], good: float, bad: float, precision: float) -> float:
    """The number nearest to `bad`, from `good`, that still `holds`."""
    while abs(good - bad) > precision:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
