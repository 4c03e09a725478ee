"""The one rate function, equation (4), and the receiver that reaches it."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks import herm
from pdd_precoding.model.system import System, own_streams

_RANK_TOLERANCE = 1e-9


def user_rates(system: System, x: Array, u_rf: Array | None = None) -> RealArray:
    """Each user's rate in bit/s/Hz, as the mean over subcarriers and samples.

    Args:
        x: the precoders V_RF V_BB, (subcarrier, tx, users * streams).
        u_rf: (user, rx, rx_rf), or None for fully digital receivers. Only its range matters.
    """
    heard = (
        system.heard(x) if system.samples is None else np.concatenate(system.samples @ x[:, None])
    )
    if u_rf is not None:
        heard = herm(orthonormal(u_rf)) @ heard
    every, others = _log_det_one_plus(np.array([heard, other_streams(heard)]))
    return np.asarray(np.maximum(every - others, 0).sum(0) / (len(heard) * math.log(2)))


def mmse_combiners(system: System, x: Array, u_rf: Array | None = None) -> ComplexArray:
    """U_BB, (subcarrier, user, rx_rf, streams): equation (16), also for a singular U_RF."""
    heard = system.heard(x)
    whitener = np.eye(system.rx) if u_rf is None else _whitener(u_rf)
    if u_rf is not None:
        heard = herm(u_rf @ whitener) @ heard
    covariance = np.eye(heard.shape[-2]) + heard @ herm(heard)
    return np.asarray(whitener @ np.linalg.solve(covariance, own_streams(heard)))


def other_streams(heard: Array) -> Array:
    """A (..., user, rows, all streams) array with each user's own columns set to zero."""
    users = heard.shape[-3]
    others = np.repeat(1 - np.eye(users), heard.shape[-1] // users, axis=1)
    return np.asarray(heard * others[:, None, :])


def orthonormal(u_rf: Array) -> Array:
    """An orthonormal basis of each matrix's range, with a zero column for each lost rank."""
    return np.asarray(u_rf @ _whitener(u_rf))


def _whitener(u_rf: Array) -> Array:
    """T for which U_RF T has orthonormal columns, and zero ones for each lost rank."""
    _, singular, right = np.linalg.svd(u_rf, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[..., :1]
    return np.asarray(herm(right) * (kept / np.where(kept, singular, 1))[..., None, :])


def _log_det_one_plus(a: Array) -> Array:
    """log det(I + A A^H), through singular values so that tiny and huge SNRs keep their digits."""
    return np.asarray(np.log1p(np.linalg.svd(a, compute_uv=False) ** 2).sum(-1))
