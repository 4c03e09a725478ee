"""Stations and users in an area, with path loss and shadowing in physical units."""

import math
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdd import InputError, RealArray
from pdd.inputs import generator, positive_number, whole_number
from pdd_blocks.inputs import matrix
from pdd_precoding.channels import models
from pdd_precoding.channels.antennas import Antennas
from pdd_precoding.channels.axes import Drop
from pdd_precoding.channels.paths import between

_REFERENCE_METRES = 1.0  # Of the close-in model. Nearer than this, its loss stays the same.
_MOST_METRES = 10**8  # Beyond a geostationary satellite.
_MOST_EXPONENT, _MOST_SHADOWING_DB = 10, 50  # Well above measured ones, and far from underflow.
_LEAST_HERTZ = 1e6  # A lower carrier was surely meant in MHz or GHz.
_MOST_PLACED = 10**6  # Positions are drawn before the size of the channels is checked.


@frozen(eq=False, kw_only=True)
class NetworkChannel(Drop):
    """Channels `h` with their `axes`, which `precode` takes as they are, and their map.

    Attributes:
        station_positions, user_positions: (station, 2) and (user, 2), in metres.
        loss_db: (station, user), the path loss with the shadowing.
    """

    station_positions: RealArray = field(repr=False)
    user_positions: RealArray = field(repr=False)
    loss_db: RealArray = field(repr=False)


def network_channel(
    *,
    stations: int | ArrayLike = 4,
    users: int | ArrayLike = 8,
    rx: Antennas = 2,
    tx: Antennas = 16,
    side: float = 200.0,
    height: float = 8.5,
    carrier: float = 28e9,
    path_loss_exponent: float = 2.8,
    shadowing_db: float = 4.0,
    paths: int = 5,
    subcarriers: int | None = None,
    bandwidth: float = 100e6,
    delay_spread: float = 30e-9,
    samples: int = 0,
    angle_error_deg: float = 0.0,
    phase_error_deg: float = 0.0,
    seed: int | Generator = 0,
) -> NetworkChannel:
    """Channels from several stations, in physical units: give `precode` power and noise in watts.

    Over d metres, a link loses 20 log10(4 pi carrier / c) + 10 n log10(d) + X decibels, where n
    is the exponent and X is Gaussian. Its fading is a sum of plane waves from uniform directions.

    Args:
        stations, users: how many to place uniformly in the square, or rows of (x, y) in metres.
        rx, tx: of each user and each station: the length of a line, or a planar array as "8x8".
        side: of the square, in metres.
        height: of the stations above the users, in metres.
        carrier: in hertz.
        path_loss_exponent: n, which is 2 in free space.
        shadowing_db: the standard deviation of X, which is drawn for each link.
        paths: of each link.
        subcarriers: if given, the channels are wideband.
        bandwidth, delay_spread: of wideband channels, as for `clustered_channel`.
        samples, angle_error_deg, phase_error_deg: versions of the draw with errors in its paths.
        seed: one seed gives one map and one loss, whatever the antennas and the band.

    Returns:
        The channels `h` as (station, user, rx, tx), after any sample and subcarrier axes; those
        `axes`; `station_positions` and `user_positions` in metres; and `loss_db`, (station, user).

    Example:
        >>> network = network_channel(stations=[(0, 0), (100, 0)], users=6, side=100)
        >>> network.h.shape, network.user_positions.shape
        ((2, 6, 2, 16), (6, 2))
    """
    side = positive_number("side", side, below=_MOST_METRES)
    height = between("height", height, _MOST_METRES, "metres")
    exponent = between("path_loss_exponent", path_loss_exponent, _MOST_EXPONENT, "")
    shadowing_db = between("shadowing_db", shadowing_db, _MOST_SHADOWING_DB, "dB")
    if positive_number("carrier", carrier) < _LEAST_HERTZ:
        raise InputError(f"{carrier=}: must be in hertz, such as 28e9")
    rng = generator(seed)
    sites, spots = _placed("stations", stations, side, rng), _placed("users", users, side, rng)
    tones = 1 if subcarriers is None else whole_number("subcarriers", subcarriers, 1)
    paths, samples = whole_number("paths", paths, 1), whole_number("samples", samples, 0)
    models.array_shapes(rx, tx, len(spots), paths, tones, samples, stations=len(sites))

    metres = np.hypot(np.linalg.norm(sites[:, None] - spots, axis=2), height)
    free_space = 20 * math.log10(4 * math.pi * _REFERENCE_METRES * carrier / models.LIGHT)
    loss_db = free_space + 10 * exponent * np.log10(np.maximum(metres / _REFERENCE_METRES, 1))
    loss_db += shadowing_db * rng.normal(size=metres.shape)

    # The links fade independently, as the users of one station do.
    links: dict[str, Any] = {"users": metres.size, "rx": rx, "tx": tx, "samples": samples}
    links |= {"angle_error_deg": angle_error_deg, "phase_error_deg": phase_error_deg, "seed": rng}
    if subcarriers is None:
        h = models.geometric_channel(paths=paths, **links)
    else:
        links |= {"bandwidth": bandwidth, "carrier": carrier, "delay_spread": delay_spread}
        h = models.clustered_channel(
            subcarriers=tones, clusters=paths, rays=1, angular_spread_deg=0, **links
        )
    h = h.reshape(*h.shape[:-3], *metres.shape, *h.shape[-2:])
    h *= 10 ** (-loss_db[..., None, None] / 20)
    outer = "sample," * bool(samples) + "subcarrier," * (subcarriers is not None)
    return NetworkChannel(
        h,
        f"{outer}station,user,rx,tx",
        station_positions=sites,
        user_positions=spots,
        loss_db=loss_db,
    )


def _placed(name: str, given: Any, side: float, rng: Generator) -> RealArray:
    """Positions, from a count or as they are given."""
    if not (isinstance(given, list | tuple) or np.ndim(given)):
        return rng.uniform(0, side, (whole_number(name, given, 1, _MOST_PLACED), 2))
    positions = matrix(name, given, f"({name[:-1]}, 2)", real=True)
    if positions.shape[1] != 2 or abs(positions).max() > _MOST_METRES:
        raise InputError(
            f"{name} must be a count, or rows of (x, y) within {_MOST_METRES:.0e} metres: it has "
            f"shape {positions.shape} and entries up to {abs(positions).max():.3g}"
        )
    return positions
