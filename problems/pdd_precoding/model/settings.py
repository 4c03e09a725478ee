"""What the caller asked for, and the hardware that it describes."""

from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, ComplexArray, InputError, NotApplicable, Set
from pdd.inputs import unknown_name
from pdd_blocks import Entries, Masked, OneHot, OneOf, inputs
from pdd_precoding.networks.delays import DelayLines

FULLY_DIGITAL = ("digital", "local-mmse")
"""The methods that need no RF chain for each stream."""

CONNECTIONS = ("full", "subarray", "dynamic")
Connection = str | tuple[tuple[int, ...], ...]


@frozen(kw_only=True)
class End:
    """The analog hardware of the transmitter, or of every receiver.

    Attributes:
        bits: None for continuous phases.
        connection: "full", "subarray", "dynamic" or the rows of a 0/1 mask.
        handler: None, a registered handler's name, its values, or the class name of an object.
        codebook: the rows of the caller's own, with each entry as its real and imaginary part.
        antennas: each receiver's, if they differ.
    """

    rf: int
    bits: int | None = None
    connection: Connection = "full"
    handler: str | None = None
    codebook: tuple[tuple[tuple[float, float], ...], ...] | None = None
    antennas: tuple[int, ...] | None = None


@frozen(kw_only=True)
class StationSettings:
    """What each base station has, and which users it serves: `serving` is (station, user).

    `positions` and `user_positions` are rows of (x, y) in metres, if the channels had them.
    """

    power: tuple[float, ...]
    rf: tuple[int, ...]
    antennas: tuple[int, ...]
    serving: tuple[tuple[int, ...], ...]
    positions: tuple[tuple[float, ...], ...] | None = None
    user_positions: tuple[tuple[float, ...], ...] | None = None


@frozen(kw_only=True)
class Settings:
    """How a design was made, with every default filled in. `noise` has one value a user.

    Attributes:
        streams: the most that a user has.
        user_streams: each user's if they differ, or "auto".
        goal, below_zero: by name. A design does not hold functions.
        delays: the delay lines of each transmit RF chain.
        samples: how many versions of the channels there were, if that was an axis.
        stations: if they were an axis. `power` is then their sum, and `tx.rf` the most of one.
    """

    streams: int
    tx: End
    rx: End
    power: float
    noise: tuple[float, ...]
    weights: tuple[float, ...]
    method: str = "pdd"
    effort: str = "normal"
    seed: int = 0
    user_streams: tuple[int, ...] | str | None = None
    goal: str = "sum-rate"
    min_rate: tuple[float, ...] | None = None
    antenna_power: tuple[float, ...] | None = None
    below_zero: tuple[str, ...] = ()
    delays: int = 0
    max_delay: float | None = None
    frequencies: tuple[float, ...] | None = None
    samples: int = 0
    stations: StationSettings | None = None


def user_weights(weights: Any, users: int) -> tuple[float, ...]:
    """One weight a user, all 1 unless given."""
    if weights is None:
        return (1.0,) * users
    values = inputs.per_user("weights", weights, users, zero=True)
    if np.size(weights) != users:
        raise InputError(f"weights={weights!r}: must have {users} values, one a user")
    return tuple(values.tolist())


