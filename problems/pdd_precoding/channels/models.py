"""Random channels. In every model an entry has mean power 1, and users are independent.

With `samples`, a model gives that many versions of its draw along a new first axis. In each, every
path's angles and phase have Gaussian errors of `angle_error_deg` and `phase_error_deg`.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdd import ComplexArray, InputError, RealArray
from pdd.inputs import generator, positive_number, whole_number
from pdd_blocks import herm
from pdd_precoding.channels.antennas import Antennas, detours, places, responses, rows_and_columns
from pdd_precoding.channels.axes import MOST_ENTRIES
from pdd_precoding.channels.band import Band
from pdd_precoding.channels.paths import Paths, Uncertainty, between

LIGHT = 299_792_458.0
_SUBCARRIERS, _CLUSTERED_BANDWIDTH = 16, 100e6


def geometric_channel(
    *,
    users: int = 4,
    rx: Antennas = 16,
    tx: Antennas = 64,
    paths: int = 15,
    samples: int = 0,
    angle_error_deg: float = 0.0,
    phase_error_deg: float = 0.0,
    seed: int | Generator = 0,
) -> ComplexArray:
    """Equation (29): (user, rx, tx), with Gaussian path gains and uniform angles.

    `rx` and `tx` are each the length of a line, or a planar array as (rows, columns) or "8x8".
    """
    users, paths = whole_number("users", users, 1), whole_number("paths", paths, 1)
    uncertainty = Uncertainty.of(samples, angle_error_deg, phase_error_deg)
    receiver, sender = array_shapes(rx, tx, users, paths, 1, uncertainty.samples)

    def channel(drawn: Paths) -> ComplexArray:
        gains, azimuth, elevation = drawn
        arriving = responses(receiver, azimuth[0], elevation[0])
        return np.asarray((arriving * gains) @ herm(responses(sender, azimuth[1], elevation[1])))

    rng = generator(seed)
    return uncertainty.channels(rng, _uniform_paths(rng, users, paths), channel)


def clustered_channel(
    *,
    users: int = 4,
    rx: Antennas = 16,
    tx: Antennas = 64,
    subcarriers: int = _SUBCARRIERS,
    clusters: int = 5,
    rays: int = 10,
    angular_spread_deg: float = 10.0,
    delay_spread: float = 30e-9,
    bandwidth: float = _CLUSTERED_BANDWIDTH,
    carrier: float | None = None,
    frequencies: ArrayLike | None = None,
    samples: int = 0,
    angle_error_deg: float = 0.0,
    phase_error_deg: float = 0.0,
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
        frequencies: in hertz, instead of `subcarriers`, `bandwidth` and `carrier`.
    """
    counts = {"users": users, "clusters": clusters, "rays": rays}
    users, clusters, rays = (whole_number(*named, 1) for named in counts.items())
    band = _clustered_band(subcarriers, bandwidth, carrier, frequencies)
    uncertainty = Uncertainty.of(samples, angle_error_deg, phase_error_deg)
    tones = len(band.offsets)
    receiver, sender = array_shapes(rx, tx, users, clusters * rays, tones, uncertainty.samples)
    spread = math.radians(between("angular_spread_deg", angular_spread_deg, 180, "degrees"))
    delay_spread = between("delay_spread", delay_spread, 1, "second")

    rng = generator(seed)
    gains = _gains(rng, users, clusters * rays)
    delays = rng.exponential(delay_spread, (users, 1, clusters)).repeat(rays, -1)
    azimuth, elevation = (
        rng.uniform(-widest, widest, (2, users, clusters)).repeat(rays, -1)
        + rng.laplace(0, spread / math.sqrt(2), (2, users, clusters * rays))
        for widest in (np.pi, np.pi / 2)
    )

    def channel(drawn: Paths) -> ComplexArray:
        @lru_cache(maxsize=1)
        def ends(stretch: float) -> tuple[ComplexArray, ComplexArray]:
            leaving = herm(responses(sender, drawn.azimuth[1], drawn.elevation[1], stretch))
            return responses(receiver, drawn.azimuth[0], drawn.elevation[0], stretch), leaving

        h = np.empty((tones, users, math.prod(receiver), math.prod(sender)), complex)
        for tone, (offset, stretch) in enumerate(band.tones()):
            arriving, leaving = ends(stretch)
            h[tone] = (arriving * (drawn.gains * np.exp(-2j * np.pi * offset * delays))) @ leaving
        return h

    return uncertainty.channels(rng, Paths(gains, azimuth, elevation), channel)


