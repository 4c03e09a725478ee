"""The link budget: power and noise in any unit, and whether they suit the channels."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pdd import Array, InputError
from pdd.inputs import positive_number
from pdd_blocks import inputs, squared_norm
from pdd_precoding.model.settings import StationSettings

POWER_RULE = "watts, such as 0.2 or 200mW, or decibels, such as 23dBm or -7dBW"

_WATTS = {"": 1, "W": 1, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9, "pW": 1e-12}
_DECIBELS = {"dbm": 1e-3, "dbw": 1}
# With all the power and antennas, a user below this gets under 0.15 bit/s/Hz.
_WEAK_SNR_DB = -10
_WEAK = "this link budget gives next to no rate"


def watts(text: str) -> float:
    """A power such as "0.2", "200mW" or "23 dBm"."""
    number, unit = re.split(r"(?=[a-zA-Z]*$)", text.strip().replace("\u2212", "-"), maxsplit=1)
    if unit.lower() in _DECIBELS:
        return float(_DECIBELS[unit.lower()] * 10 ** (float(number) / 10))
    return float(number) * _WATTS[unit]


def link_budget(
    snr_db: float | None,
    power: Any,
    noise: Any,
    users: int,
    stations: StationSettings | None = None,
) -> tuple[float, tuple[float, ...]]:
    """The power and each user's noise, in watts. Whatever is not given is 1.

    With `stations`, which have read the power already, it is their sum.
    """
    if snr_db is not None:
        if power is not None or noise is not None:
            raise InputError(f"snr_db={snr_db!r} with power or noise: give one or the other")
        power = inputs.from_decibels("snr_db", snr_db)
    levels = inputs.per_user("noise", in_watts("noise", noise), users)
    power = sum(stations.power) if stations else in_watts("power", power)
    return positive_number("power", power), tuple(levels.tolist())


def in_watts(name: str, given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [in_watts(name, one) if one is not None else one for one in given]
    if isinstance(given, int | float) and given < 0:
        raise InputError(f"{name}={given!r}: must be positive; for decibels, write {given:g}dBm")
    try:
        return 1.0 if given is None else watts(given) if isinstance(given, str) else given
    except (ValueError, KeyError, OverflowError):
        raise InputError(f"{name}={given!r}: must be {POWER_RULE}") from None


def warn_if_weak(drops: Array | Sequence[Array], power: float, noise: Sequence[float]) -> None:
    """Path loss left in (drop, subcarrier, user, rx, tx) channels needs a budget to match."""
    if len(drops) == 1 and squared_norm(drops[0][0, 0] + 0j) * power > len(drops[0]) * noise[0]:
        return  # One user's first subcarrier is enough.
    gains = np.array([(abs(h) ** 2).sum((2, 3)).mean(0) for h in drops])
    with np.errstate(divide="ignore"):
        snr_db = 10 * (np.log10(gains) - np.log10(noise) + math.log10(power)).max(1)
    # One drop in deep shade among many is the scene's doing, not the budget's.
    if -math.inf < (typical := np.sort(snr_db)[len(snr_db) // 2]) < _WEAK_SNR_DB:
        warnings.warn(
            f"{_WEAK}: with all the power, the best user's SNR is {typical:.0f} dB. If the "
            "channels include path loss, give the real power and noise, as in --power 30dBm "
            "--noise -84dBm, or remove the loss with --normalize (in Python or a study: normalize)",
            stacklevel=3,
        )


@contextmanager
def judged_elsewhere() -> Iterator[None]:
    """Silence that warning for one drop among many."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _WEAK)
        yield
