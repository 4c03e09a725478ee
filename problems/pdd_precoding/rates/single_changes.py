"""What changing one phase shifter would do to the exact rate, for all of them at once."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks import herm, squared_norm
from pdd_blocks.compiled import dense, kernel, small
from pdd_precoding.model.system import System
from pdd_precoding.rates.exact import orthonormal, other_streams

NEGLIGIBLE_GAIN = 1e-7
"""In bit/s/Hz."""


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
    tx_gains = _transmitter(system, v_rf, v_bb, u_rf, both, signs, dense(tx - v_rf))
    rx_gains = _receivers(u_rf / unit, both, signs, (rx - u_rf) / unit)
    return [_best(v_rf, tx, tx_gains * (squared_norm(x) > 0)), _best(u_rf, rx, rx_gains)]


def _best(now: Array, others: Array, gains: Array) -> tuple[RealArray, ComplexArray]:
    values = np.concatenate([[now], others])
    gains = np.concatenate([np.zeros((1, *now.shape)), gains])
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
    levels = np.ascontiguousarray(np.where(alive, levels, 1.0))
    basis_h = herm(orthonormal(u_rf))
    counted = np.ones((system.users, 2, v_bb.shape[2]))
    counted[:, 1] = other_streams(counted[:, :1])[:, 0]
    for h, tone_bb, tone_heard in zip(system.h, v_bb, both, strict=True):
        seen = basis_h[:, None] @ tone_heard  # (user, 2, rx_rf, all streams)
        vectors, singular, _ = np.linalg.svd(seen, full_matrices=seen.shape[2] > seen.shape[3])
        eigenvalues = np.zeros(seen.shape[:3])
        eigenvalues[:, :, : singular.shape[2]] = singular**2
        a, z = herm(vectors) @ (basis_h @ h)[:, None], herm(vectors) @ seen @ herm(tone_bb)
        lengths = counted @ (abs(tone_bb) ** 2).T
        _add_gains(eigenvalues, dense(a), dense(z), lengths, signs, changes, levels, gains)
    return np.asarray(gains * alive)


@kernel
def _add_gains(
    eigenvalues: RealArray,
    a: ComplexArray,
    z: ComplexArray,
    lengths: RealArray,
    signs: RealArray,
    changes: ComplexArray,
    levels: RealArray,
    gains: RealArray,
) -> None:
    """The determinant lemma for user k, with all streams and with the others'."""
    count, rows, chains = changes.shape
    for n in range(count * rows):
        t, i = n // rows, n % rows
        for j in range(chains):
            change, level = changes[t, i, j], levels[t, i, j]
            for k in range(len(a)):
                ratio = 1.0
                for part in range(2):
                    za, aa, zz, growth = 0j, 0.0, 0.0, 1.0
                    for r in range(a.shape[2]):
                        inverse = 1 / (eigenvalues[k, part, r] + level)
                        za += small.scaled(z[k, part, r, j].conjugate() * a[k, part, r, i], inverse)
                        aa += small.power(a[k, part, r, i]) * inverse
                        zz += small.power(z[k, part, r, j]) * inverse
                        growth *= (eigenvalues[k, part, r] + 1) * inverse
                    rest = small.power(change) * aa * (lengths[k, part, j] - zz)
                    own = max((small.power(1 + change * za) + rest) / growth, 1e-150)
                    ratio = ratio / own if part else own
                gains[t, i, j] += signs[k, 0] * math.log(ratio)


def _receivers(u_rf: Array, both: Array, signs: Array, others: Array) -> Array:
    """With the other columns Y fixed, column u adds log(u^H Q u) to each log determinant.

    Q = A - A Y (Y^H A Y)^-1 Y^H A, and A = I + F F^H is the covariance at the antennas.
    """
    if not len(others):
        return np.zeros(others.shape)
    # Each column has its turn along a new axis, before that of the users.
    y = orthonormal(u_rf * (1 - np.eye(u_rf.shape[2]))[:, None, None])
    changes = np.concatenate([0 * others[:1], others]).transpose(0, 3, 1, 2)
    sizes, u = abs(changes) ** 2, u_rf.transpose(2, 0, 1)[..., None]
    u = u - y @ (herm(y) @ u)
    outside = (abs(u) ** 2).sum(2) + 2 * (changes.conj() * u[..., 0]).real
    outside += sizes * (1 - (abs(y) ** 2).sum(3))
    # A column inside the others' range adds nothing.
    adds = outside > 1e-9
    shares = (adds / np.where(adds, outside, 1))[..., None, :]
    y, u, rates = y[:, :, None], u[:, :, None], np.zeros(changes.shape)
    for f in both:  # (user, 2, rx, all streams)
        within = herm(y) @ f
        beyond = f - y @ within
        weighted = beyond @ np.linalg.inv(np.eye(f.shape[-1]) + herm(within) @ within)
        q_u = weighted @ (herm(beyond) @ u)
        diagonal = (weighted * beyond.conj()).real.sum(-1)
        signal = (herm(u) @ q_u).real[..., 0] + sizes[..., None, :] * diagonal
        signal += 2 * (changes[..., None, :].conj() * q_u[..., 0]).real
        rates += np.einsum("kp,tjkpm->tjkm", signs, np.log1p(np.maximum(signal, 0) * shares))
    return np.asarray(rates[1:] - rates[0]).transpose(0, 2, 3, 1)
