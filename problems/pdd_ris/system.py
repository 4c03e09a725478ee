"""The checked channels, in units where the power and the noise are 1."""

import math
from typing import Any

import numpy as np
from attrs import frozen

import pdd
from pdd import Array, ComplexArray, InputError, RealArray, Set
from pdd_blocks import inputs, unit_modulus

_LEAST_AMPLITUDE = 1e-30


@frozen(eq=False)
class System:
    """Each user's channel is affine in the surface's phases.

    `direct` and `cascade` are divided by `reach`, a bound on the norm of the user's channel,
    so that one penalty suits near and far users.
    """

    direct: ComplexArray  # (user, tx)
    cascade: ComplexArray  # (element, user, tx): the path through each element
    reach: RealArray  # (user, 1)
    weights: RealArray  # (user,)
    handler: Set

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
    gain = inputs.link_gain(power, noise, users)
    with np.errstate(over="ignore", invalid="ignore"):
        direct, cascade = gain * direct, gain * from_surface.T[..., None] * to_surface[:, None]
        each_path = np.linalg.norm(np.concatenate([direct[None], cascade]), axis=2)
    inputs.require_sane_snr(each_path.sum(0))
    reach = np.linalg.norm(direct, axis=1) + math.sqrt(elements) * np.linalg.norm(
        cascade, 2, (0, 2)
    )
    reach = np.maximum(np.minimum(reach, each_path.sum(0)), _LEAST_AMPLITUDE)[:, None]
    weights = inputs.per_user("weights", weights, users, zero=True)
    handler = _handler(handler, bits, elements)
    return System(direct / reach, cascade / reach, reach, weights / weights.mean(), handler)


def _handler(given: Set | str | None, bits: Any, elements: int) -> Set:
    if isinstance(bits, str | float) and bits in ("inf", math.inf):
        bits = None
    if given is None:
        return unit_modulus(bits)
    if isinstance(given, str):
        handler: Set = pdd.lookup("handler", given)((elements, 1), bits)
    elif not callable(getattr(given, "project", None)):
        raise InputError(f"handler={given!r}: must be a name, or have a project method")
    elif bits is not None:
        raise InputError(f"bits={bits!r} with a handler object, which sets its own phases")
    else:
        handler = given
    rule = f"must take and give (element, 1) = {elements, 1} matrices"
    try:
        shape = np.shape(handler.project(np.ones((elements, 1), complex)))
    except ValueError as error:
        raise InputError(f"handler fails ({error}): {rule}") from error
    if shape != (elements, 1):
        raise InputError(f"handler gives shape {shape}: {rule}")
    return handler
