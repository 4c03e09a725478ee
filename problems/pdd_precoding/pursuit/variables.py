"""A search's variables, and how they make the analog matrices."""

import math
from typing import Any

import numpy as np

from pdd import Array
from pdd_blocks import Box
from pdd_blocks.compiled import dense
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System
from pdd_precoding.uplink.rate import ABSENT

Values = dict[str, Array]


class Analog:
    """The variables `v_rf`, `u_rf` and `delays`, in units in which a step of 1 is a long one.

    A fully digital design has none.
    """

    def __init__(self, system: System, digital: bool) -> None:
        self.networks = {} if digital else {"v_rf": system.tx_network, "u_rf": system.rx_network}
        self.sets: dict[str, Any] = {name: end.where for name, end in self.networks.items()}
        self.like = {
            "v_rf": np.ones((system.tx, system.tx_rf), complex),
            "u_rf": np.ones((system.users, system.rx, system.rx_rf), complex),
        }
        self.like = {name: self.like[name] for name in self.networks}
        self._lines = lines = None if digital else system.delay_lines
        if lines is not None:
            # Free phases take up what a delay does at the carrier, which would dwarf all else.
            self._reference = float(lines.frequencies.mean()) * system.tx_entries.continuous
            offsets = 2 * np.pi * (lines.frequencies - self._reference)
            self._radians = math.sqrt(np.mean(offsets**2)) or 1 / lines.longest
            self._slopes = offsets / self._radians
            self.sets["delays"] = Box(0, lines.longest * self._radians)
            self.like["delays"] = np.zeros((lines.count, system.tx_rf))

    def matrices(self, values: Values) -> tuple[Array, Array]:
        """V on each subcarrier, or on all at once, and U."""
        if not self.networks:
            return ABSENT, ABSENT
        v = values["v_rf"][None]
        if self._lines is not None:
            v = v * self._lines.turns(values["delays"] / self._radians, self._reference)
        return dense(v), dense(values["u_rf"])

    def pulled(self, values: Values, v: Array, by_v: Array, by_u: Array) -> Values:
        """The gradients in the variables, from those in the matrices."""
        if not self.networks:
            return {}
        if (lines := self._lines) is None:
            return {"v_rf": by_v[0], "u_rf": by_u}
        turned = by_v * lines.turns(values["delays"] / self._radians, self._reference).conj()
        by_delays = -(np.tensordot(self._slopes, turned, 1) * values["v_rf"].conj()).imag
        return {"v_rf": turned.sum(0), "u_rf": by_u, "delays": lines.gathered(by_delays)}

    def values(self, solution: Solution) -> Values:
        """Those of a design."""
        values = {
            name: end.in_units(getattr(solution, name)) for name, end in self.networks.items()
        }
        if self._lines is not None:
            seconds = self.like["delays"] if solution.delays is None else solution.delays
            values["v_rf"] = values["v_rf"] * self._at_reference(seconds)
            values["delays"] = seconds * self._radians
        return values

    def solution(self, values: Values, v_bb: Array, spent: float) -> Solution:
        """The design of these values, with the V_BB that goes with `matrices`."""
        if not self.networks:
            return Solution(v_rf=None, v_bb=v_bb, u_rf=None, spent=spent)
        v_rf, u_rf = (values[name] * end.unit for name, end in self.networks.items())
        seconds, v_bb = None, v_bb / self.networks["v_rf"].unit
        if self._lines is not None:
            seconds = (values["delays"] / self._radians).clip(0, self._lines.longest)
            v_rf = v_rf * self._at_reference(seconds).conj()
        return Solution(v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, delays=seconds, spent=spent)

    def _at_reference(self, seconds: Array) -> Array:
        assert self._lines is not None
        turns = np.exp(-2j * np.pi * self._reference * seconds)
        return np.take_along_axis(turns, self._lines.line, 0)
