"""The small-matrix work of the six blocks. The NumPy twins are in `blocks`.

V_RF, V_BB and X may have a station axis.
"""

import math

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks.compiled import fitting, lenient_kernel, phases, routine, small

Reception = tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray, ComplexArray]
"""H; the last X and U_RF; `heard` = H_k X; and `seen`, the rows of heard^H U_RF and U_RF^H U_RF.

Three blocks and the objective need the last two, and the first of them to be called renews them.
"""

_LEAST_BUDGET = 1e-30  # for a group to which the others leave nothing


@routine
def _received(
    x: ComplexArray, u_rf: ComplexArray, reception: Reception
) -> tuple[ComplexArray, ComplexArray]:
    h, last_x, last_u_rf, heard, seen = reception
    new_x, total = small.renew(x.reshape((len(x), -1, x.shape[-1])), last_x), x.shape[-1]
    for s in range(len(h) if small.renew(u_rf, last_u_rf) or new_x else 0):
        small.clear(seen[s])
        for k in range(len(u_rf)):
            if new_x:
                small.clear(heard[s, k])
                small.add_product(h[s, k], last_x[s], heard[s, k])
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


@routine
def _precoder_terms(
    h: ComplexArray, u_rf: ComplexArray, u_bb: ComplexArray, w: ComplexArray, weights: RealArray
) -> tuple[ComplexArray, ComplexArray, float]:
    """F and p of `fitting.power_limited`, and a guess of the budget's multiplier."""
    subcarriers, users, streams, _ = w.shape
    total, tx = users * streams, h.shape[3]
    factor = np.empty((subcarriers, tx, total), np.complex128)
    roots = np.empty((subcarriers, total, total), np.complex128)
    root, noise = small.empty(streams, streams), 0.0
    small.clear(roots)
    for s in range(subcarriers):
        factor_h = small.zeros(total, tx)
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
    # At a stationary point the multiplier is the weighted noise over the budget.
    return factor, roots, noise / subcarriers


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
    factor, roots, guess = _precoder_terms(h, u_rf, u_bb, w, weights)
    x = _hybrid(v_rf, v_bb, dual)
    small.combine(0.5 / rho, x, -0.5, dual, x)
    fitting.power_limited(factor, 0.5 / rho, roots, x, float(len(h)), guess)
    return x


@lenient_kernel
def grouped_precoder(
    limits: tuple[RealArray, RealArray, Array],
    start: ComplexArray,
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
    """The same for each group of antennas in turn, with the others at `start`.

    `limits` are those of the stations and of the smallest groups, and each station's columns.
    """
    factor, missing, guess = _precoder_terms(h, u_rf, u_bb, w, weights)
    out, shift = _hybrid(v_rf, v_bb, dual), 0.5 / rho
    small.combine(shift, out, -0.5, dual, out)
    x, rest = start.reshape(factor.shape), out.reshape(factor.shape)
    (stations, groups, columns), (subcarriers, tx, total) = limits, factor.shape
    size, unspent = tx // len(groups), stations * subcarriers
    own = np.empty((subcarriers, size, total), np.complex128)
    part = np.empty(own.shape, np.complex128)
    wanted, minus = np.empty(missing.shape, np.complex128), small.empty(size, total)
    for g in range(len(groups)):
        for s in range(subcarriers):
            small.take(x[s], g * size, 0, minus)
            small.scale(minus, -1.0)
            small.add_inner(factor[s, g * size : (g + 1) * size], minus, missing[s])
            unspent[g * len(stations) // len(groups)] -= small.overlap(minus, minus)
    for g in range(len(groups)):
        first, last, b = g * size, (g + 1) * size, g * len(stations) // len(groups)
        for s in range(subcarriers):
            small.take(factor[s], first, 0, own[s])
            small.take(rest[s], first, 0, part[s])
            small.add_inner(own[s], x[s, first:last], missing[s])
            unspent[b] += small.overlap(x[s, first:last], x[s, first:last])
            for j in range(total):
                for i in range(total):
                    wanted[s, i, j] = missing[s, i, j] * columns[b, j]
                for i in range(size):
                    part[s, i, j] *= columns[b, j]
        budget = max(min(groups[g] * subcarriers, unspent[b]), _LEAST_BUDGET)
        fitting.power_limited(own, shift, wanted, part, budget, guess)
        unspent[b] -= small.overlap(part, part)
        for s in range(subcarriers):
            small.assign(part[s], rest[s, first:last])
            small.scale(part[s], -1.0)
            small.add_inner(own[s], part[s], missing[s])
    return out


@routine
def _by_station(v_rf: ComplexArray, other: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """V_RF, and V_BB or X, with a station axis."""
    each = v_rf.reshape((-1, v_rf.shape[-2], v_rf.shape[-1]))
    return each, other.reshape((len(other), len(each), other.shape[-2], other.shape[-1]))


@routine
def _hybrid(v_rf: ComplexArray, v_bb: ComplexArray, like: ComplexArray) -> ComplexArray:
    out = np.empty(like.shape, np.complex128)
    (analog, digital), each = _by_station(v_rf, v_bb), _by_station(v_rf, out)[1]
    small.clear(out)
    for s in range(len(out)):
        for b in range(len(analog)):
            small.add_product(analog[b], digital[s, b], each[s, b])
    return out


@routine
def _target(x: ComplexArray, rho: float, dual: ComplexArray) -> ComplexArray:
    out = np.empty(x.shape, np.complex128)
    small.combine(1.0, x, rho, dual, out)
    return out


@lenient_kernel
def digital_precoder(
    v_rf: ComplexArray, v_bb: ComplexArray, x: ComplexArray, rho: float, dual: ComplexArray
) -> ComplexArray:
    out = np.empty(v_bb.shape, np.complex128)
    (analog, target), each = _by_station(v_rf, _target(x, rho, dual)), _by_station(v_rf, out)[1]
    small.clear(out)
    for b in range(len(analog)):
        white = small.whitener(small.inner(analog[b], analog[b]))
        for s in range(len(out)):
            whitened = small.product(white, small.inner(analog[b], target[s, b]))
            small.add_inner(white, whitened, each[s, b])
    return out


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
    out = np.empty(v_rf.shape, np.complex128)
    (analog, target), digital = _by_station(v_rf, _target(x, rho, dual)), _by_station(v_rf, v_bb)[1]
    stations, rows, chains = analog.shape
    for n in range(stations):
        b, c = small.zeros(rows, chains), small.zeros(chains, chains)
        for s in range(len(digital)):
            v_bb_h = small.adjoint(digital[s, n])
            small.add_product(target[s, n], v_bb_h, b)
            small.add_product(digital[s, n], v_bb_h, c)
        each = out.reshape(analog.shape)[n]
        small.assign(phases.column_descent(analog[n], b, c, roots, mask), each)
    return out


@lenient_kernel
def mismatch(x: ComplexArray, v_rf: ComplexArray, v_bb: ComplexArray) -> ComplexArray:
    out = _hybrid(v_rf, v_bb, x)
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
