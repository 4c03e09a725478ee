"""Checks of the arguments that callers give to a problem. Each refusal names the argument."""

import cmath
import math
from typing import Any

import numpy as np

from pdd import Array, InputError, RealArray, Set
from pdd.errors import positive_number, whole_number
from pdd.plugins.registry import build
from pdd_blocks.phases.handlers import MOST_BITS, unit_modulus
from pdd_blocks.sets.choices import OneOf

__all__ = [
    "Bits",
    "from_decibels",
    "handler",
    "handler_name",
    "link_gain",
    "listed_values",
    "matrix",
    "per_user",
    "require_sane_snr",
    "resolution",
]

Bits = int | float | str | None

MOST_SNR_DB = 120
"""Past this received SNR, double precision loses the noise beside the signal."""


def matrix(name: str, given: Any, axes: str, *, real: bool = False) -> Array:
    """A finite, non-empty matrix in double precision. `axes` reads like "(user, tx)"."""
    values = _numbers(name, given, real)
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"{name} has shape {values.shape}: must be a non-empty {axes} matrix")
    return values


def per_user(name: str, given: Any, users: int, *, zero: bool = False) -> RealArray:
    """A positive value for each user, from that many or from one. `zero` allows some zeros."""
    if type(given) is float and 0 < given < math.inf:
        return np.full(users, given)
    values = _numbers(name, given, real=True).ravel()
    if values.size not in (1, users):
        raise InputError(
            f"{name}={given!r} has {values.size} values: must be one, or {users}: one a user"
        )
    if values.min() < 0 or not (values.any() if zero else values.all()):
        rule = "zero or more, and not all zero" if zero else "positive"
        raise InputError(f"{name}={given!r}: must be {rule}")
    return values.repeat(users // values.size)


def link_gain(power: Any, noise: Any, users: int) -> RealArray:
    """(user, 1): the factor on each user's channel that makes the power and the noise 1."""
    amplitude = math.sqrt(positive_number("power", power))
    return np.asarray(amplitude / np.sqrt(per_user("noise", noise, users))[:, None])


def require_sane_snr(amplitudes: RealArray) -> None:
    """Refuse received amplitudes, relative to the noise, that only a slip in units gives."""
    if not amplitudes.max() <= 10 ** (MOST_SNR_DB / 20):
        raise InputError(
            f"power and noise give a received SNR above {MOST_SNR_DB} dB on these channels: "
            "check their units"
        )


def from_decibels(name: str, level: Any) -> float:
    """A power ratio from its level."""
    decibels = _numbers(name, level, real=True)
    if decibels.ndim or abs(decibels) > 1000:
        raise InputError(f"{name}={level!r}: must be a number from -1000 to 1000")
    return float(10 ** (decibels / 10))


def resolution(name: str, bits: Bits) -> int | None:
    """A bit count, or None for continuous phases, which None, inf and "inf" all ask for."""
    if bits is None or (isinstance(bits, str | float) and bits in ("inf", math.inf)):
        return None
    return whole_number(name, bits, 1, MOST_BITS)


def handler_name(given: Any) -> str | None:
    """How a design remembers a handler: a list of values in full, and an object by its class."""
    if given is None or (isinstance(given, str) and listed_values(given) is None):
        return given
    listed = given if type(given) is OneOf else listed_values(given)
    if listed is None or listed.axis is not None:
        return type(given).__name__
    spelled = (repr(v.real if v.imag == 0 else v).strip("()") for v in listed.values.tolist())
    return ",".join(spelled) + "," * (listed.values.size == 1)


def listed_values(given: Any) -> OneOf | None:
    """The set of a list, a matrix of columns or text such as "1,0.8j,0.6@170"; else None."""
    if isinstance(given, list | tuple | np.ndarray):
        values = _numbers("the handler's values", given, real=False)
        return OneOf(values, axis=0 if values.ndim == 2 else None)
    if not (isinstance(given, str) and "," in given):
        return None
    listed = []
    for word in filter(None, given.replace(" ", "").split(",")):
        modulus, at, degrees = word.partition("@")
        try:
            value = complex(modulus.replace("i", "j"))
            listed.append(cmath.rect(value.real, math.radians(float(degrees))) if at else value)
        except ValueError:
            raise InputError(
                f"the handler {given!r} has the value {word!r}: each must be a number such as 1, "
                "-0.5+0.8j or, by modulus and degrees, 0.6@170"
            ) from None
    return OneOf(np.array(listed, complex))


def handler(name: str, given: Any, bits: int | None, shape: tuple[int, int]) -> Set:
    """The handler of a matrix of this shape: by its bits alone, by name, by values, or as it is."""
    if given is None:
        return unit_modulus(bits)
    if isinstance(given := listed_values(given) or given, str):
        chosen: Set = build("handler", given, shape=shape, bits=bits)
    elif bits is not None:
        raise InputError(f"bits={bits} with a {name} object or list, which sets its own phases")
    else:
        chosen = given
    if isinstance(chosen, type) or not callable(getattr(chosen, "project", None)):
        raise InputError(f"{name}={given!r}: must be, or name, an instance with a project method")
    rule = f"must take and give matrices of shape {shape}"
    try:
        projected = chosen.project(np.ones(shape, complex))
    except ValueError as error:
        raise InputError(f"{name} fails ({error}): {rule}") from error
    if np.shape(projected) != shape:
        raise InputError(f"{name} gives shape {np.shape(projected)}: {rule}")
    if not np.isfinite(projected).all():
        raise InputError(f"{name} gives NaN or infinity")
    return chosen


def _numbers(name: str, given: Any, real: bool) -> Array:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if values.dtype.kind not in ("biuf" if real else "biufc"):
        kind = "real numbers" if real else "numbers"
        raise InputError(f"{name} holds {values.dtype} values: must hold {kind}")
    if not (finite := np.isfinite(values)).all():
        at = np.argwhere(~finite)[0].tolist()
        culprit = f"{name}{at} is {values[tuple(at)]}" if at else f"{name}={given!r}"
        raise InputError(f"{culprit}: must be finite")
    return values.astype(float if real else complex)
