"""The duals and the penalty parameter."""

from collections.abc import Mapping

import numpy as np
from attrs import frozen

from pdd.arrays import Array


@frozen(eq=False)
class Penalty:
    """What the engine adds to the objective: Re<dual, h> + |h|^2 / (2 rho) for each coupling h.

    A smaller `rho` is a tighter penalty. Blocks read these values and never change them.
    """

    rho: float
    duals: Mapping[str, Array]

    def value(self, residuals: Mapping[str, Array]) -> float:
        """The added terms at these values of the couplings."""
        total = 0.0
        for name, h in residuals.items():
            total += np.vdot(self.duals[name], h).real + np.vdot(h, h).real / (2 * self.rho)
        return float(total)

    def ascend(self, residuals: Mapping[str, Array]) -> "Penalty":
        """The dual step of Table I: dual + h / rho."""
        duals = {name: read_only(self.duals[name] + h / self.rho) for name, h in residuals.items()}
        return Penalty(self.rho, duals)

    def tighten(self, factor: float) -> "Penalty":
        """The same duals with `rho` multiplied by `factor`."""
        return Penalty(self.rho * factor, self.duals)


def read_only(values: Array) -> Array:
    """Lock a fresh array, so that a block which writes to a dual fails instead of corrupting it."""
    locked = np.asarray(values)
    locked.setflags(write=False)
    return locked


def largest(residuals: Mapping[str, Array]) -> float:
    """The constraint violation: the largest modulus of any entry of any coupling."""
    return max((float(np.abs(h).max(initial=0.0)) for h in residuals.values()), default=0.0)
