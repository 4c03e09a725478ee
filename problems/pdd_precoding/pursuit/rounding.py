"""Rounding some analog entries at a time, so that those still free can make up for it.

Where X itself is limited, it hangs on fine cancellations, which the copies of hardening would never
settle, since they jump between values.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdd_blocks import Subspace
from pdd_precoding.networks.kinds import Network
from pdd_precoding.pursuit.variables import Values


class Rounding:
    """Entries near an allowed value go first, and so do those of the strongest chains."""

    def __init__(
        self, networks: Mapping[str, Network], values: Values, relaxed: Mapping[str, Any]
    ) -> None:
        self._ends = {n: end for n, end in networks.items() if end.hardens and values[n].any()}
        powers = (abs(values["own"]) ** 2).sum((0, 2))
        self._later: dict[str, Any] = {"v_rf": 0.1 * np.argsort(np.argsort(-powers)), "u_rf": 0.0}
        self._wired = {name: values[name] != 0 for name in self._ends}
        self._free, self._relaxed = dict(self._wired), relaxed

    def all_but(self, share: float, values: Values) -> tuple[Values, dict[str, Any]]:
        """The values with only this share still free, and the sets that hold the others."""
        values, sets = dict(values), dict(self._relaxed)
        for name, end in self._ends.items():
            allowed = end.where.project(values[name])
            order = np.where(self._free[name], abs(values[name] - allowed) + self._later[name], -1)
            self._free[name] = free = order > np.quantile(order[self._wired[name]], 1 - share)
            values[name] = np.where(free, values[name], allowed)
            sets[name] = Subspace(free, values[name], within=self._relaxed[name])
        return values, sets
