"""Finds a function's affine map by probing it, in real coordinates."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pdd import Array, RealArray
from pdd.prototyping.differences import OUTSIDE_DOMAIN

Function = Callable[[RealArray], RealArray]

_ROUNDING = 1e-9
# Much less, or a matrix that changes slowly would lag behind.
_UNCHANGED = 1e-14
# With more, a dense matrix wastes fewer calls on runs; with fewer, a sparse one takes fewer.
_BRANCHES = 16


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


class Affine(NamedTuple):
    """The function z -> matrix z + offset. The matrix is a sparse array in CSR form."""

    matrix: Any
    offset: RealArray


@np.errstate(all="ignore")
def affine_map(function: Function, point: RealArray, last: Affine | None = None) -> Affine | None:
    """The function's map, or None if it has none. The `last` matrix is kept if it still holds."""
    # A short step would lose the slope in the rounding of the value.
    step, here = abs(point).max(initial=1.0), function(point)
    rng = np.random.default_rng(0)
    probes = point + np.outer([3.0, -3.0, 0.01], step * rng.normal(size=len(point)))

    def fitted(matrix: Any, rounding: float) -> Affine | None:
        offset = here - matrix @ point
        sizes = (abs(matrix) @ (abs(probes) + step).T).T + abs(here)
        errors = abs((matrix @ probes.T).T + offset - probed)
        exact = errors <= rounding * (sizes + 1e-3 * sizes.max())
        return Affine(matrix, offset) if np.isfinite(matrix.data).all() and exact.all() else None

    def slope(direction: RealArray) -> RealArray:
        return np.asarray((function(point + step * direction) - here) / step)

    try:
        probed = np.array([function(probe) for probe in probes])
        if (probed == here).all():
            return Affine(sparse.csr_array((len(here), len(point))), here)
        if last and last.matrix.shape[0] == len(here) and (same := fitted(last.matrix, _UNCHANGED)):
            return same
        return fitted(_jacobian(slope, (len(here), len(point)), rng), _ROUNDING)
    except OUTSIDE_DOMAIN:
        return None


def _jacobian(slope: Function, shape: tuple[int, int], rng: np.random.Generator) -> Any:
    """Finds which runs of columns each row depends on, and splits the runs until they are single.

    Runs that share no row are probed together, as Curtis, Powell and Reid do for a known pattern.
    So the calls for a matrix with few entries in each row grow as the logarithm of its size.
    """
    height, count = shape
    width = _BRANCHES
    while width < count:
        width *= _BRANCHES
    found, columns = sparse.csc_array(np.ones((height, 1))), np.arange(count)
    while width > 1:
        colours, coarse, width = _colours(found), found.tocoo(), width // _BRANCHES
        runs, branches = np.divmod(columns // width, _BRANCHES)
        # Equal steps along a run would cancel in a difference such as x[0] - x[1].
        weights = rng.uniform(1, 2, count) if width > 1 else np.ones(count)
        entries = []
        for colour in range(colours.max() + 1):
            own, moved = colours[coarse.col] == colour, colours[runs] == colour
            rows, firsts = coarse.row[own], coarse.col[own] * _BRANCHES
            for branch in np.unique(branches[moved]):
                values = slope(weights * (moved & (branches == branch)))[rows]
                at = rows, firsts + branch
                entries.append([part[values != 0] for part in (values, *at)])
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        found = sparse.csc_array((values, places), (height, -(-count // width)))
    return found.tocsr()


def _colours(pattern: Any) -> Array:
    """Greedily, a colour for each column such that no two of one colour share a row."""
    taken, colours = np.zeros(pattern.shape[0], object), []  # for each row, a bit a colour
    for rows in np.split(pattern.indices, pattern.indptr[1:-1]):
        used = np.bitwise_or.reduce(taken[rows], initial=0)
        free = ~used & (used + 1)
        taken[rows] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours)
