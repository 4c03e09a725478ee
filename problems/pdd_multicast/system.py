"""The checked channels and groups, in units where the power and the noise are 1."""

from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array, ComplexArray, InputError, RealArray
from pdd_blocks import herm, inputs, squared_norm

_LEAST_AMPLITUDE = 1e-30


@frozen(eq=False)
class System:
    """User k hears h[k] @ beams, and wants the column of its own group."""

    h: ComplexArray  # (user, tx)
    own: Array  # (user, group), true once in each row
    weights: RealArray  # (user,)
    span: ComplexArray  # (tx, at most users): power outside these columns reaches nobody

    def powers(self, beams: Array) -> tuple[Array, Array]:
        """Each user's signal, and its interference plus noise.

        The noise is written |beams|^2, so that any scale of the beams stands for full power.
        """
        heard = abs(self.h @ beams) ** 2
        return heard[self.own], np.where(self.own, 0, heard).sum(1) + squared_norm(beams)

    def levels(self, beams: Array) -> RealArray:
        """ln(SINR / weight) of each user."""
        signal, rest = self.powers(beams)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(signal / rest) - np.log(self.weights))


def checked_system(h: Any, groups: Any, power: Any, noise: Any, weights: Any) -> System:
    """The system of the caller's arguments."""
    h = inputs.matrix("h", h, "(user, tx)")
    users = len(h)
    with np.errstate(over="ignore", invalid="ignore"):
        h = h * inputs.link_gain(power, noise, users)
        amplitudes = np.linalg.norm(h, axis=1)
    inputs.require_sane_snr(amplitudes)
    if amplitudes.min() < _LEAST_AMPLITUDE:
        raise InputError(
            f"h[{amplitudes.argmin()}] is zero beside the noise, so every design has a smallest "
            "SINR of zero: leave that user out"
        )
    weights = inputs.per_user("weights", weights, users)
    return System(h, _membership(groups, users), weights, np.linalg.qr(herm(h))[0])


def _membership(groups: Any, users: int) -> Array:
    rule = f"must give each of the {users} users the number of its group, counted from 0"
    try:
        numbers = np.asarray(groups)
    except ValueError:
        raise InputError(f"groups={groups!r}: {rule}") from None
    if numbers.shape != (users,) or numbers.dtype.kind not in "iuf":
        raise InputError(f"groups={groups!r}: {rule}")
    own = numbers[:, None] == np.arange(len(np.unique(numbers)))
    if not own.any(1).all():
        raise InputError(f"groups={groups!r}: {rule}, and leave no group empty")
    return np.asarray(own)
