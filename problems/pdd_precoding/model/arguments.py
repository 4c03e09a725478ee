"""`precode`'s arguments, one kind at a time: checked, and as `Settings` holds them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

import pdd
from pdd import Array, Block, InputError, NotApplicable
from pdd.inputs import positive_number, unknown_name, whole_number
from pdd_blocks import Masked, OneOf, inputs
from pdd_precoding.channels.axes import names_role, station_antennas
from pdd_precoding.model.budget import in_watts
from pdd_precoding.model.contract import BLOCKS
from pdd_precoding.model.settings import End, StationSettings, wiring


def stream_settings(
    streams: Any, users: int, tx_rf: Any, rx_rf: Any
) -> tuple[dict[str, Any], int, int]:
    """`streams` and `user_streams`, and the RF chains of both ends."""
    if isinstance(streams, str) and streams == "auto":
        if tx_rf is None:
            raise InputError(
                "streams='auto' needs tx_rf, which limits the streams; rx_rf limits each user's"
            )
        most = 1 if rx_rf is None else whole_number("rx_rf", rx_rf, 1)
        return {"streams": most, "user_streams": "auto"}, whole_number("tx_rf", tx_rf, 1), most
    if isinstance(
        streams := _listed("streams", streams, int), list | tuple | np.ndarray
    ) and np.ndim(streams):
        counts = tuple(whole_number("streams", one, 0) for one in streams)
        if len(counts) != users or not any(counts):
            raise InputError(
                f"streams={list(counts)}: must be {users} counts, one a user, and not all zero"
            )
    else:
        counts = (whole_number("streams", streams, 1),) * users
    return (
        {"streams": max(counts), "user_streams": counts if min(counts) < max(counts) else None},
        sum(counts) if tx_rf is None else whole_number("tx_rf", tx_rf, 1),
        max(counts) if rx_rf is None else whole_number("rx_rf", rx_rf, 1),
    )


def digital_chains(streams: Any, users: int, rx: int, tx: int, rx_rf: Any) -> tuple[int, Any]:
    """The RF chains of a fully digital link. Only its antennas limit the streams."""
    if isinstance(streams, str) and streams == "auto":
        return tx, rx if rx_rf is None else rx_rf
    return min(stream_settings(streams, users, None, rx_rf)[1], tx), rx_rf


def stations_of(
    h: Any, axes: str, drops: Array, serving: Any, snr_db: Any, power: Any, tx_rf: Any, streams: Any
) -> StationSettings | None:
    """Those of the caller's `h`, which `drops` has as (..., user, rx, station, tx)."""
    if not names_role(axes, "station"):
        if serving is not None:
            raise InputError(f"serving needs stations: axes={axes!r} has no station axis")
        return None
    users, _, count, tx = drops.shape[-4:]
    antennas = station_antennas(h, axes) or (tx,) * count
    power = power if snr_db is None else inputs.from_decibels("snr_db", snr_db)
    given = in_watts("power", power.split(",") if isinstance(power, str) else power)
    powers = [positive_number("power", one) for one in _one_a_station("power", given, count)]
    mask = _serving(serving, drops, powers)
    if count > 1 and isinstance(streams, str) and streams == "auto":
        raise NotApplicable("streams='auto' cannot be combined with several stations")
    if tx_rf is None:
        asked = stream_settings(streams, users, None, None)[0]
        # Under a count, any station may get all users, and its hardware must suit every drop.
        loads = (mask | isinstance(serving, Real)) * (asked["user_streams"] or asked["streams"])
        tx_rf = min(max(int(loads.sum(1).max()), 1), tx)
    if not np.ndim(tx_rf := _listed("tx_rf", tx_rf, int)):
        tx_rf = np.minimum(whole_number("tx_rf", tx_rf, 1, tx), antennas)
    each = _one_a_station("tx_rf", tx_rf, count)
    return StationSettings(
        power=tuple(powers),
        rf=tuple(
            whole_number("tx_rf", rf, 1, most) for rf, most in zip(each, antennas, strict=True)
        ),
        antennas=antennas,
        serving=tuple(map(tuple, mask.astype(int).tolist())),
        positions=_positions(h, "station_positions", count),
        user_positions=_positions(h, "user_positions", users),
    )


def _positions(h: Any, name: str, count: int) -> tuple[tuple[float, ...], ...] | None:
    if (given := getattr(h, name, None)) is None:
        return None
    if (rows := inputs.matrix(name, given, f"({count}, 2)", real=True)).shape != (count, 2):
        raise InputError(f"{name} has shape {rows.shape}: the channels need {count} rows of (x, y)")
    return tuple(map(tuple, rows.tolist()))


