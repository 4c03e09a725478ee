"""The system to search on, which has the same best design as the one that was given."""

import numpy as np
from attrs import evolve

from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System

_FAINTEST = 1e-3  # amplitude, at which a rate still has ten digits and is linear in the power
_LAST_BITS = 2**20


def conditioned(system: System) -> System:
    """The channels without their last bits, in which the same problem in other units differs.

    A long search would magnify those. For the sum rate, users of weight zero are also silenced, and
    channels are amplified if the rate would drown in rounding errors.
    """
    h = system.h * amplification(system)
    if system.is_plain and not system.weights.all():
        h[:, system.weights == 0] = 0
    mantissas = h.view(np.int64)
    mantissas += _LAST_BITS // 2
    mantissas &= -_LAST_BITS
    return system.on(h)


def unamplified(system: System, solution: Solution) -> Solution:
    """With the history in the units of the system that was given."""
    if (factor := amplification(system)) == 1:
        return solution
    return evolve(solution, history=solution.history.mapped(lambda cost: cost / factor / factor))


def amplification(system: System) -> float:
    """The factor by which `conditioned` multiplies the channels."""
    if not system.is_plain or abs(system.h[0, system.weights.argmax(), 0, 0]) >= _FAINTEST:
        return 1.0
    peak = float(abs(system.h).max((0, 2, 3))[system.weights > 0].max())
    return _FAINTEST / peak if 1e-140 < peak < _FAINTEST else 1.0
