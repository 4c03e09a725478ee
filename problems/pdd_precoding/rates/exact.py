"""The one rate function, equation (4), and the receiver that reaches it."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks import herm
from pdd_precoding.model.system import System, own_streams
from pdd_precoding.rates.gram_schmidt import inverse_root, orthonormalised


def user_rates(system: System, x: Array, u_rf: Array | None = None) -> RealArray:
    """Each user's rate in bit/s/Hz, as the mean over subcarriers and samples.

    Args:
        x: the precoders V_RF V_BB, (subcarrier, tx, users * streams).
        u_rf: (user, rx, rx_rf), or None for fully digital receivers. Only its range matters.
    """
    if system.samples is None:
        heard = system.heard(x)
    else:
        heard = np.concatenate(system.samples @ x.reshape(len(x), 1, -1, x.shape[-1]))
    if u_rf is not None:
        heard = herm(orthonormal(u_rf)) @ heard
    every, others = _log_det_one_plus(np.array([heard, other_streams(heard)]))
    return np.asarray(np.maximum(every - others, 0).sum(0) / (len(heard) * math.log(2)))


def mmse_combiners(system: System, x: Array, u_rf: Array | None = None) -> ComplexArray:
    """U_BB, (subcarrier, user, rx_rf, streams): equation (16), also for a singular U_RF."""
    heard = system.heard(x)
    if u_rf is None:
        return _mmse(heard)
    basis, mixing = orthonormalised(u_rf)
    return np.asarray(mixing @ _mmse(herm(basis) @ heard))


def _mmse(heard: Array) -> ComplexArray:
    """Each user's own columns of (I + F F^H)^-1 F, which is F (I + F^H F)^-1."""
    if heard.shape[-2] <= heard.shape[-1]:
        root = inverse_root(heard)[0]
        return np.asarray(herm(root) @ (root @ own_streams(heard)))
    root = inverse_root(herm(heard))[0]
    return np.asarray(heard @ herm(root) @ own_streams(root))


def other_streams(heard: Array) -> Array:
    """A (..., user, rows, all streams) array with each user's own columns set to zero."""
    users = heard.shape[-3]
    others = np.repeat(1 - np.eye(users), heard.shape[-1] // users, axis=1)
    return np.asarray(heard * others[:, None, :])


def orthonormal(u_rf: Array) -> Array:
    """An orthonormal basis of each matrix's range, with a zero column for each lost rank."""
    return orthonormalised(u_rf)[0]


def _log_det_one_plus(a: Array) -> Array:
    return inverse_root(a if a.shape[-2] <= a.shape[-1] else a.mT)[1]
