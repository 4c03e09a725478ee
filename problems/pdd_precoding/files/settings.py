"""A design file's settings, held to the same rules as the arguments of `precode`."""

from typing import Any

import numpy as np

from pdd import InputError
from pdd.inputs import positive_number, whole_number
from pdd_blocks.inputs import resolution
from pdd_precoding.model import arguments
from pdd_precoding.model.budget import link_budget
from pdd_precoding.model.settings import End, Settings, user_weights, wiring


def read_settings(stored: dict[str, Any], sizes: tuple[int, int, int, int]) -> Settings:
    """`sizes` are the matrices' subcarriers, users, rx and tx. Older files lack later fields."""
    (tones, users, rx, tx), get = sizes, stored.get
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
        **arguments.limit_settings(get("min_rate"), get("antenna_power"), users, tx),
        **arguments.band_settings(
            get("delays"), get("max_delay"), get("frequencies"), None, None, tones, tx
        ),
    }
    return Settings(**stored | checked)


def _end(stored: dict[str, Any], users: int, size: int) -> End:
    codebook, antennas = stored.get("codebook"), stored.get("antennas")
    if codebook is not None:
        parts = np.array(codebook, float)
        if parts.ndim != 3 or parts.shape[2] != 2 or not np.isfinite(parts).all():
            raise InputError("its codebook must be rows of finite [real, imaginary] pairs")
        codebook = tuple(tuple(map(tuple, row)) for row in parts.tolist())
    if antennas is not None:
        antennas = tuple(whole_number("antennas", count, 1, size) for count in antennas)
        if len(antennas) != users:
            raise InputError(f"antennas={list(antennas)}: must be {users} counts, one a user")
    return End(
        rf=whole_number("rf", stored["rf"], 1),
        bits=resolution("bits", stored["bits"]),
        connection=wiring("connection", stored["connection"]),
        handler=stored["handler"] and str(stored["handler"]),
        codebook=codebook,
        antennas=antennas,
    )
