"""A design file's settings, held to the same rules as the arguments of `precode`."""

import math
from typing import Any

import numpy as np

from pdd import InputError
from pdd.inputs import positive_number, whole_number
from pdd_blocks.inputs import resolution
from pdd_precoding.channels.axes import Drop
from pdd_precoding.model import arguments
from pdd_precoding.model.budget import link_budget
from pdd_precoding.model.settings import End, Settings, StationSettings, user_weights, wiring


def read_settings(stored: dict[str, Any], sizes: tuple[int, ...]) -> Settings:
    """`sizes` are the matrices' subcarriers, users, rx, stations and tx.

    Older files lack later fields.
    """
    (tones, users, rx, count, tx), get = sizes, stored.get
    streams = whole_number("streams", stored["streams"], 1)
    checked: dict[str, Any] = {
        "tx": _end(stored["tx"], users, tx),
        "rx": _end(stored["rx"], users, rx),
        "power": positive_number("power", stored["power"]),
        "noise": link_budget(None, None, stored["noise"], users)[1],
        "weights": user_weights(stored["weights"], users),
        "goal": str(get("goal", "sum-rate")),
        "below_zero": tuple(map(str, get("below_zero", ()))),
        "samples": whole_number("samples", get("samples", 0), 0),
        **arguments.stream_settings(get("user_streams") or streams, users, 1, streams)[0],
        **arguments.limit_settings(get("min_rate"), get("antenna_power"), users, tx, count),
        **arguments.band_settings(
            get("delays"), get("max_delay"), get("frequencies"), None, None, tones, tx
        ),
    }
    if get("stations") is not None:
        checked["stations"] = stations = _stations(stored["stations"], users, count, tx)
        if not math.isclose(sum(stations.power), checked["power"]):
            raise InputError(f"power={checked['power']}: must be the sum of its stations' powers")
        if max(stations.rf) != checked["tx"].rf:
            raise InputError(f"rf={checked['tx'].rf}: must be the most RF chains of a station")
    return Settings(**stored | checked)


def _stations(stored: dict[str, Any], users: int, count: int, tx: int) -> StationSettings:
    own = StationSettings(**stored)
    # `precode` takes the sizes and the map from the channels, so empty ones stand in for those.
    h = Drop(
        np.broadcast_to(0, (users, 1, count, tx)),
        "user,rx,station,tx",
        station_antennas=_antennas(own.antennas, "station", count, tx),
        station_positions=own.positions,  # type: ignore[arg-type]
        user_positions=own.user_positions,  # type: ignore[arg-type]
    )
    mask, powers, chains = np.array(own.serving), list(own.power), list(own.rf)
    stations = arguments.stations_of(h, h.axes, h.h, mask, None, powers, chains, 1)
    assert stations is not None
    return stations


def _antennas(stored: Any, owner: str, count: int, most: int) -> tuple[int, ...]:
    antennas = tuple(whole_number("antennas", one, 1, most) for one in stored)
    if len(antennas) != count:
        raise InputError(f"antennas={list(antennas)}: must be {count} counts, one a {owner}")
    return antennas


def _end(stored: dict[str, Any], users: int, size: int) -> End:
    codebook, antennas = stored.get("codebook"), stored.get("antennas")
    if codebook is not None:
        parts = np.array(codebook, float)
        if parts.ndim != 3 or parts.shape[2] != 2 or not np.isfinite(parts).all():
            raise InputError("its codebook must be rows of finite [real, imaginary] pairs")
        codebook = tuple(tuple(map(tuple, row)) for row in parts.tolist())
    return End(
        rf=whole_number("rf", stored["rf"], 1),
        bits=resolution("bits", stored["bits"]),
        connection=wiring("connection", stored["connection"]),
        handler=stored["handler"] and str(stored["handler"]),
        codebook=codebook,
        antennas=None if antennas is None else _antennas(antennas, "user", users, size),
    )
