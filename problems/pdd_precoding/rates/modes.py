"""Directions in which users receive well, (subcarrier, user, rx, streams)."""

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd_blocks import herm

_LEAST_AMPLITUDE = 0.2  # of a random direction, so that no stream starts idle


def strongest_modes(h: Array, streams: int) -> tuple[ComplexArray, Array]:
    """Each user's best receive directions, and their gains."""
    if h.shape[2] <= h.shape[3]:
        gains, modes = np.linalg.eigh(h @ herm(h))
        return modes[..., : -streams - 1 : -1], np.maximum(gains[..., : -streams - 1 : -1], 0)
    modes, singular, _ = np.linalg.svd(h, full_matrices=False)
    return modes[..., :streams], singular[..., :streams] ** 2


def scattered(h: Array, streams: int, rng: Generator) -> ComplexArray:
    """Random directions that favour strong modes, from the same draw on every subcarrier."""
    draw = rng.normal(size=(*h.shape[1:3], 2 * streams)).view(complex)
    directions = np.linalg.qr(h @ (herm(h) @ draw))[0]
    return np.asarray(directions * rng.uniform(_LEAST_AMPLITUDE, 1, (h.shape[1], 1, streams)))