def _one_a_station(name: str, given: Any, count: int) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple) else np.ravel(given).tolist()
    if len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} values: must be one, or {count}: one a station")
    return values * (count // len(values))


def _serving(given: Any, h: Array, powers: Sequence[float]) -> Array:
    """(station, user). A count gives each user the stations that it would hear best."""
    users, _, count, _ = h.shape[-4:]
    if given is None:
        return np.ones((count, users), bool)
    if isinstance(given, Real):
        each = abs(h.reshape(-1, *h.shape[-4:])) / (abs(h).max() or 1.0)
        heard = np.einsum("skrbt,skrbt,b->bk", each, each, powers)
        ranks = (-heard).argsort(0, kind="stable").argsort(0)
        return np.asarray(ranks < whole_number("serving", given, 1, count))
    try:
        mask = Masked(given).mask
    except InputError as error:
        raise InputError(f"serving is neither a count of stations nor a mask: {error}") from None
    if mask.shape != (count, users):
        raise InputError(
            f"serving has shape {mask.shape}: must be (station, user) = {count, users}"
        )
    if not mask.any():
        raise InputError("serving is all zero: some station must serve some user")
    return np.asarray(mask)


def end_settings(
    side: str,
    rf: int,
    bits: Any,
    own_bits: Any,
    connection: Any,
    handler: Any,
    antennas: Any = None,
) -> End:
    """The hardware of one end, "tx" or "rx"."""
    listed = handler if isinstance(handler, OneOf) else inputs.listed_values(handler)
    codebook = None
    if listed is not None and listed.axis in (0, -2):
        codebook = tuple(
            tuple((z.real, z.imag) for z in row) for row in (listed.values + 0j).tolist()
        )
    return End(
        rf=rf,
        bits=inputs.resolution("bits", bits)
        if own_bits is None
        else inputs.resolution(f"{side}_bits", own_bits),
        connection=wiring("connection" if side == "tx" else "rx_connection", connection),
        handler="codebook" if codebook else inputs.handler_name(handler),
        codebook=codebook,
        antennas=antennas,
    )


def limit_settings(
    min_rate: Any, antenna_power: Any, users: int, tx: int, stations: int = 1
) -> dict[str, Any]:
    """`min_rate` for each user, and `antenna_power` for each antenna of each station."""
    found: dict[str, Any] = {}
    if min_rate is not None:
        given = _listed("min_rate", min_rate, float)
        none = np.ndim(given) < 2 and np.size(given) in (1, users) and np.all(np.equal(given, 0))
        floors = np.zeros(users) if none else inputs.per_user("min_rate", given, users, zero=True)
        found["min_rate"] = tuple(floors.tolist())
    if antenna_power is not None:
        given = antenna_power.split(",") if isinstance(antenna_power, str) else antenna_power
        if (size := np.size(limits := in_watts("antenna_power", given))) not in (
            1,
            tx,
            stations * tx,
        ):
            every = f", or {stations * tx} for all stations" * (stations > 1)
            raise InputError(
                f"antenna_power has {size} values: must be one, or {tx}: one an antenna{every}"
            )
        limits = inputs.per_user("antenna_power", limits, int(size))
        found["antenna_power"] = tuple(np.resize(limits, stations * tx).tolist())
    return found


def band_settings(
    delays: Any, max_delay: Any, frequencies: Any, carrier: Any, bandwidth: Any, tones: int, tx: int
) -> dict[str, Any]:
    """The subcarriers' frequencies, and the delay lines."""
    if carrier is not None or bandwidth is not None:
        if frequencies is not None or carrier is None or bandwidth is None:
            raise InputError("give either frequencies, or both carrier and bandwidth")
        carrier = positive_number("carrier", carrier)
        spacing = positive_number("bandwidth", bandwidth, below=2 * carrier) / tones
        frequencies = carrier + spacing * (np.arange(tones) - (tones - 1) / 2)
    # A line feeds at least one antenna.
    lines = 0 if delays is None else whole_number("delays", delays, 0, tx)
    found: dict[str, Any] = {"delays": lines}
    if frequencies is not None:
        if np.size(frequencies := _listed("frequencies", frequencies, float)) != tones:
            raise InputError(
                f"frequencies has {np.size(frequencies)} values: must have {tones}, "
                "one a subcarrier"
            )
        found["frequencies"] = tuple(inputs.per_user("frequencies", frequencies, tones).tolist())
    if not found["delays"]:
        if max_delay is not None and delays is None:
            raise InputError(
                f"max_delay={max_delay!r} needs delays: how many lines each RF chain has"
            )
        return found
    if frequencies is None:
        raise InputError(f"delays={delays} needs frequencies in hertz, or carrier and bandwidth")
    # By default, the time that a wave takes along a half-wavelength line.
    longest = tx / (2 * float(np.mean(frequencies))) if max_delay is None else max_delay
    return found | {"max_delay": positive_number("max_delay", longest)}


def _listed(name: str, given: Any, kind: type) -> Any:
    """Text such as "2,0,1" as numbers; anything else as it is."""
    if isinstance(given, list | tuple) and not all(isinstance(one, Real) for one in given):
        try:
            if np.asarray(given).dtype.kind not in "iuf":
                raise ValueError
        except ValueError:
            raise InputError(f"{name}={given!r}: must be a list of numbers") from None
    if not isinstance(given, str):
        return given
    try:
        numbers = [kind(word) for word in given.split(",")]
    except ValueError:
        counts = "a whole number, one for each user, or 'auto'"
        rule = counts if name == "streams" else "numbers with commas"
        raise InputError(f"{name}={given!r}: must be {rule}") from None
    return numbers if len(numbers) > 1 else numbers[0]


def stage_choices(stages: Any) -> list[Any] | None:
    if isinstance(stages, str):
        stages = [name.strip() for name in stages.split(",")]
    if not isinstance(stages, Sequence | None) or not all(
        isinstance(stage, str) or callable(stage) for stage in stages or ()
    ):
        raise InputError(f"stages={stages!r}: must be a list of names or functions")
    return None if stages is None else list(stages)


def block_choices(
    blocks: str | Mapping[str, Block[Any] | str] | None,
) -> Mapping[str, Block[Any] | str]:
    if isinstance(blocks, str):
        blocks = dict.fromkeys(BLOCKS, blocks)
    if not isinstance(blocks, Mapping | None):
        raise InputError(f"blocks={blocks!r}: must be a name, or a mapping from blocks to solvers")
    for name, solver in (blocks or {}).items():
        if name not in BLOCKS:
            raise unknown_name("block", name, BLOCKS)
        if isinstance(solver, str):
            pdd.lookup("block solver", solver, f"precoding.{name}")
    return blocks or {}
