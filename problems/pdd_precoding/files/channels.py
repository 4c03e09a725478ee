"""`load_channels`: from any supported file to checked channels."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from pdd import Array, ComplexArray, InputError
from pdd.files import ArrayFile, PathLike, Selection, format_indices, open_arrays, parse_indices
from pdd.inputs import unknown_name
from pdd_precoding.channels.axes import (
    ANTENNAS_OF,
    MOST_ANTENNAS,
    ROLES,
    Axis,
    Counts,
    arrange,
    in_usual_order,
    require_finite,
    spelled,
    with_stations,
)
from pdd_precoding.channels.scaling import NORMALIZATIONS, normalize_in_place
from pdd_precoding.files.cells import read_cells
from pdd_precoding.files.choosing import Fit, Request, choose
from pdd_precoding.files.layouts import doubt

IF_LARGE = "choose part of it with --drops, --users or subcarrier=0"
_NOUNS = {"rx": "receive antenna", "tx": "transmit antenna"}


@frozen(eq=False)
class Channels:
    """Channels from a file, for `precode_drops(c, axes=c.axes)`, or `precode` if there is one drop.

    Attributes:
        h: (user, rx, tx), after the axes drop, sample, subcarrier and station where it has them.
        axes: the names of the axes of `h`.
        description: how the file was understood.
        drops, users: the index in the file of each drop and of each user.
        reading: how they were chosen and scaled, which a design keeps as its `origin`.
        antennas: each user's, if they differ. The rows of `h` beyond them are zero.
        station_antennas: each station's, if they differ. The columns beyond them are zero.
    """

    h: ComplexArray = field(repr=False)
    axes: str
    description: str
    drops: tuple[int, ...] = field(repr=False)
    users: tuple[int, ...] = field(repr=False)
    reading: Mapping[str, str] = field(factory=dict, repr=False)
    antennas: tuple[int, ...] | None = field(default=None, repr=False)
    station_antennas: tuple[int, ...] | None = field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.h, dtype=dtype, copy=copy)


def load_channels(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | None = None,
    layout: str | None = None,
    shape: Sequence[int] | None = None,
    drops: Selection = None,
    users: Selection = None,
    normalize: bool | str | None = False,
    conjugate: bool = False,
    column_major: bool = False,
) -> Channels:
    """Read channels from .npy, .npz, MATLAB v5 to v7.3, Octave text, HDF5 or CSV.

    A user receives y = H x. Only the channels of several stations have a station axis.

    Args:
        path: the file. Its contents tell its format.
        variable: such as "H", "data.H", "Hr,Hi" for two parts, or "H*" to stack H1, H2, ... like
            cells; by default the only one that fits the axes.
        axes: the array's axes in order, such as "rx,tx,user". They are never guessed.
        layout: instead of `axes`, a tool's order: "sionna", "sionna-rt", "deepmimo", "quadriga"
            or "matlab-5g".
        shape: splits the array's axes first, as for users stacked in one text matrix.
        drops, users: the indices to read, from 0: a number, a list, a slice, or "0,5,10-13".
        normalize: True or "drop" scales each drop to a mean squared entry of 1, which keeps the
            users' relative gains; "user" scales each user so.
        conjugate: for a file whose users receive h^H x. It does not reorder the axes.
        column_major: `shape` splits as MATLAB's reshape does, the first axis counting fastest.

    Returns:
        `Channels`: the array `h`, its `axes`, and a `description` of how the file was understood.

    Raises:
        pdd.InputError: names the file and the cause.

    Example:
        >>> import numpy as np
        >>> from pdd_precoding import load_channels
        >>> np.save("h.npy", np.full((2, 16, 4, 3), 1j))
        >>> channels = load_channels("h.npy", axes="rx,tx,user,station")
        >>> channels.h.shape, channels.axes
        ((3, 4, 2, 16), 'station,user,rx,tx')
    """
    scaling = "drop" if normalize is True else normalize or None
    if scaling is not None and scaling not in NORMALIZATIONS:
        raise unknown_name("normalize", normalize, NORMALIZATIONS)
    for name, switch in (("conjugate", conjugate), ("column_major", column_major)):
        if not isinstance(switch, bool | np.bool_):
            raise InputError(f"{name}={switch!r}: must be true or false")
    request = Request(
        variable=variable,
        axes=axes,
        layout=layout,
        shape=shape,
        column_major=column_major,
        conjugate=conjugate,
        drops=drops,
        users=users,
    )
    with open_arrays(path, if_large=IF_LARGE) as contents:
        channels, doubts = read_channels(path, contents, request)
        if not channels.h.any():
            raise InputError("every chosen channel is zero; `pdd inspect` lists users that are not")
    for reason in doubts:
        warnings.warn(reason, stacklevel=2)
    return channels if scaling is None else _normalized(channels, scaling)


def read_channels(
    path: PathLike, contents: ArrayFile, request: Request
) -> tuple[Channels, list[str]]:
    """The channels of an open file, unscaled, and the warnings that they deserve."""
    fit = choose(contents, request)
    chosen = _select(fit, request)
    h, counts = _read(fit, chosen)
    if request.conjugate:
        np.conjugate(h, out=h)
    kept = [role for role, size in zip(ROLES, h.shape, strict=True) if size > 1]
    # A tool's layout always has a subcarrier axis, which alone does not ask for a wideband design.
    if request.layout is None:
        kept += [role for role in ("sample", "subcarrier") if Axis(role) in fit.axes]
    source = f"{path} ({', '.join((contents.format, *contents.notes))})"
    channels = Channels(
        *in_usual_order(h, kept),
        description=f"{source}: {_describe(request, fit, chosen, counts)}",
        drops=tuple(_numbering(fit, "drop", chosen)),
        users=tuple(_numbering(fit, "user", chosen)),
        reading=_reading(path, request, fit, chosen),
        antennas=counts.get("user"),
        station_antennas=counts.get("station"),
    )
    return channels, [f"{path}: {reason}" for reason in _doubts(h, request, fit)]


def _normalized(channels: Channels, each: str) -> Channels:
    """Samples and stations share one scale, and zeros that only pad do not count as entries."""
    h = arrange(channels, channels.axes)  # A view, since that is the order in which they were read.
    normalize_in_place(h, each)
    if channels.antennas is not None:
        shares = np.array(channels.antennas) / max(channels.antennas)
        for drop in h:
            if (live := drop.any((0, 2, 3))).any():
                drop *= np.sqrt(shares[:, None, None] if each == "user" else shares[live].mean())
    if channels.station_antennas is not None:
        h *= math.sqrt(sum(channels.station_antennas) / h.shape[-1])
    description = f"{channels.description}; each {each} scaled to a mean squared entry of 1"
    reading = {**channels.reading, "normalize": each}
    return evolve(channels, description=description, reading=reading)


Chosen = dict[str, Array | None]
"""The indices to read on the axes of some roles; None means all."""


def _length(fit: Fit, role: str) -> int:
    """The length of a role's axes together, which is one if it is left out or picked from."""
    sizes = zip(fit.axes, fit.variable.shape, strict=True)
    return math.prod(size for axis, size in sizes if axis == Axis(role))


