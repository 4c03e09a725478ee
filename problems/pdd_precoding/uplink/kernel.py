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
    gradient: RealArray,
    v_bb: ComplexArray,
) -> tuple[float, float]:
    """Minus the weighted rate in nats, and the rate's derivative in the log of the power.

    User k sends T = u[k] c[s, k] and the base station listens behind v. Empty v and u stand for
    identities. The gradients in c, v and u go to `gradient`, which must be zero, and `v_bb` gets
    the downlink precoder that reaches this rate, up to its scale.
    """
    subcarriers, users, rx, tx = h.shape
    streams, hybrid = c.shape[3], v.size > 0
    flat = gradient.view(np.complex128)
    in_c, in_v = flat[: c.size].reshape(c.shape), flat[c.size : c.size + v.size].reshape(v.shape)
    in_u = flat[c.size + v.size :].reshape(u.shape)
    sent = np.empty((subcarriers, users, rx, streams), np.complex128)
    power, loading = 0.0, PHASE_NOISE * rx * hybrid
    for s in range(subcarriers):
        for k in range(users):
            small.assign(small.product(u[k], c[s, k]) if hybrid else c[s, k], sent[s, k])
            power += small.overlap(sent[s, k], sent[s, k])
            power += loading * small.overlap(c[s, k], c[s, k])
    power = max(power / subcarriers, 1e-290)

    # Scaling the noise by the power spent makes every point feasible.
    whitener = v_curve = small.identity(v.shape[1])
    if hybrid:
        noise = small.inner(v, v)
        for i in range(v.shape[1]):
            noise[i, i] += PHASE_NOISE * tx
        small.scale(noise, power)
        whitener = small.whitener(noise)
        small.scale(v_curve, 0.0)

    arriving = small.empty(tx, users * streams)
    in_sent = np.empty((subcarriers, users, rx, streams), np.complex128)
    value = price = 0.0
    for s in range(subcarriers):
        for k in range(users):
            small.set_columns(small.inner(h[s, k], sent[s, k]), arriving, k * streams)
        if hybrid:
            seen = small.product(whitener, small.inner(v, arriving))
        else:
            seen = arriving
            small.scale(seen, 1 / math.sqrt(power))
        log_mse, root = _weighted_errors(seen, weights, streams)
        receiver = small.product(seen, small.adjoint(root))
        value += log_mse
        price += small.overlap(receiver, receiver)
        if hybrid:
            receiver = small.inner(whitener, receiver)
        else:
            small.scale(receiver, 1 / math.sqrt(power))
        small.assign(receiver, v_bb[s])
        pull = small.product(receiver, root)
        small.scale(pull, -2.0)
        if hybrid:
            small.add(small.product(arriving, small.adjoint(pull)), in_v)
            small.add(small.product(receiver, small.adjoint(receiver)), v_curve)
            pull = small.product(v, pull)
        for k in range(users):
            own = small.columns(pull, k * streams, streams)
            small.assign(small.product(h[s, k], own), in_sent[s, k])

    if hybrid:
        small.scale(v_curve, 2 * power)
        small.add(small.product(v, v_curve), in_v)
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
def _weighted_errors(
    seen: ComplexArray, weights: RealArray, streams: int
) -> tuple[float, ComplexArray]:
    """For the MSE matrix E = (I + seen^H seen)^-1: the sum of w_k log det E_kk, and W^(1/2) E."""
    covariance, value = small.inner(seen, seen), 0.0
    for i in range(seen.shape[1]):
        covariance[i, i] += 1
    white = small.whitener(covariance)
    errors = small.inner(white, white)
    for k in range(weights.size):
        rows = errors[k * streams : (k + 1) * streams]
        own = small.columns(rows, k * streams, streams)
        small.assign(small.product(small.whitener(own), rows), rows)
        value += weights[k] * small.log_det(own)
        small.scale(rows, math.sqrt(weights[k]))
    return value, errors
