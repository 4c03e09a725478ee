"""What the caller asked for, checked, and the system that it describes."""

from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array, ComplexArray, InputError, Set
from pdd.inputs import unknown_name
from pdd_blocks import Entries, Masked, inputs
from pdd_precoding.model.system import System

Connection = str | tuple[tuple[int, ...], ...]


@frozen(kw_only=True)
class End:
    """The analog hardware of the transmitter, or of every receiver.

    Attributes:
        bits: None for continuous phases.
        connection: "full", "subarray" or the rows of a 0/1 mask.
        handler: None, a registered handler's name, or the class name of a handler object.
    """

    rf: int
    bits: int | None = None
    connection: Connection = "full"
    handler: str | None = None


@frozen(kw_only=True)
class Settings:
    """How a design was made, with every default filled in. `noise` has one value a user."""

    streams: int
    tx: End
    rx: End
    power: float
    noise: tuple[float, ...]
    weights: tuple[float, ...]
    method: str = "pdd"
    effort: str = "normal"
    seed: int = 0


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
        if connection not in ("full", "subarray"):
            raise unknown_name(name, connection, ("full", "subarray"))
        return connection
    try:
        return tuple(map(tuple, Masked(connection).mask.astype(int).tolist()))
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def handler_for(end: End, antennas: int, side: str, given: Any = None) -> Set:
    """The handler of one end. `side` is "tx" or "rx"; `given` is the caller's name or object."""
    shape, name = (antennas, end.rf), "connection" if side == "tx" else "rx_connection"
    handler = inputs.handler(f"{side}_handler", given, end.bits, shape)
    if end.connection == "subarray":
        if antennas % end.rf:
            raise InputError(
                f"{name}='subarray': {side}_rf={end.rf} must divide the {antennas} antennas; "
                "a mask can give unequal runs"
            )
        handler = Masked(np.eye(end.rf).repeat(antennas // end.rf, 0), handler)
    elif end.connection != "full":
        if (has := np.shape(end.connection)) != shape:
            raise InputError(f"{name} has shape {has}: must be (antennas, RF chains) = {shape}")
        handler = Masked(end.connection, handler)
    if not (wired := Entries(handler, shape).wired.any(0)).all():
        raise InputError(f"{name}: RF chain {wired.argmin()} is wired to no antenna")
    return handler


def require_sizes(settings: Settings, users: int, rx: int, tx: int) -> None:
    """Refuse streams that the RF chains or the antennas cannot carry."""
    streams, tx_rf, rx_rf = settings.streams, settings.tx.rf, settings.rx.rf
    if streams > rx:
        raise InputError(f"streams={streams}: must be at most the {rx} antennas of a user")
    if users * streams > tx:
        raise InputError(
            f"streams={streams}: {users} users need {users * streams} transmit antennas, "
            f"and there are {tx}"
        )
    if not users * streams <= tx_rf <= tx:
        raise InputError(
            f"tx_rf={tx_rf}: must be from {users * streams} (users x streams) to {tx} (antennas)"
        )
    if not streams <= rx_rf <= rx:
        raise InputError(f"rx_rf={rx_rf}: must be from {streams} (streams) to {rx} (antennas)")


def unit_channels(h: Array, power: float, noise: tuple[float, ...]) -> ComplexArray:
    """(subcarrier, user, rx, tx) channels scaled to unit power and unit noise."""
    with np.errstate(over="ignore", invalid="ignore"):
        scale = inputs.link_gain(power, noise, len(noise))[:, :, None]
        scaled: ComplexArray = np.multiply(h, scale, dtype=complex, order="C")
        parts = scaled.reshape(*scaled.shape[:2], -1).view(float)
        inputs.require_sane_snr(np.sqrt(np.einsum("ski,ski->sk", parts, parts)))
    return scaled


def system_for(h: Array, settings: Settings, tx_handler: Any, rx_handler: Any) -> System:
    """The system of checked (subcarrier, user, rx, tx) channels."""
    _, users, rx, tx = h.shape
    require_sizes(settings, users, rx, tx)
    weights = np.array(settings.weights) / max(settings.weights)
    return System(
        h=unit_channels(h, settings.power, settings.noise),
        streams=settings.streams,
        tx_rf=settings.tx.rf,
        rx_rf=settings.rx.rf,
        tx_handler=handler_for(settings.tx, tx, "tx", tx_handler),
        rx_handler=handler_for(settings.rx, rx, "rx", rx_handler),
        weights=weights / weights.mean(),
    )