def wiring(name: str, connection: Any) -> Connection:
    """A connection's name, or its mask as tuples."""
    if isinstance(connection, str):
        if connection not in CONNECTIONS:
            raise unknown_name(name, connection, CONNECTIONS)
        return connection
    try:
        if (mask := Masked(connection).mask).ndim != 2:
            raise InputError(f"the mask has shape {mask.shape}: it must be a matrix of 0 and 1")
        return tuple(map(tuple, mask.astype(int).tolist()))
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def wiring_mask(end: End, antennas: int, side: str) -> Array:
    """(antennas, RF chains): which may be connected."""
    shape, name = (antennas, end.rf), "connection" if side == "tx" else "rx_connection"
    if end.connection == "subarray":
        if antennas % end.rf:
            raise InputError(
                f"{name}='subarray': {side}_rf={end.rf} must divide the {antennas} antennas; "
                "a mask can give unequal runs"
            )
        return np.eye(end.rf, dtype=bool).repeat(antennas // end.rf, 0)
    if isinstance(end.connection, str):
        return np.ones(shape, bool)
    if (has := np.shape(end.connection)) != shape:
        raise InputError(f"{name} has shape {has}: must be (antennas, RF chains) = {shape}")
    return np.array(end.connection, bool)


def _unequal_wiring(end: End, antennas: int, side: str, stations: StationSettings | None) -> Any:
    """A mask for each user or station, if they differ in antennas or RF chains; else None."""
    if end.antennas:
        present = np.arange(antennas)[:, None] < np.reshape(end.antennas, (-1, 1, 1))
        return wiring_mask(end, antennas, side) & present
    sizes = list(zip(stations.antennas, stations.rf, strict=True)) if stations else []
    if len(set(sizes)) < 2:
        return None
    masks = np.zeros((len(sizes), antennas, end.rf), bool)
    for mask, (rows, chains) in zip(masks, sizes, strict=True):
        if isinstance(end.connection, str):
            mask[:rows, :chains] = wiring_mask(evolve(end, rf=chains), rows, side)
        else:
            mask[:rows, :chains] = wiring_mask(end, antennas, side)[:rows, :chains]
    return masks


def handler_for(
    end: End, antennas: int, side: str, given: Any = None, stations: StationSettings | None = None
) -> Set:
    """The handler of one end. `side` is "tx" or "rx"; `given` is the caller's name or object."""
    shape, name = (antennas, end.rf), "connection" if side == "tx" else "rx_connection"
    if end.codebook is not None:
        given = np.array(end.codebook) @ [1, 1j]
    handler = inputs.handler(f"{side}_handler", given, end.bits, shape)
    each = _unequal_wiring(end, antennas, side, stations)
    owners = "stations" if stations else "users"
    if isinstance(handler, OneOf) and handler.axis is not None:
        if end.connection != "full" or each is not None:
            raise NotApplicable(
                f"{side}_handler: a codebook takes no other connection, "
                f"nor {owners} of different sizes"
            )
        return _codebook(handler, end, side)
    if end.connection == "dynamic":
        handler = OneHot(handler)
    if isinstance(handler, OneHot):
        if each is not None or end.connection not in ("full", "dynamic"):
            raise NotApplicable(
                f"{name}: dynamic connections take no mask, nor {owners} of different sizes"
            )
        return handler
    if given is None and end.connection == "full" and each is None:
        return handler
    mask = wiring_mask(end, antennas, side) if each is None or not stations else each.any(0)
    if not (wired := (mask & Entries(handler, shape).wired).any(0)).all():
        raise InputError(f"{name}: RF chain {wired.argmin()} is wired to no antenna")
    if each is not None:
        return Masked(each, handler)
    return handler if end.connection == "full" else Masked(mask, handler)


def _codebook(handler: OneOf, end: End, side: str) -> OneOf:
    if handler.axis not in (0, -2):
        raise InputError(f"{side}_handler: a codebook lists columns, so give OneOf axis=0")
    if (beams := handler.shape[0]) < end.rf:
        raise InputError(f"{side}_handler has {beams} columns: {side}_rf={end.rf} needs that many")
    return handler.as_columns()


def delay_lines(settings: Settings, wired: Array) -> DelayLines | None:
    """The transmitter's, before phase shifters that are `wired` so."""
    if not (settings.delays and settings.max_delay and settings.frequencies):
        return None
    return DelayLines.before(
        wired, settings.delays, settings.max_delay, np.array(settings.frequencies)
    )


def unit_channels(h: Array, power: float, noise: tuple[float, ...]) -> ComplexArray:
    """(subcarrier, user, rx, tx) channels scaled to unit power and unit noise."""
    with np.errstate(over="ignore", invalid="ignore"):
        scale = inputs.link_gain(power, noise, len(noise))[:, :, None]
        scaled: ComplexArray = np.multiply(h, scale, dtype=complex, order="C")
        parts = scaled.reshape(*scaled.shape[:2], -1).view(float)
        inputs.require_sane_snr(np.sqrt(np.einsum("ski,ski->sk", parts, parts)))
    return scaled
