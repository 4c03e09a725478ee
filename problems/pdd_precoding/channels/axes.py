"""Naming the axes of a channel array, and bringing them into one order."""

import math
import os
from collections.abc import Container, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from attrs import field, frozen

from pdd import Array, InputError
from pdd.inputs import unknown_name

MOST_ANTENNAS = 16_384
MOST_SAMPLES = 1_000_000
MOST_ENTRIES = 2**27
"""Of one drop's channels: 2 GiB, as for the part of a file that is read."""
ROLES = ("drop", "sample", "subcarrier", "user", "rx", "station", "tx")
ANTENNAS_OF = {"user": "rx", "station": "tx"}
_NAMES = (*ROLES, "reim", "_")
_REPEATABLE = ("rx", "tx", "_")


class Axis(NamedTuple):
    """One name in an axes string, with the index that `name=3` picks."""

    role: str
    pick: int | None = None

    def __str__(self) -> str:
        return self.role if self.pick is None else f"{self.role}={self.pick}"


Axes = tuple[Axis, ...]
Counts = dict[str, tuple[int, ...]]
"""The antennas of each "user" and of each "station", but only of those that differ in them."""


def parse(axes: str) -> Axes:
    """The axes that a string such as "drop=3,user,rx,_,tx" names."""
    if not isinstance(axes, str):
        raise InputError(f"axes={axes!r}: must be a string such as 'user,rx,tx'")
    return _parse(axes)


@lru_cache(maxsize=256)
def _parse(axes: str) -> Axes:
    parsed: list[Axis] = []
    for word in axes.split(","):
        role, equals, pick = (part.strip() for part in word.partition("="))
        if role not in _NAMES:
            raise InputError(f"axes={axes!r}: {unknown_name('axis', role, _NAMES)}")
        if role not in _REPEATABLE and any(axis.role == role for axis in parsed):
            raise InputError(f"axes={axes!r} names {role} twice")
        if equals and not (pick.isdecimal() and len(pick) < 19):
            raise InputError(f"axes={axes!r}: {role}={pick} must pick an index, counted from 0")
        parsed.append(Axis(role, int(pick) if equals else None))
    return tuple(parsed)


def spelled(axes: Axes) -> str:
    """The string that `parse` reads as these axes."""
    return ",".join(map(str, axes))


def names_role(axes: str, role: str) -> bool:
    """Whether `axes` keeps an axis of this role. One that picks an index is not kept."""
    return Axis(role) in parse(axes)


def misfit(shape: tuple[int, ...], axes: Axes, is_complex: bool) -> str | None:
    """Why an array cannot have these axes, worded to follow "has shape (...), but"."""
    if len(shape) != len(axes):
        return f"axes={spelled(axes)!r} names {len(axes)} axes, not {len(shape)}"
    for position, (size, (role, pick)) in enumerate(zip(shape, axes, strict=True)):
        if size == 0:
            return f"its {role} axis is empty"
        if pick is not None and pick >= size:
            return f"{role}={pick} is out of range: axis {position} has indices 0 to {size - 1}"
        if role == "_" and pick is None and size != 1:
            return (
                f"axis {position} has length {size} where axes={spelled(axes)!r} has _, which "
                "means length one: name the axis, or pick an index with _=0"
            )
        if role == "reim" and size != 2:
            return f"its reim axis has length {size}, not 2"
        if role == "reim" and is_complex:
            return "it is complex already, so it has no reim axis"
    return None


def require_finite(
    name: str, array: Array, axes: Axes, indices: Sequence[Array] | None = None
) -> None:
    """Refuse NaN and infinity, saying where. `indices` locate each axis in a larger array."""
    finite = np.isfinite(array)
    if finite.all():
        return
    first = np.unravel_index(finite.argmin(), array.shape)
    where = ", ".join(
        f"{role} {(at if indices is None else indices[n][at]) if pick is None else pick}"
        for n, ((role, pick), at) in enumerate(zip(axes, first, strict=True))
        if role != "_"
    )
    what = "NaN" if np.isnan(array[first]) else "an infinite entry"
    raise InputError(
        f"{name} has {what} at {where}: every entry must be finite, "
        f"and {finite.size - finite.sum()} of {finite.size} are not"
    )


