"""What the caller asked for, checked, and the system that it describes."""

import math
import numbers
from typing import Any

import numpy as np
from attrs import frozen

import pdd
from pdd import Array, ComplexArray, InputError, RealArray, Set
from pdd.errors import positive_number, unknown_name, whole_number
from pdd_blocks import Masked, unit_modulus
from pdd_blocks.phases.handlers import MOST_BITS, subarrays, support
from pdd_precoding.model.system import System

Bits = int | float | str | None
Connection = str | tuple[tuple[int, ...], ...]

MOST_SNR_DB = 120
"""Past this received SNR, double precision loses the noise beside the signal."""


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


def link_budget(
    snr_db: float | None, power: float | None, noise: Any, users: int
) -> tuple[float, tuple[float, ...]]:
    """The power and each user's noise. Whatever is not given is 1."""
    if snr_db is not None:
        if power is not None or noise is not None:
            raise InputError(f"snr_db={snr_db!r} with power or noise: give one or the other")
        if not (isinstance(snr_db, numbers.Real) and abs(float(snr_db)) <= 1000):
            raise InputError(f"snr_db={snr_db!r}: must be a number from -1000 to 1000")
        power = 10 ** (float(snr_db) / 10)
    levels = _per_user("noise", 1.0 if noise is None else noise, users)
    if not (levels > 0).all():
        raise InputError(f"noise={noise!r}: must be positive")
    return positive_number("power", 1.0 if power is None else power), tuple(levels.tolist())


def user_weights(weights: Any, users: int) -> tuple[float, ...]:
    """One weight a user, all 1 unless given."""
    if weights is None:
        return (1.0,) * users
    values = _per_user("weights", weights, users)
    if np.size(weights) != users or (values < 0).any() or not values.any():
        raise InputError(f"weights={weights!r}: must be {users} values >= 0, not all zero")
    return tuple(values.tolist())


def _per_user(name: str, given: Any, users: int) -> RealArray:
    rule = InputError(
        f"{name}={given!r}: must be finite real numbers, one for each of {users} users"
    )
    try:
        values = np.asarray(given)
    except ValueError:
        raise rule from None
    if values.dtype.kind not in "iuf" or values.size not in (1, users):
        raise rule
    if not np.isfinite(values).all():
        raise rule
    return np.broadcast_to(values.ravel().astype(float), users).copy()


def resolution(name: str, bits: Bits) -> int | None:
    """A bit count, or None for continuous phases, which None, inf and "inf" all ask for."""
    if bits is None or (isinstance(bits, str | float) and bits in ("inf", math.inf)):
        return None
    return whole_number(name, bits, 1, MOST_BITS)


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


def handler_for(end: End, antennas: int, side: str, given: Set | str | None = None) -> Set:
    """The handler of one end. `side` is "tx" or "rx"; `given` is the caller's name or object."""
    shape, name = (antennas, end.rf), "connection" if side == "tx" else "rx_connection"
    if given is None:
        handler: Set = unit_modulus(end.bits)
    elif isinstance(given, str):
        handler = pdd.lookup("handler", given)(shape, end.bits)
    elif not callable(getattr(given, "project", None)):
        raise InputError(f"{side}_handler={given!r}: must be a name, or have a project method")
    elif end.bits is not None:
        raise InputError(f"bits={end.bits} with a {side}_handler object, which sets its own phases")
    else:
        handler = given
    if end.connection == "subarray":
        if antennas % end.rf:
            raise InputError(
                f"{name}='subarray': {side}_rf={end.rf} must divide the {antennas} antennas"
            )
        handler = Masked(subarrays(*shape), handler)
    elif end.connection != "full":
        handler = Masked(end.connection, handler)
    if isinstance(handler, Masked) and handler.mask.shape != shape:
        raise InputError(
            f"{name} has shape {handler.mask.shape}: must be (antennas, RF chains) = {shape}"
        )
    if not (wired := support(handler, shape).any(0)).all():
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
        scale = math.sqrt(power) / np.sqrt(noise)[:, None, None]
        scaled: ComplexArray = np.multiply(h, scale, dtype=complex, order="C")
        parts = scaled.reshape(*scaled.shape[:2], -1).view(float)
        gain = np.einsum("ski,ski->sk", parts, parts).max()
    if not gain <= 10 ** (MOST_SNR_DB / 10):
        raise InputError(
            f"power={power:g} and noise={min(noise):g} give a received SNR above {MOST_SNR_DB} dB "
            "on these channels: check their units"
        )
    return scaled


def system_for(
    h: Array, settings: Settings, tx_handler: Set | str | None, rx_handler: Set | str | None
) -> System:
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
