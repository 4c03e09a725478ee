"""The small-matrix work of the six blocks. The NumPy twins are in `blocks`."""

import math

import numpy as np

from pdd import ComplexArray, RealArray
from pdd_blocks.kernels import small
from pdd_blocks.kernels.compile import kernel


@kernel
def digital_combiners(heard: ComplexArray, u_rf: ComplexArray) -> ComplexArray:
    subcarriers, users, _, total = heard.shape
    chains, streams = u_rf.shape[2], total // users
    u_bb = np.empty((subcarriers, users, chains, streams), np.complex128)
    seen = np.empty((chains, total), np.complex128)
    noise = np.empty((chains, chains), np.complex128)
    covariance = np.empty((chains, chains), np.complex128)
    for k in range(users):
        small.adjoint_times(u_rf[k], u_rf[k], noise)
        for s in range(subcarriers):
            small.adjoint_times(u_rf[k], heard[s, k], seen)
            small.times_adjoint(seen, seen, covariance)
            for i in range(chains):
                for j in range(chains):
                    covariance[i, j] += noise[i, j]
                for j in range(streams):
                    u_bb[s, k, i, j] = seen[i, k * streams + j]
            small.solve(covariance, u_bb[s, k])
    return u_bb


@kernel
def mse(heard: ComplexArray, u_rf: ComplexArray, u_bb: ComplexArray) -> ComplexArray:
    subcarriers, users, rx, total = heard.shape
    streams = total // users
    out = np.empty((subcarriers, users, streams, streams), np.complex128)
    u = np.empty((rx, streams), np.complex128)
    error = np.empty((streams, total), np.complex128)
    noise = np.empty((streams, streams), np.complex128)
    for s in range(subcarriers):
        for k in range(users):
            small.times(u_rf[k], u_bb[s, k], u)
            small.adjoint_times(u, heard[s, k], error)
            for i in range(streams):
                error[i, k * streams + i] -= 1
            small.times_adjoint(error, error, out[s, k])
            small.adjoint_times(u, u, noise)
            for i in range(streams):
                for j in range(streams):
                    out[s, k, i, j] += noise[i, j]
    return out


@kernel
def inverses(matrices: ComplexArray) -> ComplexArray:
    """The inverse of each positive definite matrix. The input is overwritten."""
    out = np.zeros(matrices.shape, np.complex128)
    for s in range(matrices.shape[0]):
        for k in range(matrices.shape[1]):
            for i in range(matrices.shape[2]):
                out[s, k, i, i] = 1
            small.solve(matrices[s, k], out[s, k])
    return out


@kernel
def weighted_mse(errors: ComplexArray, w: ComplexArray, weights: RealArray) -> float:
    subcarriers, users, streams, _ = w.shape
    lower = np.empty((streams, streams), np.complex128)
    total = 0.0
    for s in range(subcarriers):
        for k in range(users):
            small.assign(w[s, k], lower)
            value = -small.cholesky(lower) - streams
            for i in range(streams):
                for j in range(streams):
                    value += (w[s, k, i, j] * errors[s, k, j, i]).real
            total += weights[k] * value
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
    subcarriers, users, rx, tx = h.shape
    streams = w.shape[2]
    factor = np.empty(b.shape, np.complex128)
    root = np.empty((streams, streams), np.complex128)
    u = np.empty((rx, streams), np.complex128)
    rooted = np.empty((rx, streams), np.complex128)
    for s in range(subcarriers):
        for k in range(users):
            small.assign(w[s, k], root)
            small.cholesky(root)
            for i in range(streams):
                for j in range(streams):
                    root[i, j] *= math.sqrt(weights[k])
            small.times(u_rf[k], u_bb[s, k], u)
            small.times(u, root, rooted)
            factor_h = np.dot(small.adjoint(rooted), h[s, k])
            b_h = np.dot(root, factor_h)
            for n in range(tx):
                for j in range(streams):
                    factor[s, n, k * streams + j] = factor_h[j, n].conjugate()
                    b[s, n, k * streams + j] += b_h[j, n].conjugate()
    return factor


@kernel
def analog_precoder_terms(
    target: ComplexArray, v_bb: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """B and C of the V_RF block."""
    subcarriers, chains, _ = v_bb.shape
    b = np.zeros((target.shape[1], chains), np.complex128)
    c = np.zeros((1, chains, chains), np.complex128)
    for s in range(subcarriers):
        v_bb_h = small.adjoint(v_bb[s])
        small.add(np.dot(target[s], v_bb_h), b)
        small.add(np.dot(v_bb[s], v_bb_h), c[0])
    return b, c


@kernel
def analog_combiner_terms(
    heard: ComplexArray, u_bb: ComplexArray, w: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """B and C of the U_RF block."""
    subcarriers, users, chains, streams = u_bb.shape
    b = np.zeros((users, heard.shape[2], chains), np.complex128)
    c = np.empty((users, subcarriers, chains, chains), np.complex128)
    weighted = np.empty((streams, chains), np.complex128)
    for s in range(subcarriers):
        for k in range(users):
            small.times_adjoint(w[s, k], u_bb[s, k], weighted)
            small.times(u_bb[s, k], weighted, c[k, s])
            for m in range(heard.shape[2]):
                for i in range(streams):
                    for j in range(chains):
                        b[k, m, j] += heard[s, k, m, k * streams + i] * weighted[i, j]
    return b, c
