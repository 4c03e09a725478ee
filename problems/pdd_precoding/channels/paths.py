"""The paths of a drawn channel, and samples around them for when they are only estimates."""

import math
import numbers
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray, InputError
from pdd.inputs import whole_number
from pdd_precoding.channels.axes import MOST_SAMPLES


class Paths(NamedTuple):
    """`gains` are (user, 1, path). Angles are (2, user, path): of arrival, then of departure."""

    gains: ComplexArray
    azimuth: Array
    elevation: Array


class Uncertainty(NamedTuple):
    """How many samples to draw, and the standard deviations of their errors in radians."""

    samples: int
    angle: float
    phase: float

    @classmethod
    def of(cls, samples: int, angle_error_deg: float, phase_error_deg: float) -> "Uncertainty":
        return cls(
            whole_number("samples", samples, 0, MOST_SAMPLES),
            math.radians(between("angle_error_deg", angle_error_deg, 180, "degrees")),
            math.radians(between("phase_error_deg", phase_error_deg, 360, "degrees")),
        )

    def channels(
        self, rng: Generator, estimate: Paths, channel: Callable[[Paths], ComplexArray]
    ) -> ComplexArray:
        """The estimate's channel or, along a new first axis, those of the samples."""
        if not self.samples:
            return channel(estimate)
        # One after another, so that a sample does not depend on how many follow it.
        first = channel(self._around(rng, estimate))
        h = np.empty((self.samples, *first.shape), complex)
        h[0] = first
        for sample in h[1:]:
            sample[...] = channel(self._around(rng, estimate))
        return h

    def _around(self, rng: Generator, estimate: Paths) -> Paths:
        gains, azimuth, elevation = estimate
        return Paths(
            gains * np.exp(1j * self.phase * rng.normal(size=gains.shape)),
            azimuth + self.angle * rng.normal(size=azimuth.shape),
            elevation + self.angle * rng.normal(size=elevation.shape),
        )


def between(name: str, value: object, most: float, unit: str) -> float:
    """A number from 0 to `most`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if 0 <= float(value) <= most:
                return float(value)
    raise InputError(f"{name}={value!r}: must be from 0 to {most} {unit}".rstrip())
