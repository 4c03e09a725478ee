"""The dual uplink's rate and its gradient in one pass. docs/method.md derives them."""

import math

import numpy as np

from pdd import ComplexArray, RealArray
from pdd_blocks.compiled import kernel, routine, small

PHASE_NOISE = 1e-5
"""This share of each phase shifter's power counts as noise, as an error of 0.2 degrees would.

Without it, columns can drift together and cancel under a huge digital matrix, for a gain in
rate that no hardware would keep.
"""


@kernel
def minus_rate(
    h: ComplexArray,
    weights: RealArray,
    v: ComplexArray,
    u: ComplexArray,
    c: ComplexArray,
    spent: float,
    rates: RealArray,
    gradient: RealArray,
    v_bb: ComplexArray,
) -> tuple[float, float]:
    """Minus the weighted rate in nats, and the rate's derivative in the log of the power.

    User k sends T = u[k] c[s, k], scaled to `spent` times the budget. The base station listens
    behind v, which has one matrix or one for each subcarrier. Empty v and u stand for identities.
    `rates` gets each user's, summed over subcarriers. If `gradient` is empty, that is all.
    Otherwise it must be zero, and gets those in c, v and u; and `v_bb` gets a downlink precoder
    that reaches this weighted rate, up to its scale.
    """
    subcarriers, users, rx, tx = h.shape
    streams, hybrid = c.shape[3], v.size > 0
    sent = np.empty((subcarriers, users, rx, streams), np.complex128)
    power, loading = 0.0, PHASE_NOISE * rx * hybrid
    for s in range(subcarriers):
        for k in range(users):
            small.assign(small.product(u[k], c[s, k]) if hybrid else c[s, k], sent[s, k])
            power += small.overlap(sent[s, k], sent[s, k])
            power += loading * small.overlap(c[s, k], c[s, k])
    # Scaling the noise by the power that is sent makes every point feasible.
    power = max(power / subcarriers, 1e-290)
    noise = power / spent

    flat = (
        gradient.view(np.complex128)
        if gradient.size
        else np.empty(c.size + v.size + u.size, np.complex128)
    )
    in_c, in_v = flat[: c.size].reshape(c.shape), flat[c.size : c.size + v.size].reshape(v.shape)
    in_u = flat[c.size + v.size :].reshape(u.shape)
    arriving, whitener = small.empty(tx, users * streams), small.identity(v.shape[2])
    in_sent = np.empty((subcarriers, users, rx, streams), np.complex128)
    v_curves = np.zeros((len(v), v.shape[2], v.shape[2]), np.complex128)
    price, rates[:] = 0.0, 0.0
    for s in range(subcarriers):
        n = min(s, len(v) - 1)
        if n == s:
            covariance = small.inner(v[n], v[n])
            for i in range(v.shape[2]):
                covariance[i, i] += PHASE_NOISE * tx
            small.scale(covariance, noise)
            whitener = small.whitener(covariance)
        for k in range(users):
            small.set_columns(small.inner(h[s, k], sent[s, k]), arriving, k * streams)
        if hybrid:
            seen = small.product(whitener, small.inner(v[n], arriving))
        else:
            seen = arriving
            small.scale(seen, 1 / math.sqrt(noise))
        root = _weighted_errors(seen, weights, rates)
        if not gradient.size:
            continue
        receiver = small.product(seen, small.adjoint(root))
        price += small.overlap(receiver, receiver)
        if hybrid:
            receiver = small.inner(whitener, receiver)
        else:
            small.scale(receiver, 1 / math.sqrt(noise))
        small.assign(receiver, v_bb[s])
        pull = small.product(receiver, root)
        small.scale(pull, -2.0)
        if hybrid:
            small.add(small.product(arriving, small.adjoint(pull)), in_v[n])
            small.add(small.product(receiver, small.adjoint(receiver)), v_curves[n])
            pull = small.product(v[n], pull)
        for k in range(users):
            own = small.columns(pull, k * streams, streams)
            small.assign(small.product(h[s, k], own), in_sent[s, k])

    value = 0.0
    for k in range(users):
        value -= weights[k] * rates[k]
    if not gradient.size:
        return value, 0.0
    for n in range(len(v)):
        small.scale(v_curves[n], 2 * noise)
        small.add(small.product(v[n], v_curves[n]), in_v[n])
    cost = 2 * price / (power * subcarriers)
    for s in range(subcarriers):
        for k in range(users):
            small.scale(sent[s, k], cost)
            small.add(in_sent[s, k], sent[s, k])
            through = small.inner(u[k], sent[s, k]) if hybrid else sent[s, k]
            small.combine(1.0, through, cost * loading, c[s, k], in_c[s, k])
            if hybrid:
                small.add(small.product(sent[s, k], small.adjoint(c[s, k])), in_u[k])
    return value, price


@routine
def _weighted_errors(seen: ComplexArray, weights: RealArray, rates: RealArray) -> ComplexArray:
    """W^(1/2) E for the MSE matrix E = (I + seen^H seen)^-1. Each -log det E_kk adds to `rates`."""
    covariance, streams = small.inner(seen, seen), seen.shape[1] // weights.size
    for i in range(seen.shape[1]):
        covariance[i, i] += 1
    white = small.whitener(covariance)
    errors = small.inner(white, white)
    for k in range(weights.size):
        rows = errors[k * streams : (k + 1) * streams]
        own = small.columns(rows, k * streams, streams)
        small.assign(small.product(small.whitener(own), rows), rows)
        rates[k] -= small.log_det(own)
        small.scale(rows, math.sqrt(weights[k]))
    return errors