def _select(fit: Fit, request: Request) -> Chosen:
    """The checked indices of some drops and users."""
    given = request.selections
    for role, pick in fit.axes:
        if pick is not None and given.get(role) is not None:
            raise InputError(f"{role}s={given[role]!r}, but the axes pick {role}={pick} already")
    return {role: parse_indices(role, some, _length(fit, role)) for role, some in given.items()}


def _numbering(fit: Fit, role: str, chosen: Chosen) -> Sequence[int]:
    """The index in the file of each chosen drop or user."""
    picked = [axis.pick for axis in fit.axes if axis.role == role and axis.pick is not None]
    some = chosen.get(role)
    return picked or (range(_length(fit, role)) if some is None else some.tolist())


def _read(fit: Fit, chosen: Chosen) -> tuple[ComplexArray, Counts]:
    """The chosen part as finite channels, with the axes that `with_stations` gives."""
    for role in ("rx", "tx"):
        if _length(fit, role) > MOST_ANTENNAS:
            raise InputError(
                f"{fit.variable.label} has {_length(fit, role):,} {role} antennas, above the limit "
                f"of {MOST_ANTENNAS:,}: check the order of the axes"
            )
    wanted = [chosen.get(role) if pick is None else np.array([pick]) for role, pick in fit.axes]
    picks = [None if some is None else np.sort(some) for some in wanted]
    values, counts = read_cells(fit, picks)
    if "user" in counts and (users := chosen.get("user")) is not None:
        counts["user"] = tuple(counts["user"][n] for n in users.argsort().argsort())
    for axis, some in enumerate(wanted):
        if some is not None and (np.diff(some) < 0).any():
            values = values.take(some.argsort().argsort(), axis)
    places = [
        np.arange(n) if at is None else at for n, at in zip(values.shape, wanted, strict=True)
    ]
    require_finite(fit.variable.label, values, fit.axes, places)
    rest = spelled(tuple(axis if axis.pick is None else Axis("_") for axis in fit.axes))
    numbers = values.astype(float) if values.dtype == bool else values
    return np.ascontiguousarray(with_stations(numbers, rest), dtype=complex), counts


