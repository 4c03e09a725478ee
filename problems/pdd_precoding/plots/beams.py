"""Beam patterns of a half-wavelength line: each user's, and all users' across the band."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pdd import Array, RealArray

_RANGE_DB = 30  # Below the peak. Weaker side lobes are only clutter.
_CELLS = 720  # Of angle, in the picture across the band: a quarter of a degree each.
_LEAST_POINTS, _POINTS_AN_ANTENNA = 4096, 16  # Enough to find each lobe's peak within 0.1 dB.


class Patterns(NamedTuple):
    """Power towards `angles` in degrees, summed over streams.

    Attributes:
        users: (user, angle), the mean over subcarriers.
        band: (subcarrier, cell), the peak of all users' sum in equal cells of angle.
    """

    angles: RealArray
    users: RealArray
    band: RealArray

    @classmethod
    def of(cls, beamformers: Array, hertz: Sequence[float] | None = None) -> "Patterns":
        """Of (subcarrier, user, antennas, streams). The mean of `hertz` sets the spacing."""
        tones, users, antennas, _ = beamformers.shape
        stretches = np.divide(hertz, np.mean(hertz)) if hertz else np.ones(tones)
        points = max(_LEAST_POINTS, _POINTS_AN_ANTENNA * antennas)
        angles = np.linspace(-90, 90, _CELLS * math.ceil(points / _CELLS), endpoint=False)
        sines, total, band = np.sin(np.radians(angles)), np.zeros((users, len(angles))), []
        for beams, stretch in zip(beamformers, stretches, strict=True):
            spectra = (abs(np.fft.fft(beams, points, -2)) ** 2).sum(-1)
            bins = stretch * sines * points / 2 % points
            power = np.array([np.interp(bins, np.arange(points), one) for one in spectra])
            total += power
            band.append(power.sum(0).reshape(_CELLS, -1).max(1))
        return cls(angles, total / tones, np.array(band))

    def isotropic(self) -> RealArray:
        """(user, 1): what an isotropic antenna would radiate in place of each user's pattern."""
        widths = np.cos(np.radians(self.angles))
        return np.asarray(np.average(self.users, 1, widths, keepdims=True))


def draw_beams(panel: Axes, angles: RealArray, gains: RealArray, users: Sequence[int]) -> None:
    """A curve for each user's gains."""
    decibels, peak = _in_decibels(panel, gains)
    panel.plot(angles, decibels.T, linewidth=0.8, label=[f"user {user}" for user in users])
    panel.set_ylim(peak - _RANGE_DB, peak + 2)
    panel.grid(alpha=0.3)


def draw_squint(panel: Axes, hertz: Sequence[float], gains: RealArray) -> None:
    """A beam that holds its direction is upright, and one that squints leans."""
    decibels, peak = _in_decibels(panel, gains[np.argsort(hertz)])
    centres = np.linspace(-90, 90, 2 * _CELLS + 1)[1::2]
    mesh = panel.pcolormesh(
        centres, np.sort(hertz) / 1e9, decibels, vmin=peak - _RANGE_DB, vmax=peak, rasterized=True
    )
    panel.figure.colorbar(mesh, ax=panel, label="gain (dBi)", pad=0.01)
    panel.set(title="Transmit beams across the band", ylabel="frequency (GHz)")
    panel.ticklabel_format(axis="y", useOffset=False)


def _in_decibels(panel: Axes, gains: RealArray) -> tuple[RealArray, float]:
    """The gains and the top of their scale, for a panel whose x axis becomes the angle."""
    panel.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    panel.set_xlabel("angle on a half-wavelength line (degrees)")
    decibels = 10 * np.log10(np.maximum(gains, 1e-30))
    return decibels, max(decibels.max(), 0)
