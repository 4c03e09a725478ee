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
    streams, hybrid, chains = c.shape[3], v.size > 0, v.shape[2]
    sent = c
    if hybrid:
        sent = np.empty((subcarriers, users, rx, streams), np.complex128)
        small.clear(sent)
    for s in range(subcarriers):
        for k in range(users if hybrid else 0):
            small.add_product(u[k], c[s, k], sent[s, k])
    loading = PHASE_NOISE * rx * hybrid
    power = small.overlap(sent, sent) + loading * small.overlap(c, c)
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
    in_sent = np.empty(sent.shape, np.complex128) if hybrid else in_c
    small.clear(in_sent)
    # From here on each stream has a row, so these are the adjoints of the matrices in the text.
    arriving = small.empty(users * streams, tx)
    white, curve, v_h = small.empty(chains, chains), small.empty(chains, chains), arriving
    price = 0.0
    for k in range(users):
        rates[k] = 0.0
    for s in range(subcarriers):
        n = s if len(v) > 1 else 0
        if hybrid and n == s:
            v_h = small.adjoint(v[n])
            covariance = small.product(v_h, v[n])
            small.add_identity(PHASE_NOISE * tx, covariance)
            small.scale(covariance, noise)
            small.whiten(covariance, white)
            small.clear(curve)
        small.clear(arriving)
        for k in range(users):
            small.add_inner(sent[s, k], h[s, k], arriving[k * streams : (k + 1) * streams])
        if hybrid:
            seen = small.outer(small.product(arriving, v[n]), white)
        else:
            seen = arriving
            small.scale(seen, 1 / math.sqrt(noise))
        root = _weighted_errors(seen, weights, rates)
        if not gradient.size:
            continue
        receiver = small.product(root, seen)
        price += small.overlap(receiver, receiver)
        if hybrid:
            receiver = small.product(receiver, white)
        else:
            small.scale(receiver, 1 / math.sqrt(noise))
        small.assign_adjoint(receiver, v_bb[s])
        small.scale(root, -2.0)
        pull = small.inner(root, receiver)
        if hybrid:
            small.add_inner(arriving, pull, in_v[n])
            small.add_inner(receiver, receiver, curve)
            pull = small.product(pull, v_h)
            if len(v) > 1 or s == subcarriers - 1:
                small.scale(curve, 2 * noise)
                small.add_product(v[n], curve, in_v[n])
        for k in range(users):
            small.add_outer(h[s, k], pull[k * streams : (k + 1) * streams], in_sent[s, k])

    value = 0.0
    for k in range(users):
        value -= weights[k] * rates[k]
    if not gradient.size:
        return value, 0.0
    cost = 2 * price / (power * subcarriers)
    small.combine(1.0, in_sent, cost, sent, in_sent)
    if hybrid:
        small.combine(1.0, in_c, cost * loading, c, in_c)
    for s in range(subcarriers):
        for k in range(users if hybrid else 0):
            small.add_inner(u[k], in_sent[s, k], in_c[s, k])
            small.add_outer(in_sent[s, k], c[s, k], in_u[k])
    return value, price


@routine
def _weighted_errors(seen: ComplexArray, weights: RealArray, rates: RealArray) -> ComplexArray:
    """W^(1/2) E for the MSE matrix E = (I + seen seen^H)^-1. Each -log det E_kk adds to `rates`."""
    total, streams = len(seen), len(seen) // weights.size
    covariance = small.identity(total)
    small.add_outer(seen, seen, covariance)
    white = small.whitener(covariance)
    errors, out = small.inner(white, white), small.zeros(total, total)
    own, root = small.empty(streams, streams), small.empty(streams, streams)
    for k in range(weights.size):
        first, last = k * streams, (k + 1) * streams
        small.take(errors, first, first, own)
        small.whiten(own, root)
        rates[k] -= small.log_det(own)
        small.scale(root, math.sqrt(weights[k]))
        small.add_product(root, errors[first:last], out[first:last])
    return out