def numeric(name: str, values: Any) -> Array:
    """`values` as an array of numbers, refused by name if it is anything else."""
    try:
        array = _as_array(values)
    except ValueError as error:
        raise InputError(f"{name} is ragged: {_unevenness(name, values) or error}") from None
    if array.dtype.kind not in "iufc":
        held = {"U": "text", "S": "text", "b": "booleans"}.get(array.dtype.kind, "objects")
        raise InputError(f"{name} holds {held}: it must be an array of real or complex numbers")
    return array


def _as_array(values: Any) -> Array:
    try:
        return np.asarray(values)
    except (RuntimeError, TypeError):
        # PyTorch refuses a tensor that is conjugated, needs gradients or lies on a GPU.
        if hasattr(values, "resolve_conj"):
            return np.asarray(values.numpy(force=True))
        if isinstance(values, list | tuple):
            return np.asarray([_as_array(part) for part in values])
        raise


def _unevenness(name: str, parts: Any) -> str | None:
    first: tuple[int, ...] = ()
    for n, part in enumerate(parts if isinstance(parts, Sequence) else ()):
        try:
            shape = _as_array(part).shape
        except ValueError:
            return _unevenness(f"{name}[{n}]", part)
        first = first if n else shape
        if shape != first:
            return f"{name}[{n}] has shape {shape}, and {name}[0] has shape {first}"
    return None


def evened(h: Any, axes: str, name: str = "h") -> tuple[Any, tuple[int, ...] | None]:
    """Lists or cells with zeros to pad smaller users and stations; and unequal users' antennas."""
    padded, counts = _evened(h, axes, name)
    return padded, counts.get("user", getattr(h, "antennas", None))


def station_antennas(h: Any, axes: str) -> tuple[int, ...] | None:
    """Each station's antennas, or None if they are equal. `h` is as it was before `evened`."""
    return _evened(h, axes, "h")[1].get("station", getattr(h, "station_antennas", None))


def _evened(h: Any, axes: str, name: str) -> tuple[Any, Counts]:
    roles, counts = [axis.role for axis in parse(axes)], Counts()
    h = h.h if isinstance(h, Drop) and isinstance(h.h, list | tuple) else h
    if not isinstance(h := _cells_as_lists(h), list | tuple):
        return h, counts
    owners = [
        owner
        for owner, role in ANTENNAS_OF.items()
        if names_role(axes, owner) and names_role(axes, role) and roles.count(role) == 1
    ]
    # The inner lists first, since only then is each part of an outer one an array.
    for owner in sorted(owners, key=roles.index, reverse=True):
        padded, sizes = _padded(h, roles, owner, name)
        if len({*sizes}) > 1:
            h, counts[owner] = padded, sizes
    return h, counts


def _padded(h: Any, roles: list[str], owner: str, name: str) -> tuple[Any, tuple[int, ...]]:
    """With as many antennas for each user, or for each station; and how many each had."""
    depth, found = roles.index(owner), set()
    at = roles.index(ANTENNAS_OF[owner]) - depth - 1

    def padded(part: Any, level: int, name: str) -> Any:
        if not isinstance(part, list | tuple) or at < 0:
            return part
        if level < depth:
            return [padded(one, level + 1, f"{name}[{n}]") for n, one in enumerate(part)]
        each = [numeric(f"{name}[{n}]", one) for n, one in enumerate(part)]
        if not each or any(one.ndim != len(roles) - depth - 1 for one in each):
            return part
        found.add(sizes := tuple(one.shape[at] for one in each))
        gaps = [
            [(0, (max(sizes) - size) * (n == at)) for n in range(each[0].ndim)] for size in sizes
        ]
        return [np.pad(one, gap) for one, gap in zip(each, gaps, strict=True)]

    whole = padded(h, 0, name)
    if len(found) > 1:
        raise InputError(
            f"h gives the {owner}s {min(found)} antennas in one place and {max(found)} in another"
        )
    return whole, min(found, default=())


def evened_matrix(name: str, each: Any) -> Array:
    """A design's matrix from a list of the users', who may differ in streams or antennas."""
    # `evened` pads the axis called rx: the columns of v_bb, and the rows of u_rf.
    axes = "user,tx,rx" if name == "v_bb" else "user,rx,tx"
    return numeric(name, evened(each, axes, name)[0] if name in ("v_bb", "u_rf") else each)


def _cells_as_lists(h: Any) -> Any:
    """A cell array as `scipy.io.loadmat` gives one, and the cell arrays in it, as nested lists."""
    of_objects = isinstance(h, np.ndarray) and h.dtype == object and h.size > 0
    if not (of_objects and all(isinstance(one, np.ndarray) for one in h.flat)):
        return h
    return np.frompyfunc(_cells_as_lists, 1, 1)(np.atleast_1d(h.squeeze())).tolist()


