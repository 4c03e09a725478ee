"""The duals and the penalty parameter."""

from collections.abc import Mapping

import numpy as np
from attrs import field, frozen

from pdd.arrays import Array


@frozen(eq=False)
class Penalty:
    """What the engine adds to the objective: Re<dual, h> + |h|^2 / (2 rho) for each coupling h.

    A smaller `rho` is a tighter penalty. Blocks read these values and never change them.
    A coupling named in `weights` has the squares of its entries multiplied by those.
    """

    rho: float
    duals: Mapping[str, Array]
    weights: Mapping[str, Array] = field(factory=dict)

    def rho_of(self, name: str) -> Array | float:
        """The penalty parameter of each entry of this coupling: `rho`, unless it has weights."""
        return self.rho / self.weights[name] if name in self.weights else self.rho

    def value(self, residuals: Mapping[str, Array]) -> float:
        """The added terms at these values of the couplings."""
        total = 0.0
        for name, h in residuals.items():
            square = np.vdot(h, self.weights[name] * h if name in self.weights else h).real
            total += np.vdot(self.duals[name], h).real + square / (2 * self.rho)
        return float(total)

    def ascend(self, residuals: Mapping[str, Array]) -> "Penalty":
        """The dual step of Table I: dual + h / rho."""
        duals = {
            name: read_only(self.duals[name] + h / self.rho_of(name))
            for name, h in residuals.items()
        }
        return Penalty(self.rho, duals, self.weights)

    def tighten(self, factor: float) -> "Penalty":
        """The same duals with `rho` multiplied by `factor`."""
        return Penalty(self.rho * factor, self.duals, self.weights)


def read_only(values: Array) -> Array:
    """Lock a fresh array, so that a block which writes to a dual fails instead of corrupting it."""
    locked = np.asarray(values)
    locked.setflags(write=False)
    return locked


def peak(values: Array | float) -> float:
    """The largest modulus of any entry."""
    moduli = np.asarray(np.abs(values))
    # Finding the place is far quicker than a reduction, and finds NaN too.
    return float(moduli.item(moduli.argmax())) if moduli.size else 0.0


def largest(residuals: Mapping[str, Array]) -> float:
    """The constraint violation: the largest modulus of any entry of any coupling."""
    return max(map(peak, residuals.values()), default=0.0)
