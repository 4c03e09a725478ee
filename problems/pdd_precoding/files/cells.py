"""Cell arrays whose users differ in size."""

import math
from collections.abc import Sequence

import numpy as np

from pdd import Array, InputError
from pdd_precoding.channels.axes import MOST_ENTRIES, Axis
from pdd_precoding.files.choosing import Fit


def read_cells(fit: Fit, picks: Sequence[Array | None]) -> tuple[Array, tuple[int, ...] | None]:
    """The picked entries, and each user's antennas if they differ: zeros then pad the rx axis."""
    try:
        return fit.variable.read(picks), None
    except InputError:
        # Only now, since asking every cell for its shape would slow the usual file.
        if (found := _user_by_user(fit, picks)) is None:
            raise
        return found


def _user_by_user(fit: Fit, picks: Sequence[Array | None]) -> tuple[Array, tuple[int, ...]] | None:
    """None unless the cells count users, who differ in their antennas and in nothing else."""
    whole, roles = fit.variable, [axis.role for axis in fit.axes]
    outer, inner = fit.axes[: whole.cells], fit.axes[whole.cells :]
    if Axis("user") not in outer or Axis("rx") not in inner or roles.count("rx") > 1:
        return None
    at, rx = roles.index("user"), roles.index("rx")
    users = np.arange(whole.shape[at]) if (some := picks[at]) is None else some
    corner = [0 if some is None else int(some[0]) for some in picks[: whole.cells]]
    each = [
        fit.as_saved.shaped_like([*corner[:at], user, *corner[at + 1 :]]).padded(len(roles))
        for user in users.tolist()
    ]
    others = {one.shape[:rx] + one.shape[rx + 1 :] for one in each}
    if len(others) > 1 or any(len(one.shape) != len(roles) or 0 in one.shape for one in each):
        return None
    antennas = tuple(one.shape[rx] for one in each)
    if min(antennas) == max(antennas):
        return None
    shape = [
        size if some is None else len(some) for size, some in zip(whole.shape, picks, strict=True)
    ]
    shape[rx] = max(antennas)
    if math.prod(shape) > MOST_ENTRIES:
        raise InputError(
            f"{whole.label} would take over 2 GiB with {max(antennas)} antennas for every user: "
            "choose part of it with --drops or --users"
        )
    real = Axis("reim") in fit.axes and not whole.is_complex
    values = np.zeros(shape, float if real else complex)
    for n, one in enumerate(each):
        place = [slice(None)] * len(shape)
        place[at], place[rx] = slice(n, n + 1), slice(antennas[n])
        values[tuple(place)] = one.read([*picks[:at], users[n : n + 1], *picks[at + 1 :]])
    return values, antennas
