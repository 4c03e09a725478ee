"""A search's analog variables, and how they make the analog matrices."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from pdd import Array
from pdd_blocks import Box
from pdd_blocks.compiled import dense
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System
from pdd_precoding.rates.downlink import ABSENT

Values = dict[str, Array]

HYBRID, DIGITAL = ("v_rf", "u_rf"), ()
"""The ends that have an analog network."""


class Analog:
    """The variables `v_rf`, `u_rf` and `delays`, in units in which a step of 1 is a long one."""

    def __init__(self, system: System, ends: Collection[str]) -> None:
        networks = {"v_rf": system.tx_network, "u_rf": system.rx_network}
        self.networks = {name: networks[name] for name in ends}
        self.sets: dict[str, Any] = {name: end.where for name, end in self.networks.items()}
        self.like = {name: np.ones(system.analog_shapes[name], complex) for name in ends}
        self.unit = system.tx_network.unit if "v_rf" in ends else 1.0
        self.lines = lines = system.delay_lines if "v_rf" in ends else None
        if lines is not None:
            # Free phases take up what a delay does at the carrier, which would dwarf all else.
            self._reference = float(lines.frequencies.mean()) * system.tx_entries.continuous
            offsets = 2 * np.pi * (lines.frequencies - self._reference)
            self._radians = math.sqrt(np.mean(offsets**2)) or 1 / lines.longest
            self._slopes = offsets / self._radians
            self.sets["delays"] = Box(0, lines.longest * self._radians)
            self.like["delays"] = np.zeros((lines.count, system.tx_rf))

    @property
    def is_discrete(self) -> bool:
        return any(not (end.entrywise and end.any_phase) for end in self.networks.values())

    def matrices(self, values: Values) -> tuple[Array, Array]:
        """V on each subcarrier, or on all at once, and U."""
        v = dense(values["v_rf"])[None] if "v_rf" in values else ABSENT
        if self.lines is not None:
            v = v * self.lines.phase_factors(values["delays"] / self._radians, self._reference)
        return v, dense(values.get("u_rf", ABSENT))

    def gradients(self, values: Values, by_v: Array, by_u: Array) -> Values:
        """Those in the variables, from those in the matrices."""
        if (lines := self.lines) is None:
            return {"v_rf": by_v.reshape(by_v.shape[1:]) if by_v.size else by_v, "u_rf": by_u}
        by_v = by_v * lines.phase_factors(values["delays"] / self._radians, self._reference).conj()
        by_delays = -(np.tensordot(self._slopes, by_v, 1) * values["v_rf"].conj()).imag
        return {"v_rf": by_v.sum(0), "u_rf": by_u, "delays": lines.gathered(by_delays)}

    def values(self, solution: Solution) -> Values:
        """Those of a design."""
        values = {
            name: end.in_units(getattr(solution, name)) for name, end in self.networks.items()
        }
        if self.lines is not None:
            seconds = self.like["delays"] if solution.delays is None else solution.delays
            values["v_rf"] = values["v_rf"] * self._at_reference(seconds)
            values["delays"] = seconds * self._radians
        return values

    def solution(self, values: Values, v_bb: Array, spent: float) -> Solution:
        """The design of these values, with the V_BB that goes with `matrices`."""
        analog: dict[str, Any] = dict.fromkeys(HYBRID)
        analog |= {name: values[name] * end.unit for name, end in self.networks.items()}
        if self.lines is not None:
            analog["delays"] = (values["delays"] / self._radians).clip(0, self.lines.longest)
            analog["v_rf"] = analog["v_rf"] * self._at_reference(analog["delays"]).conj()
        return Solution(v_bb=v_bb / self.unit, spent=spent, **analog)

    def _at_reference(self, seconds: Array) -> Array:
        assert self.lines is not None
        factors = np.exp(-2j * np.pi * self._reference * seconds)
        return np.take_along_axis(factors, self.lines.line, 0)
