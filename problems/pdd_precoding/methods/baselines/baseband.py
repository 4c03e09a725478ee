"""Closed-form digital precoders behind fixed analog matrices."""

from collections.abc import Callable

import numpy as np

from pdd import Array
from pdd_blocks import herm
from pdd_precoding.model.system import side_by_side
from pdd_precoding.rates.water_filling import SILENT, water_fill

_DEPENDENT = 1e-6


def behind(v_rf: Array, h: Array, design: Callable[[Array, int], Array], streams: int) -> Array:
    """V_BB for channels (user, rows, tx), designed on an orthonormal basis of V_RF's range."""
    _, singular, right = np.linalg.svd(v_rf, full_matrices=False)
    # Nearly equal columns would need a V_BB so large that its power is lost in rounding.
    whitener = herm(right) / np.where(singular > _DEPENDENT * singular[0], singular, np.inf)
    return np.asarray(whitener @ side_by_side(design(h @ (v_rf @ whitener), streams)))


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
    strengths = np.linalg.norm(effective, axis=(1, 2))
    served = np.flatnonzero(strengths > SILENT)
    while served.size:
        channels = effective[served]
        leakage, basis = _leakage(channels / strengths[served, None, None])
        null = basis * (leakage <= 1e-10)[:, None, :]
        heard = channels @ null
        trial = _powered(channels, null @ _modes(heard, streams))
        left, rounding = np.linalg.norm(heard, axis=(1, 2)), _DEPENDENT * strengths[served]
        if served.size == 1 or (trial.any(axis=(1, 2)) & (left > rounding)).all():
            precoders[served] = trial
            break
        served = np.delete(served, np.maximum(left, rounding).argmin())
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
