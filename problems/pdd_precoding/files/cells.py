"""Cell arrays whose users or stations differ in their antennas."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from pdd import Array, InputError
from pdd_precoding.channels.axes import ANTENNAS_OF, MOST_ENTRIES, Axis, Counts
from pdd_precoding.files.choosing import Fit


def read_cells(fit: Fit, picks: Sequence[Array | None]) -> tuple[Array, Counts]:
    """The picked entries, and the antennas of those that differ: zeros then pad the smaller."""
    try:
        return fit.variable.read(picks), {}
    except InputError:
        # Only now, since asking every cell for its shape would slow the usual file.
        if (found := _cell_by_cell(fit, picks)) is None:
            raise
        return found


def _cell_by_cell(fit: Fit, picks: Sequence[Array | None]) -> tuple[Array, Counts] | None:
    """None unless the cells count users or stations, which differ in nothing but antennas."""
    whole, roles = fit.variable, [axis.role for axis in fit.axes]
    outer, inner = fit.axes[: whole.cells], fit.axes[whole.cells :]
    # From the place of the user or station axis to that of its antennas.
    owned = {
        roles.index(owner): roles.index(role)
        for owner, role in ANTENNAS_OF.items()
        if Axis(owner) in outer and Axis(role) in inner and roles.count(role) == 1
    }
    shape = [n if some is None else len(some) for n, some in zip(whole.shape, picks, strict=True)]
    blocks, sizes = [], {at: dict[int, int]() for at in owned}
    for numbers in product(*(range(shape[at]) for at in owned)):
        place, own = [slice(None)] * len(roles), list(picks)
        for at, n in zip(owned, numbers, strict=True):
            place[at] = slice(n, n + 1)
            own[at] = np.array([n if (some := picks[at]) is None else some[n]])
        corner = [0 if some is None else int(some[0]) for some in own[: whole.cells]]
        block = fit.as_saved.shaped_like(corner).padded(len(roles))
        if len(block.shape) != len(roles) or 0 in block.shape:
            return None
        expected = list(whole.shape)
        for (at, axis), n in zip(owned.items(), numbers, strict=True):
            expected[axis] = sizes[at].setdefault(n, block.shape[axis])
            place[axis] = slice(expected[axis])
        if block.shape != tuple(expected):
            return None
        blocks.append((tuple(place), block, own))
    counts = {
        roles[at]: (*each.values(),) for at, each in sizes.items() if len({*each.values()}) > 1
    }
    if not counts:
        return None
    for at, axis in owned.items():
        shape[axis] = max(sizes[at].values())
    if math.prod(shape) > MOST_ENTRIES:
        padded = " and ".join(f"{max(n)} antennas for every {owner}" for owner, n in counts.items())
        raise InputError(
            f"{whole.label} would take over 2 GiB with {padded}: "
            "choose part of it with --drops or --users"
        )
    real = Axis("reim") in fit.axes and not whole.is_complex
    values = np.zeros(shape, float if real else complex)
    for where, block, own in blocks:
        values[where] = block.read(own)
    return values, counts