def near_field_channel(
    *,
    users: int = 4,
    rx: Antennas = 1,
    tx: Antennas = 256,
    paths: int = 5,
    direct_share: float = 0.9,
    nearest: float = 5.0,
    farthest: float = 15.0,
    delay_spread: float = 10e-9,
    subcarriers: int | None = None,
    bandwidth: float | None = None,
    carrier: float | None = None,
    frequencies: ArrayLike | None = None,
    samples: int = 0,
    angle_error_deg: float = 0.0,
    phase_error_deg: float = 0.0,
    seed: int | Generator = 0,
) -> ComplexArray:
    """Spherical waves at each subcarrier's own frequency, (subcarrier, user, rx, tx).

    Args:
        rx, tx: the length of a line, or a planar array as (rows, columns) or "8x8".
        paths: the direct one, and the others by way of scatterers.
        direct_share: of the mean power, from 0 to 1. A lone path has all of it.
        nearest, farthest: in metres. Users and scatterers lie at uniform distances between them.
        delay_spread: the mean of the scattered paths' exponential delays, in seconds.
        subcarriers, bandwidth, carrier: by default 16 equal parts of 10 GHz around 100 GHz.
        frequencies: in hertz, instead of those three. Their mean is the carrier.
    """
    users, paths = whole_number("users", users, 1), whole_number("paths", paths, 1)
    band = _near_field_band(subcarriers, bandwidth, carrier, frequencies)
    uncertainty = Uncertainty.of(samples, angle_error_deg, phase_error_deg)
    tones = len(band.offsets)
    receiver, sender = array_shapes(rx, tx, users, paths, tones, uncertainty.samples)
    direct_share = between("direct_share", direct_share, 1, "")
    delay_spread = between("delay_spread", delay_spread, 1, "second")
    nearest = positive_number("nearest", nearest)
    if (farthest := positive_number("farthest", farthest, below=1e15)) < nearest:
        raise InputError(f"{farthest=:g}: must be at least {nearest=:g}, in metres")

    rng = generator(seed)
    estimate = _uniform_paths(rng, users, paths)
    share = direct_share if paths > 1 else 1.0
    estimate.gains[..., 0] = math.sqrt(share) * np.exp(1j * np.angle(estimate.gains[..., 0]))
    estimate.gains[..., 1:] *= math.sqrt((1 - share) * paths / max(paths - 1, 1))
    assert band.carrier is not None
    spacing = LIGHT / (2 * band.carrier)
    distances = rng.uniform(nearest, farthest, (2, users, 1, paths)) / spacing
    delays = rng.exponential(delay_spread, (users, 1, paths - 1))

    def channel(drawn: Paths) -> ComplexArray:
        arriving = places(receiver, drawn.azimuth[0], drawn.elevation[0])
        # Mirrored, since the plane-wave models conjugate the transmitter's response.
        leaving = -places(sender, drawn.azimuth[1], drawn.elevation[1])
        # The direct path joins each pair of antennas, so it is no product of two responses.
        pairs = arriving[..., :, None, 0] + leaving[..., None, :, 0]
        direct = detours(pairs, distances[0, ..., :1])
        to_rx = detours(arriving, distances[0])[..., 1:]
        from_tx = detours(leaving, distances[1])[..., 1:].mT
        h = np.empty((tones, *direct.shape), complex)
        for tone, (offset, stretch) in enumerate(band.tones()):
            exponent = -1j * np.pi * stretch  # for each spacing travelled
            gains = drawn.gains[..., 1:] * np.exp(-2j * np.pi * offset * delays)
            h[tone] = drawn.gains[..., :1] * np.exp(exponent * direct)
            h[tone] += (gains * np.exp(exponent * to_rx)) @ np.exp(exponent * from_tx)
        return h

    return uncertainty.channels(rng, estimate, channel)


MODELS: Mapping[str, Callable[..., ComplexArray]] = {
    "geometric": geometric_channel,
    "clustered": clustered_channel,
    "near-field": near_field_channel,
}
"""Each takes keywords only. Without samples, it is wideband exactly when it has four axes."""


def model_frequencies(model: Callable[..., Any], settings: Mapping[str, Any]) -> RealArray | None:
    """The subcarriers of a model with these keywords, in hertz; None if it has no carrier."""
    given = {name: one.default for name, one in inspect.signature(model).parameters.items()}
    band = [*map({**given, **settings}.get, ("subcarriers", "bandwidth", "carrier", "frequencies"))]
    if model is not near_field_channel and band[0] is None:
        return None
    offsets, carrier = (_near_field_band if model is near_field_channel else _clustered_band)(*band)
    return None if carrier is None else carrier + offsets


def _clustered_band(subcarriers: Any, bandwidth: Any, carrier: Any, frequencies: Any) -> Band:
    if frequencies is None:
        return Band.even(subcarriers, bandwidth, carrier)
    changed = (subcarriers, bandwidth, carrier) != (_SUBCARRIERS, _CLUSTERED_BANDWIDTH, None)
    return Band.listed(frequencies, also_even=changed)


def _near_field_band(subcarriers: Any, bandwidth: Any, carrier: Any, frequencies: Any) -> Band:
    if frequencies is None:
        return Band.even(
            _SUBCARRIERS if subcarriers is None else subcarriers,
            10e9 if bandwidth is None else bandwidth,
            100e9 if carrier is None else carrier,
        )
    given = any(one is not None for one in (subcarriers, bandwidth, carrier))
    return Band.listed(frequencies, also_even=given)


def _uniform_paths(rng: Generator, users: int, paths: int) -> Paths:
    gains = _gains(rng, users, paths)
    azimuth = rng.uniform(0, 2 * np.pi, (2, users, paths))
    return Paths(gains, azimuth, rng.uniform(-np.pi / 2, np.pi / 2, azimuth.shape))


def _gains(rng: Generator, users: int, paths: int) -> ComplexArray:
    """(user, 1, path), with a total mean power of 1."""
    return rng.normal(scale=math.sqrt(0.5 / paths), size=(users, 1, 2 * paths)).view(complex)


def array_shapes(
    rx: Antennas,
    tx: Antennas,
    users: int,
    paths: int,
    subcarriers: int,
    samples: int,
    stations: int = 1,
) -> tuple[tuple[int, int], tuple[int, int]]:
    """The shapes of both ends, unless the draw would not fit in memory."""
    receiver, sender = rows_and_columns("rx", rx), rows_and_columns("tx", tx)
    m, n = math.prod(receiver), math.prod(sender)
    entries = stations * users * (max(samples, 1) * subcarriers * m * n + paths * (m + n))
    if entries > MOST_ENTRIES:
        raise InputError(
            f"{stations=}, "
            * (stations > 1)
            + f"{users=}, {rx=}, {tx=}, {samples=}, {subcarriers} subcarriers and {paths} paths "
            f"need {entries:,} complex numbers: the limit is {MOST_ENTRIES:,}"
        )
    return receiver, sender
