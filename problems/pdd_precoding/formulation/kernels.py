"""The small-matrix work of the six blocks. The NumPy twins are in `blocks`."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks.compiled import fitting, kernel, phases, routine, small


@kernel
def received(
    h: ComplexArray, x: ComplexArray, u_rf: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """`heard` = H_k X, and `seen`: the rows of heard^H U_RF, then those of U_RF^H U_RF."""
    subcarriers, users, rx, tx = h.shape
    total, chains = x.shape[2], u_rf.shape[2]
    heard = np.empty((subcarriers, users, rx, total), np.complex128)
    seen = np.empty((subcarriers, users, total + chains, chains), np.complex128)
    for s in range(subcarriers):
        stacked = heard[s].reshape(users * rx, total)
        small.assign(small.product(h[s].reshape(users * rx, tx), x[s]), stacked)
        for k in range(users):
            small.assign(small.inner(heard[s, k], u_rf[k]), seen[s, k, :total])
            small.assign(small.inner(u_rf[k], u_rf[k]), seen[s, k, total:])
    return heard, seen


@kernel
def digital_combiners(seen: ComplexArray) -> ComplexArray:
    subcarriers, users, rows, chains = seen.shape
    total = rows - chains
    streams = total // users
    u_bb = np.zeros((subcarriers, users, chains, streams), np.complex128)
    covariance = small.empty(chains, chains)
    for s in range(subcarriers):
        for k in range(users):
            for i in range(chains):
                for j in range(i + 1):
                    entry = seen[s, k, total + i, j]
                    for n in range(total):
                        entry += seen[s, k, n, i].conjugate() * seen[s, k, n, j]
                    covariance[i, j] = entry
            white = small.whitener(covariance)
            for j in range(streams):
                for n in range(chains):
                    entry = 0j
                    for i in range(n + 1):
                        entry += white[n, i] * seen[s, k, k * streams + j, i].conjugate()
                    for i in range(n + 1):
                        u_bb[s, k, i, j] += white[n, i].conjugate() * entry
    return u_bb


@routine
def _mse(seen: ComplexArray, u_bb: ComplexArray) -> ComplexArray:
    subcarriers, users, chains, streams = u_bb.shape
    total = users * streams
    out = np.empty((subcarriers, users, streams, streams), np.complex128)
    error = small.empty(streams, total + chains)  # Its last columns hold U_RF^H U_RF U_BB.
    for s in range(subcarriers):
        for k in range(users):
            for j in range(streams):
                for n in range(total + chains):
                    entry = 0j
                    for i in range(chains):
                        entry += seen[s, k, n, i] * u_bb[s, k, i, j]
                    error[j, n] = entry
                error[j, k * streams + j] -= 1
                for i in range(j + 1):
                    entry = 0j
                    for n in range(total):
                        entry += error[i, n].conjugate() * error[j, n]
                    for n in range(chains):
                        entry += u_bb[s, k, n, i].conjugate() * error[j, total + n]
                    out[s, k, i, j], out[s, k, j, i] = entry, entry.conjugate()
    return out


@kernel
def inverse_mse(seen: ComplexArray, u_bb: ComplexArray) -> ComplexArray:
    out = _mse(seen, u_bb)
    for s in range(out.shape[0]):
        for k in range(out.shape[1]):
            white = small.whitener(out[s, k])
            small.assign(small.inner(white, white), out[s, k])
    return out


@kernel
def weighted_mse(
    seen: ComplexArray, u_bb: ComplexArray, w: ComplexArray, weights: RealArray
) -> float:
    subcarriers, users, streams, _ = w.shape
    errors, lower = _mse(seen, u_bb), small.empty(streams, streams)
    total = 0.0
    for s in range(subcarriers):
        for k in range(users):
            small.assign(w[s, k], lower)
            small.cholesky(lower)
            trace = small.overlap(w[s, k], errors[s, k])
            total += weights[k] * (trace - small.log_det(lower) - streams)
    return total


@kernel
def precoder(
    h: ComplexArray,
    u_rf: ComplexArray,
    u_bb: ComplexArray,
    w: ComplexArray,
    weights: RealArray,
    v_rf: ComplexArray,
    v_bb: ComplexArray,
    rho: float,
    dual: ComplexArray,
) -> ComplexArray:
    shift = 0.5 / rho
    x = np.empty(dual.shape, np.complex128)
    subcarriers, users, streams, _ = w.shape
    total = users * streams
    factor = np.empty((subcarriers, h.shape[3], total), np.complex128)
    roots = np.zeros((subcarriers, total, total), np.complex128)
    root, noise = small.empty(streams, streams), 0.0
    for s in range(subcarriers):
        for k in range(users):
            small.assign(w[s, k], root)
            small.cholesky(root)
            small.scale(root, math.sqrt(weights[k]))
            u = small.product(u_rf[k], small.product(u_bb[s, k], root))
            noise += small.overlap(u, u)
            small.set_columns(small.inner(h[s, k], u), factor[s], k * streams)
            for i in range(streams):
                for j in range(streams):
                    roots[s, k * streams + i, k * streams + j] = root[j, i].conjugate()
        small.combine(shift, small.product(v_rf, v_bb[s]), -0.5, dual[s], x[s])
    # At a stationary point the budget's multiplier is the weighted noise over the budget.
    fitting.power_limited(factor, shift, roots, x, float(subcarriers), noise / subcarriers)
    return x


@routine
def _target(x: ComplexArray, rho: float, dual: ComplexArray) -> ComplexArray:
    out = np.empty(x.shape, np.complex128)
    for s in range(x.shape[0]):
        small.combine(1.0, x[s], rho, dual[s], out[s])
    return out


@kernel
def digital_precoder(
    v_rf: ComplexArray, x: ComplexArray, rho: float, dual: ComplexArray
) -> ComplexArray:
    return fitting.fit(v_rf, _target(x, rho, dual))


@kernel
def analog_precoder(
    v_rf: ComplexArray,
    v_bb: ComplexArray,
    x: ComplexArray,
    rho: float,
    dual: ComplexArray,
    roots: ComplexArray,
    mask: Array,
) -> ComplexArray:
    target = _target(x, rho, dual)
    v_bb_h = small.adjoint(v_bb[0])
    b, c = small.product(target[0], v_bb_h), small.inner(v_bb_h, v_bb_h)
    for s in range(1, v_bb.shape[0]):
        v_bb_h = small.adjoint(v_bb[s])
        small.add(small.product(target[s], v_bb_h), b)
        small.add(small.inner(v_bb_h, v_bb_h), c)
    return phases.column_descent(v_rf, b, c, roots, mask)


@kernel
def mismatch(x: ComplexArray, v_rf: ComplexArray, v_bb: ComplexArray) -> ComplexArray:
    out = np.empty(x.shape, np.complex128)
    for s in range(v_bb.shape[0]):
        small.combine(1.0, x[s], -1.0, small.product(v_rf, v_bb[s]), out[s])
    return out


@kernel
def analog_combiner(
    heard: ComplexArray,
    u_rf: ComplexArray,
    u_bb: ComplexArray,
    w: ComplexArray,
    roots: ComplexArray,
    mask: Array,
) -> ComplexArray:
    subcarriers, users, chains, streams = u_bb.shape
    b = np.zeros(u_rf.shape, np.complex128)
    factor = np.empty((users, subcarriers, heard.shape[2], heard.shape[3]), np.complex128)
    c = np.empty((users, subcarriers, chains, chains), np.complex128)
    for s in range(subcarriers):
        for k in range(users):
            weighted = small.product(w[s, k], small.adjoint(u_bb[s, k]))
            small.assign(small.product(u_bb[s, k], weighted), c[k, s])
            own = small.columns(heard[s, k], k * streams, streams)
            small.add(small.product(own, weighted), b[k])
            small.assign(heard[s, k], factor[k, s])
    return phases.coordinate_descent(u_rf, b, c, factor, 1.0, roots, mask, 1)
