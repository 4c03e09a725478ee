"""Naming the axes of a channel array, and bringing them into one order."""

from typing import Any

import numpy as np

from pdd import Array, InputError
from pdd.errors import unknown_name

ROLES = ("drop", "subcarrier", "user", "rx", "tx")


def names_role(axes: str, role: str) -> bool:
    """Whether `axes` keeps an axis of this role."""
    return role in [name.strip() for name in axes.split(",")]


def arrange(h: Any, axes: str) -> Array:
    """Finite channels as (drop, subcarrier, user, rx, tx)."""
    array = np.asarray(h)
    names = [name.strip() for name in axes.split(",")]
    if len(names) != array.ndim:
        raise InputError(f"h has shape {array.shape}, but axes={axes!r} names {len(names)} axes")
    for name in names:
        if name not in (*ROLES, "_"):
            raise unknown_name("axis", name, (*ROLES, "_"))
    if not np.isfinite(array).all():
        raise InputError("h has NaN or infinite entries")
    array = array[tuple(0 if name == "_" else slice(None) for name in names)]
    names = [name for name in names if name != "_"]
    missing = [role for role in ROLES if role not in names]
    array = array.reshape(array.shape + (1,) * len(missing))
    return array.transpose([(names + missing).index(role) for role in ROLES])
