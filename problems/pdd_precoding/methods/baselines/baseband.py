"""Closed-form digital precoders behind fixed analog matrices."""

import numpy as np

from pdd import Array
from pdd_blocks.algebra import herm

_DEPENDENT = 1e-6
_SILENT = 1e-200


def whitener(analog: Array) -> Array:
    """T for which `analog` T has orthonormal columns, and zero ones for each lost rank."""
    _, singular, right = np.linalg.svd(analog, full_matrices=False)
    kept = singular > _DEPENDENT * singular[..., :1]
    return np.asarray(herm(right) * (kept / np.where(kept, singular, 1))[..., None, :])


def water_fill(gains: Array) -> Array:
    """The shares of unit power that maximise the sum of log(1 + gain * share)."""
    floors = 1 / np.maximum(gains, _SILENT)
    floors = np.minimum(floors - floors.min(), 1)
    ordered = np.sort(floors, axis=None)
    level = ((1 + ordered.cumsum()) / np.arange(1, ordered.size + 1)).min()
    return np.asarray(np.maximum(level - floors, 0))


def regularised_diagonalisation(effective: Array, streams: int) -> Array:
    """Precoders (user, chain, stream) that trade leakage against noise."""
    users, rows, _ = effective.shape
    leakage, basis = _leakage(effective)
    shaping = basis / np.sqrt(leakage**2 + users * rows)[:, None, :]
    directions = shaping @ _modes(effective @ shaping, streams)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return _powered(effective, directions)


def block_diagonalisation(effective: Array, streams: int) -> Array:
    """Precoders (user, chain, stream) that no other served user hears.

    While some user gets no power the weakest is dropped, so as not to constrain the rest.
    """
    users, _, chains = effective.shape
    precoders = np.zeros((users, chains, streams), complex)
    served = np.flatnonzero(effective.any(axis=(1, 2)))
    while served.size:
        channels = effective[served]
        strengths = abs(channels).max(axis=(1, 2), keepdims=True)
        leakage, basis = _leakage(channels / strengths)
        null = basis * (leakage <= 1e-10)[:, None, :]
        heard = channels @ null
        trial = _powered(channels, null @ _modes(heard, streams))
        kept = np.linalg.norm(heard / strengths, axis=(1, 2))
        if served.size == 1 or (trial.any(axis=(1, 2)) & (kept > _DEPENDENT)).all():
            precoders[served] = trial
            break
        served = np.delete(served, (kept * strengths.ravel()).argmin())
    return precoders


def _leakage(effective: Array) -> tuple[Array, Array]:
    """For each user, all the singular values and right singular vectors of the others' channels."""
    users, rows, chains = effective.shape
    others = np.zeros((users, max(users * rows, chains), chains), complex)
    masked = effective * (1 - np.eye(users))[:, :, None, None]
    others[:, : users * rows] = masked.reshape(users, -1, chains)
    _, singular, right = np.linalg.svd(others, full_matrices=False)
    return singular, herm(right)


def _modes(channels: Array, streams: int) -> Array:
    return herm(np.linalg.svd(channels, full_matrices=False)[2][:, :streams])


def _powered(effective: Array, directions: Array) -> Array:
    gains = np.linalg.norm(effective @ directions, axis=1) ** 2
    return np.asarray(directions * np.sqrt(water_fill(gains))[:, None, :])
