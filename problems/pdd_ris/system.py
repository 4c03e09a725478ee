"""The checked channels, in units where the power and the noise are 1."""

import math
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, ComplexArray, InputError, RealArray, Set
from pdd_blocks import Entries, inputs

_LEAST_AMPLITUDE = 1e-30


@frozen(eq=False)
class System:
    """Each user's channel is affine in the surface's phases.

    `direct` and `cascade` are divided by `reach`, a bound on the norm of the user's channel,
    so that one penalty suits near and far users.
    """

    direct: ComplexArray  # (user, tx)
    cascade: ComplexArray  # (element, user, tx): the path through each element
    reach: RealArray  # (user, 1): dividing by it lets one penalty suit near and far users
    weights: RealArray  # (user,)
    entries: Entries  # what each element may be

    @property
    def handler(self) -> Set:
        return self.entries.handler

    @property
    def relaxed(self) -> "System":
        """The same with continuous phases."""
        return evolve(self, entries=Entries(self.entries.any_phase, self.entries.shape))

    def channels(self, phases: Array) -> ComplexArray:
        """(user, tx) channels, divided by `reach`, for an (element, 1) column of phases."""
        paths = self.cascade.reshape(len(phases), -1)
        return np.asarray(self.direct + (phases[:, 0] @ paths).reshape(self.direct.shape))


def checked_system(
    to_surface: Any,
    from_surface: Any,
    direct: Any,
    power: Any,
    noise: Any,
    weights: Any,
    bits: Any,
    handler: Set | str | None,
) -> System:
    """The system of the caller's arguments."""
    to_surface = inputs.matrix("to_surface", to_surface, "(element, tx)")
    from_surface = inputs.matrix("from_surface", from_surface, "(user, element)")
    (elements, tx), users = to_surface.shape, len(from_surface)
    if from_surface.shape[1] != elements:
        raise InputError(
            f"to_surface has shape {to_surface.shape} and from_surface {from_surface.shape}: "
            "they must be (element, tx) and (user, element)"
        )
    direct = np.zeros((users, tx)) if direct is None else direct
    direct = inputs.matrix("direct", direct, "(user, tx)")
    if direct.shape != (users, tx):
        raise InputError(f"direct has shape {direct.shape}: must be (user, tx) = {users, tx}")
    handler = inputs.handler("handler", handler, inputs.resolution("bits", bits), (elements, 1))
    entries = Entries(handler, (elements, 1))
    gain = inputs.link_gain(power, noise, users)
    with np.errstate(over="ignore", invalid="ignore"):
        direct, cascade = gain * direct, gain * from_surface.T[..., None] * to_surface[:, None]
        each_path = np.linalg.norm(np.concatenate([direct[None], entries.unit * cascade]), axis=2)
    inputs.require_sane_snr(each_path.sum(0))
    reach = np.linalg.norm(direct, axis=1) + math.sqrt(elements) * np.linalg.norm(
        entries.unit * cascade, 2, (0, 2)
    )
    reach = np.maximum(np.minimum(reach, each_path.sum(0)), _LEAST_AMPLITUDE)[:, None]
    weights = inputs.per_user("weights", weights, users, zero=True)
    return System(direct / reach, cascade / reach, reach, weights / weights.mean(), entries)
