"""The dual uplink's rate and its gradient in one pass. docs/method.md derives them."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks.compiled import kernel, routine, small, threaded_kernel

PHASE_NOISE = 1e-5
"""This share of each phase shifter's power counts as noise, as an error of 0.2 degrees would.

Without it, columns can drift together and cancel under a huge digital matrix, for a gain in
rate that no hardware would keep.
"""


Sizes = tuple[int, int, int, int]
"""Streams a user; how many matrices v has; and the RF chains at each end, or zero if digital."""


def packed(c: Array, v: Array, u: Array) -> tuple[RealArray, Sizes]:
    """The variables as the kernel takes them: end to end in one real vector, and their sizes."""
    x = np.concatenate([c.ravel(), v.ravel(), u.ravel()], dtype=complex).view(float)
    return x, (c.shape[3], len(v), v.shape[2], u.shape[2])


def unpacked(
    x: RealArray, h: ComplexArray, sizes: Sizes
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """c, v and u, sharing the memory of x."""
    (subcarriers, users, rx, tx), (streams, matrices, tx_rf, rx_rf) = h.shape, sizes
    flat, rows = x.view(np.complex128), rx_rf if rx_rf else rx
    first = subcarriers * users * rows * streams
    last = first + matrices * tx * tx_rf
    return (
        flat[:first].reshape((subcarriers, users, rows, streams)),
        flat[first:last].reshape((matrices, tx, tx_rf)),
        flat[last:].reshape((users, rx, rx_rf)),
    )


_unpacked = routine(unpacked)


@kernel
def minus_rate(
    h: ComplexArray,
    weights: RealArray,
    x: RealArray,
    sizes: Sizes,
    spent: float,
    rates: RealArray,
    gradient: RealArray,
    v_bb: ComplexArray,
) -> tuple[float, float]:
    """Minus the weighted rate in nats, and the rate's derivative in the log of the power.

    `x` holds c, v and u. User k sends T = u[k] c[s, k], scaled to `spent` times the budget. The
    base station listens behind v, which has one matrix or one for each subcarrier. Empty v and u
    stand for identities. `rates` gets each user's, summed over subcarriers. If `gradient` and
    `v_bb` are empty, that is all. Otherwise the first must be zero, and gets that in x; and the
    second gets a downlink precoder that reaches this weighted rate, up to its scale.
    """
    c, v, u = _unpacked(x, h, sizes)
    in_c, in_v, in_u = _unpacked(gradient if gradient.size else np.empty(x.size), h, sizes)
    sent, power = sending(c, u)
    in_sent = np.empty(sent.shape, np.complex128)
    # Scaling the noise by the power that is sent makes every point feasible.
    slope = listen(h, weights, v, sent, power / spent, rates, in_v, in_sent, v_bb)
    if gradient.size:
        add_senders(c, u, sent, in_sent, slope / power, in_c, in_u)
    return -small.overlap(weights, rates), slope


@kernel
def sending(c: ComplexArray, u: ComplexArray) -> tuple[ComplexArray, float]:
    """T, and its mean power on a subcarrier."""
    subcarriers, users, _, streams = c.shape
    sent, rx = c, u.shape[1] if u.size else 0
    if rx:
        sent = np.empty((subcarriers, users, rx, streams), np.complex128)
        small.clear(sent)
    for s in range(subcarriers if rx else 0):
        for k in range(users):
            small.add_product(u[k], c[s, k], sent[s, k])
    power = small.overlap(sent, sent) + PHASE_NOISE * rx * small.overlap(c, c)
    return sent, max(power / subcarriers, 1e-290)


@threaded_kernel
def listen(
    h: ComplexArray,
    weights: RealArray,
    v: ComplexArray,
    sent: ComplexArray,
    noise: float,
    rates: RealArray,
    in_v: ComplexArray,
    in_sent: ComplexArray,
    v_bb: ComplexArray,
) -> float:
    """The base station's part, at a fixed noise. It gives the derivative in the log of the SNR."""
    subcarriers, users, _, tx = h.shape
    streams, hybrid, chains = sent.shape[3], v.size > 0, v.shape[2]
    # Each stream has a row, so these are the adjoints of the matrices in the text.
    arriving = small.empty(users * streams, tx)
    white, curve, v_h = small.empty(chains, chains), small.empty(chains, chains), arriving
    slope = 0.0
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
        if not v_bb.size:
            continue
        receiver = small.product(root, seen)
        slope += small.overlap(receiver, receiver)
        if hybrid:
            receiver = small.product(receiver, white)
        else:
            small.scale(receiver, 1 / math.sqrt(noise))
        small.assign_adjoint(receiver, v_bb[s])
        small.scale(root, -2.0)
        back = small.inner(root, receiver)
        if hybrid:
            small.add_inner(arriving, back, in_v[n])
            small.add_inner(receiver, receiver, curve)
            back = small.product(back, v_h)
            if len(v) > 1 or s == subcarriers - 1:
                small.scale(curve, 2 * noise)
                small.add_product(v[n], curve, in_v[n])
        small.clear(in_sent[s])
        for k in range(users):
            small.add_outer(h[s, k], back[k * streams : (k + 1) * streams], in_sent[s, k])
    return slope


@kernel
def add_senders(
    c: ComplexArray,
    u: ComplexArray,
    sent: ComplexArray,
    in_sent: ComplexArray,
    cost: float,
    in_c: ComplexArray,
    in_u: ComplexArray,
) -> None:
    """From the gradient in T to those in c and u, with this cost of a unit of power."""
    subcarriers, users, rx, _ = sent.shape
    cost *= 2 / subcarriers
    small.combine(1.0, in_sent, cost, sent, in_sent if u.size else in_c)
    if not u.size:
        return
    small.combine(1.0, in_c, cost * PHASE_NOISE * rx, c, in_c)
    for s in range(subcarriers):
        for k in range(users):
            small.add_inner(u[k], in_sent[s, k], in_c[s, k])
            small.add_outer(in_sent[s, k], c[s, k], in_u[k])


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