@frozen(eq=False)
class Drop:
    """One drop's channels, with their axes, any unequal antennas, and any positions in metres."""

    h: Array = field(repr=False)
    axes: str
    antennas: tuple[int, ...] | None = None
    station_antennas: tuple[int, ...] | None = None
    station_positions: Array | None = field(default=None, repr=False)
    user_positions: Array | None = field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.h, dtype=dtype, copy=copy)


def each_drop(h: Any, axes: str) -> list[Drop]:
    """The drops one by one, each as `precode` and `evaluate` take it."""
    (padded, antennas), stations = evened(h, axes), station_antennas(h, axes)
    kept = [role for role in ("sample", "subcarrier", "station") if names_role(axes, role)]
    drops, own = in_usual_order(with_stations(padded, axes), ["drop", *kept])
    places = [getattr(h, f"{owner}_positions", None) for owner in ("station", "user")]
    return [Drop(one, own.removeprefix("drop,"), antennas, stations, *places) for one in drops]


def in_usual_order(h: Array, kept: Container[str]) -> tuple[Array, str]:
    """A view of what `with_stations` gives, and its axes: the `kept` ones, then user, rx and tx."""
    outer = "drop", "sample", "subcarrier", "station"
    view = np.moveaxis(h, ROLES.index("station"), outer.index("station"))
    names = [role for role in outer if role in kept]
    index = tuple(slice(None) if role in names else 0 for role in outer)
    return view[index], ",".join([*names, "user,rx,tx"])


def _require_moderate(shape: tuple[int, ...], axes: Axes) -> None:
    """Before anything is allocated: a broadcast array of any size takes no memory until then."""
    sizes = [(axis.role, size) for axis, size in zip(axes, shape, strict=True)]
    if (samples := dict(sizes).get("sample", 1)) > MOST_SAMPLES:
        raise InputError(f"h has {samples:,} samples: the limit is {MOST_SAMPLES:,}")
    entries = math.prod(size for role, size in sizes if role not in ("drop", "reim"))
    if entries > MOST_ENTRIES:
        raise InputError(f"h has {entries:,} entries in a drop: the limit is {MOST_ENTRIES:,}")


def arrange(h: Any, axes: str) -> Array:
    """Finite channels as (drop, subcarrier, user, rx, tx). Samples count as further subcarriers.

    The last axis has all stations' antennas side by side, with any zeros that pad them.
    """
    drops = with_stations(h, axes)
    return drops.reshape(len(drops), -1, *drops.shape[3:5], math.prod(drops.shape[5:]))


def with_stations(h: Any, axes: str) -> Array:
    """Finite channels as (drop, sample, subcarrier, user, rx, station, tx).

    A role left out has length one. Several rx or tx axes are joined, the last counting fastest.
    """
    named = parse(axes)
    if isinstance(own := getattr(h, "axes", None), str):
        # Loaded channels know their axes, and a default must not turn subcarriers into drops.
        if own.removeprefix("drop,") != spelled(named).removeprefix("drop,"):
            raise InputError(f"h has the axes {own!r}, not {axes!r}: pass axes=h.axes")
        named = parse(own)
    if isinstance(h, str | os.PathLike):
        raise InputError(f"h={h!r}: must be an array; load_channels reads one from a file")
    array = numeric("h", h)
    if reason := misfit(array.shape, named, array.dtype.kind == "c"):
        hint = "" if array.ndim == len(named) else f"; name each from {', '.join(_NAMES)}"
        raise InputError(f"h has shape {array.shape}, but {reason}{hint}")
    if any(axis.pick is not None for axis in named):
        array = array[tuple(slice(None) if n is None else slice(n, n + 1) for _, n in named)]
    _require_moderate(array.shape, named)
    require_finite("h", array, named)
    roles = [axis.role for axis in named]
    if Axis("reim") in named:
        real, imaginary = np.split(array, 2, roles.index("reim"))
        array = real + 1j * imaginary
    # Every axis without a role now has length one, so it can stand anywhere.
    places = [[n for n, own in enumerate(roles) if own == role] for role in ROLES]
    order = [n for some in places for n in some]
    shape = [math.prod(array.shape[n] for n in some) for some in places]
    return array.transpose(order + [n for n in range(array.ndim) if n not in order]).reshape(shape)
