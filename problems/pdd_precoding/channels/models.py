"""Random channels."""

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd.engine.loop import generator
from pdd.errors import whole_number
from pdd_blocks.algebra import herm


def steering(antennas: int, angles: Array) -> ComplexArray:
    """Equation (30): unit-norm responses of a half-wavelength line, (..., antennas, angles)."""
    phases = np.pi * np.arange(antennas)[:, None] * np.sin(angles)[..., None, :]
    return np.asarray(np.exp(1j * phases) / np.sqrt(antennas))


def geometric_channel(
    *, users: int = 4, rx: int = 16, tx: int = 64, paths: int = 15, seed: int | Generator = 0
) -> ComplexArray:
    """Equation (29): (user, rx, tx), with Gaussian path gains and uniform angles."""
    for name, size in {"users": users, "rx": rx, "tx": tx, "paths": paths}.items():
        whole_number(name, size, 1)
    rng = generator(seed)
    gains = rng.normal(scale=0.5**0.5, size=(users, 1, 2 * paths)).view(complex)
    arrivals, departures = rng.uniform(0, 2 * np.pi, (2, users, paths))
    rays = (steering(rx, arrivals) * gains) @ herm(steering(tx, departures))
    return np.asarray(np.sqrt(rx * tx / paths) * rays)
