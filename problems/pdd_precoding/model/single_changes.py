"""What changing one phase shifter would do to the exact rate, for all of them at once."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks import herm, squared_norm
from pdd_precoding.model.rate import orthonormal, other_streams
from pdd_precoding.model.system import System

NEGLIGIBLE_GAIN = 1e-7
"""In bit/s/Hz."""


def single_change_gain(
    system: System, v_rf: Array | None, v_bb: Array, u_rf: Array | None
) -> float | None:
    """The most weighted bit/s/Hz that one change would add; None if there is no grid."""
    if v_rf is None or u_rf is None or not has_grid(system):
        return None
    gain = max(float(gains.max()) for gains, _ in best_changes(system, v_rf, v_bb, u_rf))
    return gain if gain > NEGLIGIBLE_GAIN else 0.0


def has_grid(system: System) -> bool:
    """Whether either end has other values than every phase."""
    return not (system.tx_entries.continuous and system.rx_entries.continuous)


def best_changes(
    system: System, v_rf: Array, v_bb: Array, u_rf: Array
) -> list[tuple[RealArray, ComplexArray]]:
    """For V_RF and for U_RF, entry by entry: the gain of the best other value, and that value.

    V_BB must spend the whole budget. It stays, but for the scale that keeps it so.
    """
    x = v_rf @ v_bb
    heard = system.heard(x)
    # The rate is a difference of two log determinants: with all streams, and with the others'.
    both = np.stack([heard, other_streams(heard)], axis=2)
    signs = np.outer(system.weights, [1, -1]) / (math.log(2) * system.subcarriers)
    tx, rx = system.tx_entries.alternatives(v_rf), system.rx_entries.alternatives(u_rf)
    unit = abs(system.rx_entries.unit)
    tx_gains = _transmitter(system, v_rf, v_bb, u_rf, both, signs, tx - v_rf)
    rx_gains = _receivers(u_rf / unit, both, signs, (rx - u_rf) / unit)
    return [_best(v_rf, tx, tx_gains * (squared_norm(x) > 0)), _best(u_rf, rx, rx_gains)]


def _best(now: Array, others: Array, gains: Array) -> tuple[RealArray, ComplexArray]:
    values, gains = (
        np.concatenate([[now], others]),
        np.concatenate([np.zeros((1, *now.shape)), gains]),
    )
    return gains.max(0).ravel(), np.take_along_axis(values, gains.argmax(0)[None], 0).ravel()


def _transmitter(
    system: System, v_rf: Array, v_bb: Array, u_rf: Array, both: Array, signs: Array, changes: Array
) -> Array:
    """A change adds a rank-one term to what a user sees, and rescaling shifts its noise.

    In the eigenvectors of the covariance, the determinant lemma then needs only sums.
    """
    gains = np.zeros(changes.shape)
    if not len(changes):
        return gains
    sizes = abs(changes) ** 2
    gram = (v_bb @ herm(v_bb)).sum(0) / system.budget
    levels = 1 + 2 * (changes.conj() * (v_rf @ gram)).real + sizes * gram.diagonal().real
    # Turning the only live entries against each other can leave no power to rescale.
    alive = levels > 1e-9
    levels = np.where(alive, levels, 1.0)
    basis_h = herm(orthonormal(u_rf))
    counted = np.ones((system.users, 2, v_bb.shape[2]))
    counted[:, 1] = other_streams(counted[:, :1])[:, 0]
    for h, tone_bb, tone_heard in zip(system.h, v_bb, both, strict=True):
        seen = basis_h[:, None] @ tone_heard  # (user, 2, rx_rf, all streams)
        vectors, singular, _ = np.linalg.svd(seen, full_matrices=seen.shape[2] > seen.shape[3])
        eigenvalues = np.zeros((*seen.shape[:3], 1, 1))
        eigenvalues[:, :, : singular.shape[2], 0, 0] = singular**2
        a = (herm(vectors) @ (basis_h @ h)[:, None])[..., :, None]
        z = (herm(vectors) @ seen @ herm(tone_bb))[..., None, :]
        lengths = (counted @ (abs(tone_bb) ** 2).T)[:, :, None, :]
        aa, zz, za = abs(a) ** 2, abs(z) ** 2, z.conj() * a
        for gain, change, size, level in zip(gains, changes, sizes, levels, strict=True):
            inverse = 1 / (eigenvalues + level)  # (user, 2, rx_rf, tx, tx_rf)
            cross = 1 + change * (za * inverse).sum(2)
            rest = size * (aa * inverse).sum(2) * (lengths - (zz * inverse).sum(2))
            ratio = (cross.real**2 + cross.imag**2 + rest) / ((eigenvalues + 1) * inverse).prod(2)
            gain += np.einsum("kp,kpnj->nj", signs, np.log(np.maximum(ratio, 1e-300)))
    return np.asarray(gains * alive)


def _receivers(u_rf: Array, both: Array, signs: Array, others: Array) -> Array:
    """With the other columns Y fixed, column u adds log(u^H Q u) to each log determinant.

    Q = A - A Y (Y^H A Y)^-1 Y^H A, and A = I + F F^H is the covariance at the antennas.
    """
    gains = np.zeros(others.shape)
    chains = u_rf.shape[2]
    for j in range(chains if len(others) else 0):
        y = orthonormal(u_rf * (np.arange(chains) != j))
        changes = np.concatenate([0 * others[:1, :, :, j], others[..., j]])  # (change, user, rx)
        sizes = abs(changes) ** 2
        u = u_rf[:, :, j : j + 1] - y @ (herm(y) @ u_rf[:, :, j : j + 1])
        outside = (abs(u) ** 2).sum(1) + 2 * (changes.conj() * u[..., 0]).real
        outside += sizes * (1 - (abs(y) ** 2).sum(2))
        # A column inside the others' range adds nothing.
        adds = outside > 1e-9
        y, u = y[:, None], u[:, None]
        for f in both:  # (user, 2, rx, all streams)
            within = herm(y) @ f
            beyond = f - y @ within
            weighted = beyond @ np.linalg.inv(np.eye(f.shape[-1]) + herm(within) @ within)
            q_u = weighted @ (herm(beyond) @ u)
            diagonal = (weighted * beyond.conj()).real.sum(-1)
            signal = (herm(u) @ q_u).real[..., 0] + sizes[:, :, None] * diagonal
            signal += 2 * (changes[:, :, None].conj() * q_u[..., 0]).real
            ratio = np.maximum(signal, 0) * (adds / np.where(adds, outside, 1))[:, :, None]
            rates = np.einsum("kp,tkpm->tkm", signs, np.log1p(ratio))
            gains[..., j] += rates[1:] - rates[0]
    return gains
