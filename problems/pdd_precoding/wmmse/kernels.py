"""The small-matrix work of the six blocks. The NumPy twins are in `blocks`."""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks.compiled import fitting, lenient_kernel, phases, routine, small

Reception = tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray, ComplexArray]
"""H; the last X and U_RF; `heard` = H_k X; and `seen`, the rows of heard^H U_RF and U_RF^H U_RF.

Three blocks and the objective need the last two, and the first of them to be called renews them.
"""


@routine
def _received(
    x: ComplexArray, u_rf: ComplexArray, reception: Reception
) -> tuple[ComplexArray, ComplexArray]:
    h, last_x, last_u_rf, heard, seen = reception
    new_x, total = small.renew(x, last_x), x.shape[2]
    for s in range(len(h) if small.renew(u_rf, last_u_rf) or new_x else 0):
        small.clear(seen[s])
        for k in range(len(u_rf)):
            if new_x:
                small.clear(heard[s, k])
                small.add_product(h[s, k], x[s], heard[s, k])
            small.add_inner(heard[s, k], u_rf[k], seen[s, k, :total])
            small.add_inner(u_rf[k], u_rf[k], seen[s, k, total:])
    return heard, seen


@lenient_kernel
def digital_combiners(x: ComplexArray, u_rf: ComplexArray, reception: Reception) -> ComplexArray:
    seen = _received(x, u_rf, reception)[1]
    subcarriers, users, rows, chains = seen.shape
    total = rows - chains
    streams = total // users
    u_bb = np.empty((subcarriers, users, chains, streams), np.complex128)
    covariance, white = small.empty(chains, chains), small.empty(chains, chains)
    own = small.empty(chains, streams)
    small.clear(u_bb)
    for s in range(subcarriers):
        for k in range(users):
            streams_seen = seen[s, k, :total]
            small.assign(seen[s, k, total:], covariance)
            small.add_inner(streams_seen, streams_seen, covariance)
            small.whiten(covariance, white)
            small.clear(own)
            small.add_outer(white, streams_seen[k * streams : (k + 1) * streams], own)
            small.add_inner(white, own, u_bb[s, k])
    return u_bb


@routine
def _mse(seen: ComplexArray, u_bb: ComplexArray) -> ComplexArray:
    subcarriers, users, _, streams = u_bb.shape
    total = users * streams
    out = np.empty((subcarriers, users, streams, streams), np.complex128)
    error = small.empty(seen.shape[2], streams)  # Its last rows hold U_RF^H U_RF U_BB.
    small.clear(out)
    for s in range(subcarriers):
        for k in range(users):
            small.clear(error)
            small.add_product(seen[s, k], u_bb[s, k], error)
            for j in range(streams):
                error[k * streams + j, j] -= 1
            small.add_inner(error[:total], error[:total], out[s, k])
            small.add_inner(u_bb[s, k], error[total:], out[s, k])
    return out


@lenient_kernel
def inverse_mse(
    x: ComplexArray, u_rf: ComplexArray, u_bb: ComplexArray, reception: Reception
) -> ComplexArray:
    out = _mse(_received(x, u_rf, reception)[1], u_bb)
    for s in range(out.shape[0]):
        for k in range(out.shape[1]):
            white = small.whitener(out[s, k])
            small.clear(out[s, k])
            small.add_inner(white, white, out[s, k])
    return out


@lenient_kernel
def weighted_mse(
    x: ComplexArray,
    u_rf: ComplexArray,
    u_bb: ComplexArray,
    w: ComplexArray,
    weights: RealArray,
    reception: Reception,
) -> float:
    subcarriers, users, streams, _ = w.shape
    errors, lower = _mse(_received(x, u_rf, reception)[1], u_bb), small.empty(streams, streams)
    total = 0.0
    for s in range(subcarriers):
        for k in range(users):
            small.assign(w[s, k], lower)
            small.cholesky(lower)
            trace = small.overlap(w[s, k], errors[s, k])
            total += weights[k] * (trace - small.log_det(lower) - streams)
    return total


@lenient_kernel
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
    roots = np.empty((subcarriers, total, total), np.complex128)
    root, noise = small.empty(streams, streams), 0.0
    small.clear(roots)
    small.clear(x)
    for s in range(subcarriers):
        factor_h = small.zeros(total, h.shape[3])
        for k in range(users):
            small.assign(w[s, k], root)
            small.cholesky(root)
            small.scale(root, math.sqrt(weights[k]))
            u = small.product(u_rf[k], small.product(u_bb[s, k], root))
            noise += small.overlap(u, u)
            small.add_inner(u, h[s, k], factor_h[k * streams : (k + 1) * streams])
            for i in range(streams):
                for j in range(streams):
                    roots[s, k * streams + i, k * streams + j] = root[j, i].conjugate()
        small.assign_adjoint(factor_h, factor[s])
        small.add_product(v_rf, v_bb[s], x[s])
    small.combine(shift, x, -0.5, dual, x)
    # At a stationary point the budget's multiplier is the weighted noise over the budget.
    fitting.power_limited(factor, shift, roots, x, float(subcarriers), noise / subcarriers)
    return x


@routine
def _target(x: ComplexArray, rho: float, dual: ComplexArray) -> ComplexArray:
    out = np.empty(x.shape, np.complex128)
    small.combine(1.0, x, rho, dual, out)
    return out


@lenient_kernel
def digital_precoder(
    v_rf: ComplexArray, x: ComplexArray, rho: float, dual: ComplexArray
) -> ComplexArray:
    return fitting.fit(v_rf, _target(x, rho, dual))


@lenient_kernel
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
    rows, chains = v_rf.shape
    b, c = small.zeros(rows, chains), small.zeros(chains, chains)
    for s in range(v_bb.shape[0]):
        v_bb_h = small.adjoint(v_bb[s])
        small.add_product(target[s], v_bb_h, b)
        small.add_product(v_bb[s], v_bb_h, c)
    return phases.column_descent(v_rf, b, c, roots, mask)


@lenient_kernel
def mismatch(x: ComplexArray, v_rf: ComplexArray, v_bb: ComplexArray) -> ComplexArray:
    out = np.empty(x.shape, np.complex128)
    small.clear(out)
    for s in range(v_bb.shape[0]):
        small.add_product(v_rf, v_bb[s], out[s])
    small.combine(1.0, x, -1.0, out, out)
    return out


@lenient_kernel
def analog_combiner(
    x: ComplexArray,
    u_rf: ComplexArray,
    u_bb: ComplexArray,
    w: ComplexArray,
    roots: ComplexArray,
    mask: Array,
    reception: Reception,
) -> ComplexArray:
    heard = _received(x, u_rf, reception)[0]
    subcarriers, users, chains, streams = u_bb.shape
    b, own = np.empty(u_rf.shape, np.complex128), small.empty(heard.shape[2], streams)
    factor = np.empty((users, subcarriers, heard.shape[2], heard.shape[3]), np.complex128)
    c = np.empty((users, subcarriers, chains, chains), np.complex128)
    for k in range(users):
        small.clear(b[k])
        for s in range(subcarriers):
            weighted = small.outer(w[s, k], u_bb[s, k])
            small.assign(small.product(u_bb[s, k], weighted), c[k, s])
            small.take(heard[s, k], 0, k * streams, own)
            small.add_product(own, weighted, b[k])
            small.assign(heard[s, k], factor[k, s])
    return phases.coordinate_descent(u_rf, b, c, factor, 1.0, roots, mask, 1)
