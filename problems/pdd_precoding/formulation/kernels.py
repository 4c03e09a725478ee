"""The small-matrix work of the six blocks. The NumPy twins are in `blocks`."""

import math

import numpy as np

from pdd import ComplexArray, RealArray
from pdd_blocks.kernels import small
from pdd_blocks.kernels.compile import kernel


@kernel
def digital_combiners(heard: ComplexArray, u_rf: ComplexArray) -> ComplexArray:
    subcarriers, users, _, total = heard.shape
    streams = total // users
    u_bb = np.empty((subcarriers, users, u_rf.shape[2], streams), np.complex128)
    for k in range(users):
        noise = small.inner(u_rf[k], u_rf[k])
        for s in range(subcarriers):
            seen = small.inner(heard[s, k], u_rf[k])
            covariance = small.inner(seen, seen)
            small.add(noise, covariance)
            for i in range(u_rf.shape[2]):
                for j in range(streams):
                    u_bb[s, k, i, j] = seen[k * streams + j, i].conjugate()
            small.solve(covariance, u_bb[s, k])
    return u_bb


@kernel
def mse(heard: ComplexArray, u_rf: ComplexArray, u_bb: ComplexArray) -> ComplexArray:
    subcarriers, users, _, streams = u_bb.shape
    out = np.empty((subcarriers, users, streams, streams), np.complex128)
    for s in range(subcarriers):
        for k in range(users):
            u = small.product(u_rf[k], u_bb[s, k])
            error = small.inner(heard[s, k], u)
            for i in range(streams):
                error[k * streams + i, i] -= 1
            small.assign(small.inner(error, error), out[s, k])
            small.add(small.inner(u, u), out[s, k])
    return out


@kernel
def inverses(matrices: ComplexArray) -> ComplexArray:
    """The inverse of each positive definite matrix. The input is overwritten."""
    subcarriers, users, streams, _ = matrices.shape
    out = np.empty((subcarriers, users, streams, streams), np.complex128)
    for s in range(subcarriers):
        for k in range(users):
            small.assign(small.identity(streams), out[s, k])
            small.solve(matrices[s, k], out[s, k])
    return out


@kernel
def weighted_mse(errors: ComplexArray, w: ComplexArray, weights: RealArray) -> float:
    subcarriers, users, streams, _ = w.shape
    lower = small.empty(streams, streams)
    total = 0.0
    for s in range(subcarriers):
        for k in range(users):
            small.assign(w[s, k], lower)
            trace = small.overlap(w[s, k], errors[s, k])
            total += weights[k] * (trace - small.cholesky(lower) - streams)
    return total


@kernel
def precoder_terms(
    h: ComplexArray,
    u_rf: ComplexArray,
    u_bb: ComplexArray,
    w: ComplexArray,
    weights: RealArray,
    b: ComplexArray,
) -> ComplexArray:
    """Return the factor of problem (21), and add the rate's share of its linear term to b."""
    subcarriers, users, streams, _ = w.shape
    total = users * streams
    factor = np.empty((subcarriers, h.shape[3], total), np.complex128)
    root, roots = small.empty(streams, streams), small.identity(total)
    for s in range(subcarriers):
        for k in range(users):
            small.assign(w[s, k], root)
            small.cholesky(root)
            small.scale(root, math.sqrt(weights[k]))
            u = small.product(u_rf[k], small.product(u_bb[s, k], root))
            small.set_columns(small.inner(h[s, k], u), factor[s], k * streams)
            for i in range(streams):
                for j in range(streams):
                    roots[k * streams + i, k * streams + j] = root[j, i].conjugate()
        small.add(small.product(factor[s], roots), b[s])
    return factor


@kernel
def analog_precoder_terms(
    target: ComplexArray, v_bb: ComplexArray, b: ComplexArray, c: ComplexArray
) -> None:
    """Add up B (1, tx, tx_rf) and C (1, 1, tx_rf, tx_rf) of the V_RF block."""
    for s in range(v_bb.shape[0]):
        v_bb_h = small.adjoint(v_bb[s])
        small.add(small.product(target[s], v_bb_h), b[0])
        small.add(small.inner(v_bb_h, v_bb_h), c[0, 0])


@kernel
def analog_combiner_terms(
    heard: ComplexArray, u_bb: ComplexArray, w: ComplexArray, b: ComplexArray
) -> ComplexArray:
    """Add up B of the U_RF block, and return its C."""
    subcarriers, users, chains, streams = u_bb.shape
    c = np.empty((users, subcarriers, chains, chains), np.complex128)
    for s in range(subcarriers):
        for k in range(users):
            weighted = small.product(w[s, k], small.adjoint(u_bb[s, k]))
            small.assign(small.product(u_bb[s, k], weighted), c[k, s])
            own = small.columns(heard[s, k], k * streams, streams)
            small.add(small.product(own, weighted), b[k])
    return c
