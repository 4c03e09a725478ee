"""The sum rate with the precoder eliminated, through the dual uplink.

Linear precoding with a total power reaches the same rates as users who send with `shares` of
that power to MMSE receivers. Channels `h` are (user, tx), at unit power and noise.
"""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks import herm


def _errors(h: Array, shares: Array) -> tuple[Array, Array]:
    """E = (I + h h^H Q)^-1, whose diagonal holds the mean squared errors, and E h."""
    system = np.eye(len(shares)) + h @ herm(h) * shares
    # Multiplying the inverse by h would lose all digits on low-rank channels at a high SNR.
    return np.linalg.inv(system), np.linalg.solve(system, h)


def user_rates(h: Array, shares: Array) -> RealArray:
    """Each user's rate in bit/s/Hz, for one channel matrix or a stack."""
    errors, filters = _errors(h, shares)
    # 1 - error is formed on its own, or a weak user's rate would drown in rounding.
    caught = shares * (filters * h.conj()).sum(-1).real
    return np.asarray(np.log1p(caught / np.diagonal(errors, 0, -2, -1).real) / math.log(2))


def gradients(h: Array, shares: Array, weights: Array) -> tuple[ComplexArray, RealArray]:
    """The weighted sum rate's gradient in `h` and in `shares`."""
    errors, filters = _errors(h, shares)
    slopes = errors * (weights / errors.diagonal().real) @ filters / math.log(2)
    return 2 * shares[:, None] * slopes, (slopes * h.conj()).sum(1).real


def precoder(h: Array, shares: Array) -> ComplexArray:
    """The (tx, user) precoder of unit power that gives the downlink the uplink's rates."""
    filters = _errors(h, shares)[1]
    lengths = np.linalg.norm(filters, axis=1)
    served = (shares > 0) & (lengths > 0)
    v = np.zeros(h.shape[::-1], complex)
    if served.any():
        directions, q = herm(filters[served]) / lengths[served], shares[served]
        leaks = q[:, None] * abs(h[served] @ directions) ** 2 * q
        np.fill_diagonal(leaks, 0)
        # Equal SINRs in both links, scaled so that the diagonal dominates each column.
        powers = q * abs(np.linalg.solve(np.diag(q + leaks.sum(0)) - leaks, q))
        v[:, served] = directions * np.sqrt(powers / powers.sum())
    return v


def downlink_rates(h: Array, v: Array) -> RealArray:
    """Each user's rate in bit/s/Hz under the precoder `v`."""
    heard = abs(h @ v) ** 2
    rest = np.where(np.eye(len(h)), 0, heard).sum(1) + 1
    return np.asarray(np.log1p(heard.diagonal() / rest) / math.log(2))
