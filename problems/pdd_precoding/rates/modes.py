"""Directions in which users receive well, (subcarrier, user, rx, streams), and beams to them."""

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd_blocks import herm
from pdd_precoding.model.system import System, side_by_side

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


def receive_directions(system: System, rng: Generator | None = None) -> ComplexArray:
    """From the stations that serve each user: the strongest modes or, with `rng`, random ones."""
    h = system.stations.useful(system.h)
    return scattered(h, system.streams, rng) if rng else strongest_modes(h, system.streams)[0]


def local_mmse(system: System, directions: Array) -> ComplexArray:
    """X = (G G^H + I / p)^-1 G at each station, from its own channels G = [H_k^H u_k] alone.

    p is its power over its streams. All users count in G G^H, and only those it serves get a beam.
    """
    arriving = side_by_side(herm(system.h) @ directions).reshape(system.baseband_shape(system.tx))
    powers = system.stations.limits[..., None, None] / system.columns.sum(-1, keepdims=True).clip(1)
    left, singular, right = np.linalg.svd(arriving, full_matrices=False)
    x = (left * singular[..., None, :] / (singular[..., None, :] ** 2 + 1 / powers)) @ right
    return np.ascontiguousarray(x * system.columns * system.stations.rows(system.tx))