def _describe(request: Request, fit: Fit, chosen: Chosen, unequal: Counts) -> str:
    """One line on how the file was understood."""
    counts, ranges = [], {ANTENNAS_OF[owner]: sizes for owner, sizes in unequal.items()}
    for role in ROLES:
        some, size, noun = chosen.get(role), _length(fit, role), _NOUNS.get(role, role)
        if some is not None and len(some) < size:
            counts.append(f"{len(some)} of {size} {noun}s ({format_indices(some.tolist())})")
        elif role in ranges:
            counts.append(f"{min(ranges[role])} to {max(ranges[role])} {noun}s")
        elif size > 1 or role in ("user", "rx", "tx"):
            counts.append(counted(size, noun))
    counts[-1] += " each" * (_length(fit, "station") > 1)
    for axis, ((role, pick), size) in enumerate(zip(fit.axes, fit.variable.shape, strict=True)):
        if pick is not None and size > 1:
            counts.append(f"only index {pick} of {size} on axis {axis if role == '_' else role}")
    if request.shape is not None and request.column_major:
        counts.append("split column-major (first axis fastest)")
    elif request.shape is not None:
        counts.append("split row-major (last axis fastest; MATLAB's order is --column-major)")
    model = "conjugated, then y = H x" if request.conjugate else "y = H x"
    return f"{fit.variable} read as {spelled(fit.axes)}: {', '.join(counts)}; {model}"


def _reading(path: PathLike, request: Request, fit: Fit, chosen: Chosen) -> dict[str, str]:
    """Spelled so that two ways to ask for the same channels come out the same."""
    long = [axis for axis, size in zip(fit.axes, fit.variable.shape, strict=True) if size > 1]
    picks = [axis for axis in long if axis.pick is not None and axis.role not in chosen]
    order = "column-major" if request.column_major else "row-major"
    return {
        "file": Path(path).name,
        "variable": fit.variable.name,
        "axes": ",".join(axis.role for axis in long),
        "shape": "" if request.shape is None else f"{fit.variable.shape} {order}",
        "users": format_indices(_numbering(fit, "user", chosen), most=None),
        "picks": spelled(tuple(picks)),
        "normalize": "off",
        "conjugate": "on" if request.conjugate else "off",
    }


def counted(count: int, noun: str) -> str:
    """Such as "1 user" or "4 users"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def _doubts(h: Array, request: Request, fit: Fit) -> Iterator[str]:
    """Of channels that are possible, but more likely a slip."""
    rx, stations, tx = h.shape[-3:]
    if h.any() and not h.imag.any():
        yield (
            "the channels have no imaginary part. If it is on an axis, name that reim "
            "in --axes; if in a second variable, give --variable REAL,IMAG; if in alternate "
            "columns, split them off with --shape"
        )
    if reason := doubt(request.layout, fit.variable):
        yield reason
    if rx > stations * tx:
        senders = "the transmitter" if stations == 1 else "all stations together"
        yield (
            f"each user has more antennas ({rx}) than {senders} "
            f"({stations * tx}). If that is not so, swap rx and tx in --axes"
        )
