"""Finds a function's affine map by probing it, in real coordinates."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pdd import RealArray
from pdd.prototyping.differences import OUTSIDE_DOMAIN

_ROUNDING = 1e-9


def coordinates(arrays: Iterable[Any]) -> RealArray:
    """Each array's real parts and then, if it is complex, its imaginary parts, end to end."""
    parts = [(x.real, x.imag) if np.iscomplexobj(x) else (x,) for x in map(np.ravel, arrays)]
    return np.concatenate([part for pair in parts for part in pair], dtype=float)


def arrays_like(point: RealArray, likes: Iterable[Any]) -> list[Any]:
    """The inverse of `coordinates`."""
    arrays = []
    for like in likes:
        values, point = np.split(point, [np.size(like)])
        if np.iscomplexobj(like):
            imaginary, point = np.split(point, [np.size(like)])
            values = values + 1j * imaginary
        arrays.append(values.reshape(np.shape(like))[()])
    return arrays


@np.errstate(all="ignore")
def affine_map(
    function: Callable[[RealArray], RealArray], point: RealArray
) -> tuple[RealArray, RealArray] | None:
    """A and b such that function(z) = A z + b, or None if there are none."""
    # A short step would lose the slope in the rounding of the value.
    step, here = abs(point).max(initial=1.0), function(point)
    direction = step * np.random.default_rng(0).normal(size=len(point))
    probes = point + np.outer([3.0, -3.0, 0.01], direction)
    try:
        probed = np.array([function(probe) for probe in probes])
        if (probed == here).all():
            return np.zeros((len(here), len(point))), here
        ahead = np.array([function(moved) for moved in point + step * np.eye(len(point))])
    except OUTSIDE_DOMAIN:
        return None
    matrix = (ahead - here).T / step
    offset = here - matrix @ point
    sizes = (abs(probes) + step) @ abs(matrix.T) + abs(here)
    errors = abs(probes @ matrix.T + offset - probed)
    exact = errors <= _ROUNDING * (sizes + 1e-3 * sizes.max())
    return (matrix, offset) if np.isfinite(matrix).all() and exact.all() else None
