"""Limits on the power of groups of antennas: all of them, each station's, and each one alone.

Powers are means over subcarriers, as shares of the budget. A precoder X is (subcarrier, ..., all
streams), with the antennas of all stations in order between those axes.
"""

import math
from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array, RealArray
from pdd_blocks.compiled import dense
from pdd_precoding.goals.link import Metrics, Term

NO_POWER = 1e-290
"""Less than this counts as none, before its reciprocal overflows."""


@frozen(eq=False)
class Groups:
    """The antennas in equally long runs, with one limit for each run."""

    limits: RealArray

    def powers(self, x: Array) -> RealArray:
        parts = dense(x).reshape(len(x), self.limits.size, -1).view(float)
        return np.asarray(np.vecdot(parts, parts).sum(0) / len(x)).reshape(self.limits.shape)

    def loads(self, x: Array) -> RealArray:
        """Each group's power, as a share of its limit."""
        return np.asarray(self.powers(x) / self.limits)

    def scaled(self, x: Array, factors: Array) -> Array:
        """X with each group multiplied by its factor."""
        each = x.reshape(len(x), self.limits.size, -1) * np.reshape(factors, (-1, 1))
        return np.asarray(each.reshape(x.shape))

    def excess(self, at: Metrics) -> tuple[Array, Any]:
        """The constraint `loads` - 1 <= 0, as a `Term`."""
        slope = 2 / (len(at.x) * self.limits)
        return self.loads(at.x) - 1, lambda y: {"x": self.scaled(at.x, y * slope)}


@frozen(eq=False)
class Power:
    """The limits of `stations`, which one station has as its total, and of single `antennas`.

    It is also the set in which X lies.
    """

    stations: Groups
    antennas: Groups | None = None

    @property
    def levels(self) -> list[Groups]:
        """From the largest groups to the smallest."""
        return [self.stations] if self.antennas is None else [self.stations, self.antennas]

    @property
    def constraints(self) -> dict[str, Term]:
        """Those that a search cannot keep by scaling each station's precoder."""
        return {} if self.antennas is None else {"antenna_power": self.antennas.excess}

    @property
    def most(self) -> float:
        """The share of the budget that can be spent."""
        return min(float(groups.limits.sum()) for groups in self.levels)

    def loads(self, x: Array) -> RealArray:
        """For each station, the highest load among its limits."""
        loads = self.stations.loads(x)
        if self.antennas is None:
            return loads
        highest = self.antennas.loads(x).reshape(*loads.shape, -1).max(-1)
        return np.asarray(np.maximum(loads, highest))

    def gains(self, x: Array, spent: float | None = None) -> RealArray:
        """The factors on the stations' precoders that take X as far as the limits allow.

        All are scaled alike: to the share `spent`, or else up to the first limit, since that never
        lowers a rate. A station that is then above a limit is lowered to it.
        """
        loads = self.loads(x)
        if not (highest := float(loads.max())) > NO_POWER:
            return np.zeros((*loads.shape, 1, 1))
        common = max(1 / highest, 1.0) if spent is None else spent / self.stations.powers(x).sum()
        return np.asarray(np.sqrt(common / np.maximum(common * loads, 1)))[..., None, None]

    def filled(self, v_bb: Array, v_rf: Array | None = None) -> Array:
        """V_BB, or without V_RF the precoder itself, scaled up to the first limit."""
        return np.asarray(v_bb * self.gains(v_bb if v_rf is None else v_rf @ v_bb))

    def log_loads(self, x: Array, spent: float) -> RealArray:
        """Of each station, if X is scaled to the share `spent`."""
        powers = np.maximum(self.stations.powers(x), NO_POWER)
        logs = np.log(powers / self.stations.limits) + math.log(max(spent, NO_POWER) / powers.sum())
        return np.asarray(np.minimum(logs, 0.0))

    def project(self, x: Array, /) -> Array:
        """X with each group that is above its limit lowered to it."""
        for groups in reversed(self.levels):
            x = groups.scaled(x, np.maximum(groups.loads(x), 1) ** -0.5)
        return x
