"""Line and planar antenna arrays with half-wavelength spacing."""

import re
from collections.abc import Sequence

import numpy as np

from pdd import Array, ComplexArray, InputError
from pdd.inputs import whole_number

Antennas = int | str | Sequence[int]
"""A line of this many antennas, or a planar array as (rows, columns) or "8x8"."""

_WRITTEN = re.compile(r"\s*(?:([0-9]{1,9})\s*[xX\u00d7]\s*)?([0-9]{1,9})\s*")


def rows_and_columns(name: str, antennas: Antennas) -> tuple[int, int]:
    """The shape of an array. A line is one row."""
    sides: Sequence[object] = (1, antennas)
    if isinstance(antennas, str) and (written := _WRITTEN.fullmatch(antennas)):
        sides = [int(side) for side in written.groups("1")]
    elif isinstance(antennas, tuple | list):
        sides = antennas
    try:
        rows, columns = (whole_number(name, side, 1) for side in sides)
    except ValueError:
        raise InputError(
            f"{name}={antennas!r}: must be a whole number of at least 1, "
            "or a planar array such as (8, 8) or '8x8'"
        ) from None
    return rows, columns


def responses(
    shape: tuple[int, int], azimuth: Array, elevation: Array, stretch: float = 1.0
) -> ComplexArray:
    """Unit-modulus responses to plane waves, (..., antennas, waves), numbered row by row.

    One row is the line of equation (30), whose only angle is measured from broadside.
    `stretch` is the wave's frequency over the one for which the spacing is half a wavelength.
    """
    rows, columns = shape
    row, column = np.divmod(np.arange(rows * columns)[:, None], columns)
    across = np.sin(azimuth) * (np.cos(elevation) if rows > 1 else 1)
    path = column * across[..., None, :] + row * np.sin(elevation)[..., None, :]
    return np.asarray(np.exp(1j * np.pi * stretch * path))


def places(shape: tuple[int, int], azimuth: Array, elevation: Array) -> Array:
    """Where the antennas lie from the array's centre, in spacings, (3, ..., antennas, waves).

    The first coordinate points along each wave's direction, and the other two across it.
    """
    rows, columns = shape
    row, column = np.divmod(np.arange(rows * columns)[:, None], columns)
    row, column = row - (rows - 1) / 2, column - (columns - 1) / 2
    azimuth, elevation = azimuth[..., None, :], elevation[..., None, :] * (rows > 1)
    level = column * np.sin(azimuth)
    return np.stack(
        [
            level * np.cos(elevation) + row * np.sin(elevation),
            column * np.cos(azimuth),
            row * np.cos(elevation) - level * np.sin(elevation),
        ]
    )


def detours(offsets: Array, distance: Array) -> Array:
    """How much farther than `distance` a point in the wave's direction is from each of `places`."""
    # The difference of squares keeps its digits however far the point is.
    gap = (offsets**2).sum(0) - 2 * distance * offsets[0]
    return np.asarray(gap / (np.sqrt(np.maximum(distance**2 + gap, 0)) + distance))
