"""The orders of axes that an array suggests. They are only ever shown, and each one works."""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from pdd.files import Variable
from pdd_precoding.channels.axes import MOST_ANTENNAS, ROLES
from pdd_precoding.files.headers import PATHS, named_roles
from pdd_precoding.files.layouts import LAYOUTS

_NUMPY_ORDERS = (
    "tx", "user,tx", "rx,tx", "tx,user", "user,rx,tx", "drop,user,tx", "rx,tx,user",
    "drop,user,rx,tx", "user,rx,tx,subcarrier", "rx,tx,user,drop", "drop,rx,tx,user",
    "drop,subcarrier,user,rx,tx", "drop,user,rx,tx,subcarrier",
    "station,user,rx,tx", "user,station,rx,tx", "station,user,rx,tx,subcarrier",
    "user,station,rx,tx,subcarrier",
)  # fmt: skip
_MATLAB_ORDERS = (
    "rx,tx,user", "rx,tx,drop", "rx,tx,user,drop", "rx,tx,subcarrier,user", "drop,rx,tx,user",
)  # fmt: skip
_NAMED_AS_CHANNELS = re.compile(r"h|channel", re.I)
_NAMED_AS_PATHS = re.compile(r"pos|loc|angle|aoa|aod|doa|dod|delay|toa|tau|power|phase", re.I)
_IN_CELLS = ("drop", "user", "station")
_MOST_SHOWN = 3


class Order(NamedTuple):
    """Axes, and the users to choose if there are more than the transmitter has antennas."""

    axes: str
    users: str | None

    def __str__(self) -> str:
        return self.axes if self.users is None else f"{self.axes} --users {self.users}"


def likely_orders(variable: Variable) -> list[Order]:
    """Those that suit the shape and a table's header, the likeliest first."""
    named = named_roles(variable)
    repeats = variable.header and variable.header.repeats
    if PATHS in named or repeats or 0 in variable.shape or not variable.is_numeric:
        return []
    servable, crowded = list[Order](), list[Order]()
    for axes in _from_names(named, variable.shape) if any(named) else _common(variable):
        rx, tx, users, stations = (
            math.prod(size for own, size in zip(axes, variable.shape, strict=True) if own == role)
            for role in ("rx", "tx", "user", "station")
        )
        if stations == 1 and "station" in axes and not any(named):
            continue  # An order without stations says the same.
        if MOST_ANTENNAS >= tx >= max(rx, 2):
            order = Order(",".join(axes), f"0-{tx - 1}" if users > tx else None)
            # DeepMIMO's arrays hold a whole area's users, of which a link takes a few.
            usual = users <= tx or (order.axes in LAYOUTS["deepmimo"] and not variable.matlab)
            (servable if usual else crowded).append(order)
    return list(dict.fromkeys(servable or crowded))[:_MOST_SHOWN]


def _from_names(named: list[str | None], shape: tuple[int, ...]) -> Iterator[list[str]]:
    """A long table's columns as they are named. Without users, the receivers may be those."""
    if "tx" not in named:  # Then a column such as `bs` counts the antennas of one station.
        named = [None if role == "station" else role for role in named]
    as_users = ["user" if role == "rx" else role for role in named]
    for roles in [named] if "user" in named else [named, as_users]:
        free = [role for role in ("drop", "user", "tx") if role not in roles]
        axes = [
            role or ("_" if size == 1 else free.pop() if free else "_=0")
            for role, size in zip(roles[::-1], shape[::-1], strict=True)
        ][::-1]
        if all(axes.count(role) < 2 for role in ROLES if role not in ("rx", "tx")):
            yield axes


def _common(variable: Variable) -> Iterator[list[str]]:
    """The usual orders with as many axes, also around those of length one."""
    shape, whole = variable.shape, [""] * len(variable.shape)
    if not variable.is_complex and 2 in shape and len(shape) > 2:
        whole[-1 if shape[-1] == 2 else shape.index(2)] = "reim"
    leaf = variable.name.rpartition(".")[2]
    # Real arrays are positions, angles or delays. But MATLAB saves a blocked user as real zeros.
    in_two_parts = "reim" in whole and not variable.cells and not _NAMED_AS_PATHS.search(leaf)
    if not (variable.is_complex or in_two_parts or _NAMED_AS_CHANNELS.fullmatch(leaf)):
        return
    squeezed = ["_" if size == 1 else name for size, name in zip(shape, whole, strict=True)]
    # Sionna's arrays are known by their six axes, of which the fifth is one time step.
    is_sionnas = len(shape) in (6, 7) and shape[-2] == 1 and "reim" not in whole[-6:]
    if is_sionnas and not variable.cells:
        first = [whole[0] or "drop"] * (len(shape) - 6)
        yield [*first, "user", "rx", "station", "tx", "_", squeezed[-1] or "subcarrier"]
    orders = (_MATLAB_ORDERS if variable.matlab else ()) + _NUMPY_ORDERS
    for names, order in product((whole, squeezed), orders):
        roles = order.split(",")
        if len(roles) == names.count("") and (not variable.cells or roles[0] in _IN_CELLS):
            axes = [name or roles.pop(0) for name in names]
            if {"rx", "tx"}.isdisjoint(axes[: variable.cells]):
                yield axes
