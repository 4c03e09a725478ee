"""An aim as one smooth function with constraints, and as the judge of a design."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array, Penalty
from pdd_blocks import Box, squared_norm
from pdd_blocks.compiled import dense
from pdd_precoding.goals.builtin import LeastPower
from pdd_precoding.goals.link import Metrics, Slopes
from pdd_precoding.goals.objective import Aim
from pdd_precoding.methods.digital_starts import strongest_modes
from pdd_precoding.model.system import System, by_user
from pdd_precoding.pursuit.sides import Downlink, DualUplink, Pull
from pdd_precoding.pursuit.variables import Analog, Values
from pdd_precoding.rates.uplink_kernel import PHASE_NOISE

_LEAST_SPENT = -200.0
# Phase noise understates the precoder, which is safe only where more rate is always better. A
# caller's goal gets this much: it keeps V_RF's columns apart, and moves limits within their margin.
_ROUNDING_NOISE = 1e-15


class Objective:
    """Its variables are the analog ones, the side's `own`, and any of `spent` and `level`."""

    def __init__(self, system: System, aim: Aim, digital: bool, downlink: bool = False) -> None:
        self.system, self.aim, self.analog = system, aim, Analog(system, digital)
        self.exact = Downlink(system)
        noise = 0.0 if aim.goal.rises_with_rates else _ROUNDING_NOISE
        self.side: Downlink | DualUplink = Downlink(system, noise)
        if aim.by_rates and not downlink:
            sampled = system.samples is not None
            self.side = Downlink(system, PHASE_NOISE) if sampled else DualUplink(system)
        # A user whom nothing reaches must not hold a fair goal at zero.
        served = system.weights * system.h.any((0, 2, 3)) * system.sent.any(1)
        self.weights = served if served.any() else system.weights
        self.constraints = aim.constraints(self.weights)
        self._functions: list[Any] = [*aim.goal.functions, *aim.functions.values()]
        self.sets = {**self.analog.sets, "spent": Box(_LEAST_SPENT, 0)}

    def figures(
        self, values: Values, penalty: Penalty | None = None
    ) -> tuple[Metrics, Pull, Array]:
        v, u = self.analog.matrices(values)
        at, pull = self.side(v, u, dense(values["own"]), float(values["spent"]))
        return at._replace(level=float(values.get("level", 0)), penalty=penalty), pull, v

    def __call__(self, **values: Array) -> tuple[float, Any, Values]:
        return self.smoothed(values, None)

    def first_penalty(self, values: Values) -> Penalty:
        """The duals and weights of the kinks in the user's functions."""
        duals, weights = dict[str, Array](), dict[str, Array]()
        for function in self._functions:
            own = function.first_penalty(self.figures(values)[0])
            duals, weights = duals | own.duals, weights | own.weights
        return Penalty(1.0, duals, weights)

    def smoothed(self, values: Values, penalty: Penalty | None) -> tuple[float, Any, Values]:
        """The cost, its gradient, and the constraints with the residuals of the kinks."""
        at, pull, v = self.figures(values, penalty)
        cost, slopes = self.aim.goal.cost(self.weights, at)
        terms = {name: term(at) for name, term in self.constraints.items()}

        def gradient(share: float, duals: Values | None = None) -> Values:
            parts = [terms[name][1](y) for name, y in (duals or {}).items() if y.any()]
            total = self._summed([slopes(share), *parts] if share else parts)
            by_v, by_u, by_own, by_spent = pull(total)
            rest = {"own": by_own, "spent": by_spent + total["spent"], "level": total["level"]}
            return self.analog.pulled(values, v, by_v, by_u) | rest

        outputs = {name: pair[0] for name, pair in terms.items()}
        for function in self._functions if penalty else ():
            outputs |= function.residuals(at)
        return cost, gradient, outputs

    def _summed(self, parts: list[Slopes]) -> Slopes:
        total: Slopes = {"rates": np.zeros(self.system.users), "spent": 0.0, "level": 0.0}
        for part in parts:
            for name, slope in part.items():
                total[name] = total.get(name, 0.0) + slope
        return total

    def sensitivity(self, values: Values) -> float:
        """Errors act as lost power, so this is how the goal's parts move with its logarithm."""
        at, pull, _ = self.figures(values)
        slopes = self._summed([self.aim.goal.cost(self.weights, at)[1](1.0)])
        weights = (
            abs(slopes["rates"]) + abs(slopes["level"]) * (self.weights > 0) / self.weights.sum()
        )
        by_x = math.sqrt(squared_norm(slopes["x"]) * squared_norm(at.x)) if "x" in slopes else 0.0
        return abs(pull({"rates": weights})[3]) + abs(slopes["spent"]) + by_x or 1.0

    def leanings(self, spent: float) -> Array:
        """Weights under which the sum rate's design comes near to this aim's, at this power.

        They are the water levels that would give each user its due if streams did not interfere.
        """
        system, aim, streams = self.system, self.aim, np.maximum(self.system.sent.sum(1), 1)
        floors = np.zeros(system.users) if aim.floors is None else aim.floors
        inverse = 1 / np.where(self._gains > 0, self._gains * math.exp(spent), np.inf)

        def levels(rates: Array) -> Array:
            return np.asarray(np.exp2(np.minimum(rates / streams, 60)) * inverse * (rates > 0))

        if aim.goal.has_level:
            due = (
                np.maximum(share * self.weights, floors) for share in np.geomspace(1e-3, 200, 60)
            )
            within = [one for one in map(levels, due) if (one - inverse).clip(0) @ streams <= 1]
            weights = within[-1] if within else levels(self.weights)
        elif isinstance(aim.goal, LeastPower) and floors.any():
            weights = levels(floors)
        else:
            least = np.maximum(floors, aim.goal.is_fair * (self.weights > 0) * streams)
            level = (1 + inverse.min() * streams.sum()) / (self.weights @ streams)
            weights = np.maximum(self.weights * level, levels(least))
        return np.asarray(weights / weights.mean()) if weights.any() else self.weights

    @cached_property
    def _gains(self) -> Array:
        """Of each user's strongest modes, as a geometric mean."""
        gains = strongest_modes(
            evolve(self.system, h=self.system.h[:: 1 + len(self.system.h) // 8])
        )[1]
        logs = np.log(np.maximum(gains, 1e-2 * gains[..., :1] + 1e-300)).mean((0, 2))
        return np.asarray(np.exp(logs) * gains.any((0, 2)))

    def first_duals(self, values: Values) -> Values:
        """Multipliers of about their final size. From zero, a weak user would be given up."""
        at, pull, _ = self.figures(values)
        duals = {name: np.zeros(np.shape(term(at)[0])) for name, term in self.constraints.items()}
        shares = self.leanings(at.spent)
        if self.aim.goal.has_level:
            duals["fairness"] = shares / (shares @ self.weights or 1.0)
        if isinstance(self.aim.goal, LeastPower) and "min_rate" in duals:
            each = shares * np.minimum(self.aim.floors, 1)  # type: ignore[arg-type]
            duals["min_rate"] = (
                math.exp(at.spent)
                * each
                / (-pull(self.constraints["min_rate"](at)[1](each))[3] or 1.0)
            )
        return duals

    def user_norms(self, own: Array) -> Array:
        """For each entry of the side's variable, its user's norm: users differ widely."""
        users, downlink = self.system.users, isinstance(self.side, Downlink)
        each = by_user(own, users) if downlink else own
        squares = (abs(each) ** 2).sum((0, 2, 3))
        norms = np.sqrt(users * squares + 1e-3 * squares.sum())
        return np.asarray(norms.repeat(self.system.streams) if downlink else norms[:, None, None])

    def judged(self, v: Array, u: Array, v_bb: Array, spent: float) -> Metrics:
        """The exact figures, with the power lowered until every antenna is within its limit."""
        at = self.exact(v, u, v_bb, spent)[0]
        if self.aim.antenna_limits is not None and (load := self.aim.loads(at.x).max()) > 1:
            at = self.exact(v, u, v_bb, spent - math.log(load) - 1e-14)[0]
        return at

    def best_power(self, v: Array, u: Array, v_bb: Array) -> float:
        """Roughly the log of the budget's share that suits a design of this shape."""
        most = self.judged(v, u, v_bb, 0.0).spent
        if self.aim.goal.spends_all:
            return most
        floors = np.zeros(1) if self.aim.floors is None else self.aim.floors

        def merit(spent: float) -> float:
            at = self.exact(v, u, v_bb, spent)[0]
            missed = any(np.max(term(at)[0]) > 0 for term in self.aim.functions.values())
            if missed and isinstance(self.aim.goal, LeastPower) and self.aim.floors is None:
                return spent - 1e3  # Below any power that keeps the limits; if none does, the most.
            short = np.log(np.maximum(floors / np.maximum(at.rates, 1e-200), 1))
            worth = (
                -spent
                if isinstance(self.aim.goal, LeastPower)
                else self.aim.goal.value(self.weights, at)
            )
            return float(np.nan_to_num(worth - 4 * short.sum(), nan=-np.inf))

        roughly = max(most - np.arange(0.0, 100.0, 6.0), key=merit)
        return float(max(np.unique(np.minimum(roughly + np.arange(-4.5, 5, 1.5), most)), key=merit))
