"""The downlink's rates and their gradients, for any precoder and over any samples."""

import numpy as np

from pdd import ComplexArray, RealArray
from pdd_blocks.compiled import kernel, routine, small

# A share of noise that keeps dependent RF chains from making a determinant zero.
_LOADING = 1e-10


@kernel
def rates_and_slopes(
    h: ComplexArray, x: ComplexArray, u: ComplexArray
) -> tuple[RealArray, ComplexArray, ComplexArray, ComplexArray]:
    """Each user's rate in nats, summed over `h`, whose samples run through x's subcarriers in turn.

    With it come U^H H, and each rate's gradients in U^H H X and, summed, in U^H U.
    An empty u stands for identities.
    """
    count, users, rx, tx = h.shape
    total, chains = x.shape[2], u.shape[2] if u.size else rx
    streams, rates = total // users, np.zeros(users)
    reach = np.empty((count, users, chains, tx), np.complex128) if u.size else h
    by_seen = np.empty((count, users, chains, total), np.complex128)
    by_noise = np.zeros((users, chains, chains), np.complex128)
    for k in range(users):
        noise = small.inner(u[k], u[k]) if u.size else small.identity(rx)
        for i in range(chains if u.size else 0):
            noise[i, i] += _LOADING * rx
        for n in range(count):
            if u.size:
                small.assign(small.inner(u[k], h[n, k]), reach[n, k])
            seen = small.product(reach[n, k], x[n % len(x)])
            whole, with_all = _inverse(noise, seen)
            slope = small.product(with_all, seen)
            seen[:, k * streams : (k + 1) * streams] = 0
            rest, with_others = _inverse(noise, seen)
            small.combine(2.0, slope, -2.0, small.product(with_others, seen), by_seen[n, k])
            small.combine(1.0, with_all, -1.0, with_others, with_all)
            small.add(with_all, by_noise[k])
            rates[k] += whole - rest
    return rates, reach, by_seen, by_noise


@routine
def _inverse(noise: ComplexArray, seen: ComplexArray) -> tuple[float, ComplexArray]:
    """The log determinant and the inverse of noise + seen seen^H."""
    covariance = small.product(seen, small.adjoint(seen))
    small.add(noise, covariance)
    white = small.whitener(covariance)
    return small.log_det(covariance), small.inner(white, white)


@kernel
def pulled(
    h: ComplexArray,
    x: ComplexArray,
    u: ComplexArray,
    reach: ComplexArray,
    by_seen: ComplexArray,
    by_noise: ComplexArray,
    weights: RealArray,
) -> tuple[ComplexArray, ComplexArray]:
    """The gradients of the weighted sum of those rates, in x and in u."""
    by_x, by_u = np.zeros(x.shape, np.complex128), np.zeros(u.shape, np.complex128)
    slope = small.empty(by_seen.shape[2], by_seen.shape[3])
    for k in range(h.shape[1]):
        for n in range(len(h) if weights[k] else 0):
            small.combine(weights[k], by_seen[n, k], 0.0, by_seen[n, k], slope)
            small.add(small.inner(reach[n, k], slope), by_x[n % len(x)])
            if u.size:
                back = small.product(x[n % len(x)], small.adjoint(slope))
                small.add(small.product(h[n, k], back), by_u[k])
        if u.size:
            small.combine(1.0, by_u[k], 2 * weights[k], small.product(u[k], by_noise[k]), by_u[k])
    return by_x, by_u
