"""Holding the caller's axes and shape to what a table's header says."""

import math
import re
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from pdd.files import Variable
from pdd_precoding.channels.axes import Axes, spelled

PATHS = "paths"
# The first that fits counts, so that rx_antenna is rx, and user_antenna is no user.
_ROLES = {
    PATHS: r"(?:path|ray|tap|cluster)s?\b",
    "rx": r"(?:rx|receive|(?:user|ue) (?:ant|el))",
    "tx": r"(?:tx|transmit|ant|el(?:em|\b))",
    "subcarrier": r"(?:sub ?carrier|sc\b|tone|freq|carrier)",
    "user": r"(?:user|ue\b)",
    "station": r"(?:(?:base ?)?station|(?:bs|ap|gnb|trp)\b)",
    "drop": r"(?:drop|reali[sz]ation|snapshot|trial|run\b|batch)",
    "sample": r"sample",
}


def named_roles(table: Variable) -> list[str | None]:
    """What the names of a long table's index columns say of its axes, if anything."""
    names = table.header.axes if table.header and table.header.axes else [""] * len(table.shape)
    spaced = (re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in names)
    return [
        next((role for role, word in _ROLES.items() if re.search(rf"\b{word}", name)), None)
        for name in spaced
    ]


def without_constants(table: Variable, count: int) -> Variable:
    """With `count` axes, if it has index columns with one value to spare. Users go last."""
    roles = named_roles(table)
    constant = [n for n, size in enumerate(table.shape) if size == 1]
    spare = sorted(constant, key=lambda n: roles[n] in ("user", "tx"))
    if not (table.header and table.header.axes and 0 < len(roles) - count <= len(spare)):
        return table
    kept = [n for n in range(len(roles)) if n not in spare[: len(roles) - count]]
    header = evolve(table.header, axes=tuple(table.header.axes[n] for n in kept))
    return evolve(table.split([table.shape[n] for n in kept]), header=header)


def objection(table: Variable, axes: Axes) -> str | None:
    """Why a long table's index columns cannot be these axes."""
    if table.header is None or len(table.header.axes) != len(axes):
        return None
    roles = named_roles(table)
    for name, role, axis, size in zip(table.header.axes, roles, axes, table.shape, strict=True):
        if role == PATHS and size > 1 and axis.pick is None:
            return f"its column {name} lists paths: sum them to each subcarrier's channel first"
    if _is_swapped(roles, axes):
        return (
            f"its index columns are {', '.join(table.header.axes)}, in this order, "
            f"which axes={spelled(axes)!r} contradicts"
        )
    return None


def _is_swapped(roles: Sequence[str | None], axes: Axes) -> bool:
    """Whether a column's own role goes to another axis. Merely giving it a new one is allowed."""
    given = [axis.role for axis in axes]
    kept = {role for role, other in zip(roles, given, strict=True) if role == other}
    return bool({*roles} & {*given} - kept)


def agrees(table: Variable, cells: Variable, axes: Axes, column_major: bool) -> bool:
    """Whether the table's cells, split into these axes, are the entries that its header gives."""
    assert table.header is not None
    values, roles = cells.read(), [axis.role for axis in axes]
    if "reim" in roles:
        real, imaginary = np.moveaxis(values, roles.index("reim"), 0)
        values, axes = real + 1j * imaginary, tuple(axis for axis in axes if axis.role != "reim")
    if not np.array_equal(np.sort(values, None), np.sort(table.read(), None)):
        return False
    if not table.header.axes:
        return True
    if (nesting := table.header.nesting) is None:
        return False
    order = nesting[::-1] if column_major else nesting
    shape, named = tuple(table.shape[n] for n in order), named_roles(table)
    if shape == values.shape:
        return not _is_swapped([named[n] for n in order], axes)
    own, asked = _ends(shape), _ends(values.shape)
    return own <= asked or asked <= own


def _ends(shape: tuple[int, ...]) -> set[int]:
    """One shape splits another if it has all of that one's."""
    return {math.prod(shape[:n]) for n in range(len(shape) + 1)}
