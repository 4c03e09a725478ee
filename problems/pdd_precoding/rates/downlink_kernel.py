"""The downlink's rates and their gradients, for any precoder and over any samples."""

import math

import numpy as np

from pdd import ComplexArray, RealArray
from pdd_blocks.compiled import kernel, routine, small

_NO_POWER = 1e-290


@kernel
def precoder(
    v: ComplexArray, v_bb: ComplexArray, powers: RealArray, loading: float
) -> tuple[ComplexArray, RealArray, float]:
    """X = gain V V_BB with each station's mean power as given; those gains; and the total power.

    v is (1 or subcarrier, station, tx, tx_rf), or empty for identities. v_bb is (subcarrier,
    station, tx_rf, all streams), and `loading` times its own squared norm counts as power too.
    """
    subcarriers, stations, rows, total = v_bb.shape
    x = np.empty((subcarriers, stations, v.shape[2] if v.size else rows, total), np.complex128)
    gains, spent = np.zeros(stations), _NO_POWER
    small.clear(x)
    for b in range(stations):
        size = 0.0
        for s in range(subcarriers):
            if v.size:
                small.add_product(v[s % len(v), b], v_bb[s, b], x[s, b])
            else:
                small.assign(v_bb[s, b], x[s, b])
            size += small.overlap(x[s, b], x[s, b]) + loading * small.overlap(
                v_bb[s, b], v_bb[s, b]
            )
        if size > _NO_POWER:
            gains[b], spent = math.sqrt(subcarriers * powers[b] / size), spent + powers[b]
        for s in range(subcarriers):
            small.scale(x[s, b], gains[b])
    return x, gains, spent


@kernel
def precoder_vjp(
    v: ComplexArray,
    v_bb: ComplexArray,
    powers: RealArray,
    loading: float,
    x: ComplexArray,
    gains: RealArray,
    by_x: ComplexArray,
) -> tuple[ComplexArray, ComplexArray, RealArray]:
    """From a gradient in X, which is used up, to those in v, v_bb and the powers' logarithms."""
    by_v, by_v_bb = np.zeros(v.shape, np.complex128), np.zeros(v_bb.shape, np.complex128)
    by_log_power = np.zeros(len(powers))
    for b in range(len(powers)):
        for s in range(len(x)):
            by_log_power[b] += small.overlap(x[s, b], by_x[s, b]) / 2
        radial = 2 * by_log_power[b] * gains[b] / (len(x) * powers[b])
        for s in range(len(x)):
            small.combine(gains[b], by_x[s, b], -radial, x[s, b], by_x[s, b])
            small.combine(0.0, v_bb[s, b], -radial * gains[b] * loading, v_bb[s, b], by_v_bb[s, b])
            if v.size:
                small.add_outer(by_x[s, b], v_bb[s, b], by_v[s % len(v), b])
                small.add_inner(v[s % len(v), b], by_x[s, b], by_v_bb[s, b])
            else:
                small.assign(by_x[s, b], by_v_bb[s, b])
    return by_v, by_v_bb, by_log_power


@kernel
def rates_and_slopes(
    h: ComplexArray, x: ComplexArray, u: ComplexArray
) -> tuple[RealArray, ComplexArray, ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
    """Each user's rate in nats, summed over `h`, whose samples run through x's subcarriers in turn.

    Only U's range counts, so its orthonormal basis Q = U T^H stands in for it, with a zero column
    for each lost rank. With the rates come Q, T, Q^H H, and each rate's gradients in Q^H H X and,
    summed, in Q^H Q. An empty u stands for identities.
    """
    count, users, rx, tx = h.shape
    total, chains = x.shape[2], u.shape[2] if u.size else rx
    streams, rates = total // users, np.zeros(users)
    reach = np.empty((count, users, chains, tx), np.complex128) if u.size else h
    by_seen = np.empty((count, users, chains, total), np.complex128)
    by_noise = np.empty((users, chains, chains), np.complex128)
    seen = np.empty(by_seen.shape, np.complex128)
    work = np.empty((2, chains, chains), np.complex128)
    with_all, with_others = small.empty(chains, chains), small.empty(chains, chains)
    basis, white = np.zeros(u.shape, np.complex128), np.empty(by_noise.shape, np.complex128)
    small.clear(seen)
    small.clear(by_seen)
    for k in range(len(u)):
        small.whiten(small.inner(u[k], u[k]), white[k])
        small.add_outer(u[k], white[k], basis[k])
    for n in range(count):
        for k in range(len(u)):
            small.clear(reach[n, k])
            small.add_inner(basis[k], h[n, k], reach[n, k])
        # One product for all users is far quicker than one for each.
        small.add_product(reach[n].reshape((-1, tx)), x[n % len(x)], seen[n].reshape((-1, total)))
    noise = small.identity(chains)
    for k in range(users):
        small.clear(by_noise[k])
        for n in range(count):
            own, slope = seen[n, k], by_seen[n, k]
            rates[k] += _invert(noise, own, work, with_all)
            small.add_product(with_all, own, slope)
            for i in range(chains):
                for j in range(k * streams, (k + 1) * streams):
                    own[i, j] = 0
            rates[k] -= _invert(noise, own, work, with_others)
            small.scale(with_others, -1.0)
            small.add_product(with_others, own, slope)
            small.scale(slope, 2.0)
            small.add(with_others, with_all)
            small.add(with_all, by_noise[k])
    return rates, basis, white, reach, by_seen, by_noise


@routine
def _invert(
    noise: ComplexArray, seen: ComplexArray, work: ComplexArray, out: ComplexArray
) -> float:
    """The log determinant of noise + seen seen^H. `out` gets the inverse."""
    covariance, white = work[0], work[1]
    small.assign(noise, covariance)
    small.add_outer(seen, seen, covariance)
    small.whiten(covariance, white)
    small.clear(out)
    small.add_inner(white, white, out)
    return small.log_det(covariance)


@kernel
def rates_vjp(
    h: ComplexArray,
    x: ComplexArray,
    u: ComplexArray,
    white: ComplexArray,
    reach: ComplexArray,
    by_seen: ComplexArray,
    by_noise: ComplexArray,
    weights: RealArray,
) -> tuple[ComplexArray, ComplexArray]:
    """The gradients of the weighted sum of those rates, in x and in U. `u` is its basis Q."""
    by_x, by_u = np.zeros(x.shape, np.complex128), np.zeros(u.shape, np.complex128)
    _, users, chains, total = by_seen.shape
    slopes, back = small.empty(users * chains, total), small.empty(users * chains, h.shape[3])
    for s in range(len(x)):
        x_h = small.adjoint(x[s]) if u.shape[1] > 1 else x[s]
        for n in range(s, len(h), len(x)):
            small.assign(by_seen[n].reshape(slopes.shape), slopes)
            for k in range(users):
                small.scale(slopes[k * chains : (k + 1) * chains], weights[k])
            small.add_inner(reach[n].reshape(back.shape), slopes, by_x[s])
            # With one antenna, U is only a scale, which no rate depends on.
            if u.shape[1] > 1:
                small.clear(back)
                small.add_product(slopes, x_h, back)
                for k in range(users):
                    small.add_outer(h[n, k], back[k * chains : (k + 1) * chains], by_u[k])
    for k in range(len(u) if u.shape[1] > 1 else 0):
        small.combine(1.0, by_u[k], 2 * weights[k], small.product(u[k], by_noise[k]), by_u[k])
        small.assign(small.product(by_u[k], white[k]), by_u[k])
    return by_x, by_u
