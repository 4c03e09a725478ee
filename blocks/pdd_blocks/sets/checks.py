"""What every set checks about its settings and its variable."""

import numpy as np
from numpy.typing import ArrayLike

from pdd import Array, InputError
from pdd.errors import whole_number


def numbers(name: str, value: ArrayLike, kinds: str = "biuf") -> Array:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths: it must be an array") from error
    if array.dtype.kind not in kinds or np.isnan(array).any():
        rule = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name}={value!r}: must be {rule}, and not NaN")
    return array.astype(np.result_type(array, float))


def fitted(owner: object, values: Array, *settings: Array, axis: int | None = None) -> Array:
    """`values` as floating-point numbers, refused unless the set's arrays and axis fit them."""
    values, name = np.asarray(values), type(owner).__name__
    for setting in settings:
        pairs = zip(setting.shape[::-1], values.shape[::-1], strict=False)
        if setting.ndim > values.ndim or any(mine not in (1, its) for mine, its in pairs):
            raise InputError(f"{name} has shape {setting.shape} but its variable {values.shape}")
    if axis is not None:
        whole_number(f"{name}'s axis", axis, -values.ndim, values.ndim - 1)
    return values.astype(np.result_type(values, float), copy=False)


def real_only(owner: object, values: Array) -> Array:
    if np.iscomplexobj(values):
        raise InputError(f"{type(owner).__name__} holds real numbers, but its variable is complex")
    return values
