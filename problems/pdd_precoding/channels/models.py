"""Random channels. In every model an entry has mean power 1, and users are independent."""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from pdd import ComplexArray, InputError
from pdd.inputs import generator, positive_number, whole_number
from pdd_blocks import herm
from pdd_precoding.channels.antennas import Antennas, responses, rows_and_columns

_MOST_ENTRIES = 2**28


def geometric_channel(
    *,
    users: int = 4,
    rx: Antennas = 16,
    tx: Antennas = 64,
    paths: int = 15,
    seed: int | Generator = 0,
) -> ComplexArray:
    """Equation (29): (user, rx, tx), with Gaussian path gains and uniform angles.

    `rx` and `tx` are each the length of a line, or a planar array as (rows, columns) or "8x8".
    """
    users, paths = whole_number("users", users, 1), whole_number("paths", paths, 1)
    receiver, sender = _arrays(rx, tx, users, paths)
    rng = generator(seed)
    gains = _gains(rng, users, paths)
    azimuth = rng.uniform(0, 2 * np.pi, (2, users, paths))
    elevation = rng.uniform(-np.pi / 2, np.pi / 2, azimuth.shape)
    arriving = responses(receiver, azimuth[0], elevation[0])
    return np.asarray((arriving * gains) @ herm(responses(sender, azimuth[1], elevation[1])))


def clustered_channel(
    *,
    users: int = 4,
    rx: Antennas = 16,
    tx: Antennas = 64,
    subcarriers: int = 16,
    clusters: int = 5,
    rays: int = 10,
    angular_spread_deg: float = 10.0,
    delay_spread: float = 30e-9,
    bandwidth: float = 100e6,
    carrier: float | None = None,
    seed: int | Generator = 0,
) -> ComplexArray:
    """A wideband channel of equally strong clusters of rays, (subcarrier, user, rx, tx).

    Args:
        rx, tx: the length of a line, or a planar array as (rows, columns) or "8x8".
        rays: in each cluster. They have Gaussian gains and share the cluster's delay.
        angular_spread_deg: the standard deviation of a ray's Laplacian offset from its cluster's
            uniform direction, in azimuth and in elevation.
        delay_spread: the mean and the standard deviation of the exponential delays, in seconds.
        bandwidth: in hertz. The subcarriers are the centres of its equal parts.
        carrier: in hertz. If given, array responses change across the band (beam squint).
    """
    counts = {"users": users, "subcarriers": subcarriers, "clusters": clusters, "rays": rays}
    users, subcarriers, clusters, rays = (whole_number(*named, 1) for named in counts.items())
    receiver, sender = _arrays(rx, tx, users, clusters * rays, subcarriers)
    spread = math.radians(_between("angular_spread_deg", angular_spread_deg, 180, "degrees"))
    delay_spread = _between("delay_spread", delay_spread, 1, "second")
    bandwidth = positive_number("bandwidth", bandwidth, below=1e15)
    if carrier is not None and positive_number("carrier", carrier) <= bandwidth / 2:
        raise InputError(f"carrier={carrier!r}: must be in hertz, above half of {bandwidth=:g}")

    rng = generator(seed)
    gains = _gains(rng, users, clusters * rays)
    delays = rng.exponential(delay_spread, (users, 1, clusters)).repeat(rays, -1)
    azimuth, elevation = (
        rng.uniform(-widest, widest, (2, users, clusters)).repeat(rays, -1)
        + rng.laplace(0, spread / math.sqrt(2), (2, users, clusters * rays))
        for widest in (np.pi, np.pi / 2)
    )

    @lru_cache(maxsize=1)
    def ends(stretch: float) -> tuple[ComplexArray, ComplexArray]:
        leaving = herm(responses(sender, azimuth[1], elevation[1], stretch))
        return responses(receiver, azimuth[0], elevation[0], stretch), leaving

    h = np.empty((subcarriers, users, math.prod(receiver), math.prod(sender)), complex)
    for tone in range(subcarriers):
        offset = (tone - (subcarriers - 1) / 2) * bandwidth / subcarriers
        arriving, leaving = ends(1.0 if carrier is None else 1 + offset / carrier)
        h[tone] = (arriving * (gains * np.exp(-2j * np.pi * offset * delays))) @ leaving
    return h


MODELS: Mapping[str, Callable[..., ComplexArray]] = {
    "geometric": geometric_channel,
    "clustered": clustered_channel,
}
"""Each takes keywords only. Its result is wideband exactly when it has four axes."""


def _gains(rng: Generator, users: int, paths: int) -> ComplexArray:
    """(user, 1, path), with a total mean power of 1."""
    return rng.normal(scale=math.sqrt(0.5 / paths), size=(users, 1, 2 * paths)).view(complex)


def _arrays(
    rx: Antennas, tx: Antennas, users: int, paths: int, subcarriers: int = 1
) -> tuple[tuple[int, int], tuple[int, int]]:
    """The shapes of both ends, unless the draw would not fit in memory."""
    receiver, sender = rows_and_columns("rx", rx), rows_and_columns("tx", tx)
    m, n = math.prod(receiver), math.prod(sender)
    if (entries := users * (subcarriers * m * n + paths * (m + n))) > _MOST_ENTRIES:
        raise InputError(
            f"{users=}, {rx=}, {tx=}, {subcarriers} subcarriers and {paths} paths need "
            f"{entries:,} complex numbers: the limit is {_MOST_ENTRIES:,}"
        )
    return receiver, sender


def _between(name: str, value: object, most: float, unit: str) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 <= number <= most:
            return number
    raise InputError(f"{name}={value!r}: must be from 0 to {most} {unit}")
