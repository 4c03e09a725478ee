"""Rates behind a surface, by the downlink's own formulas: nothing is shared with the solver."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

from pdd_blocks import Discrete


def channels(paths, phases):
    to_surface, from_surface, direct = paths
    return direct + from_surface * phases[..., None, :] @ to_surface


def rates(h, v, noise=1.0):
    heard = abs(h @ v) ** 2
    signal = np.diagonal(heard, 0, -2, -1)
    return np.log2(1 + signal / (heard.sum(-1) - signal + noise))


def wmmse(h, v, steps):
    """The sum rate that WMMSE reaches from `v` at unit power, on stacks."""
    adjoint = h.conj().swapaxes(-1, -2)
    for _ in range(steps):
        v = v / np.linalg.norm(v, axis=(-2, -1), keepdims=True)
        u = np.diagonal(h @ v, 0, -2, -1) / ((abs(h @ v) ** 2).sum(-1) + 1)
        w = 2 ** rates(h, v)
        load = (w * abs(u) ** 2)[..., None, :]
        gram = adjoint * load @ h + load.sum(-1, keepdims=True) * np.eye(h.shape[-1])
        v = np.linalg.solve(gram, adjoint * (w * u)[..., None, :])
    return rates(h, v / np.linalg.norm(v, axis=(-2, -1), keepdims=True)).sum(-1)


def exhaustive(paths, bits, steps=200):
    """Two users' best sum rate over every surface, serving either user or both."""
    every = itertools.product(Discrete(bits).roots, repeat=len(paths[0]))
    h = channels(paths, np.array(list(every)))
    matched = h.conj().swapaxes(1, 2)
    return max(wmmse(h, matched * on, steps).max() for on in ([1, 1], [1, 0], [0, 1]))


def rounded(paths, free, bits, steps=200):
    """The sum rate of a continuous design's nearest grid point, with a new precoder."""
    return wmmse(channels(paths, Discrete(bits).project(free.phases)), free.precoder, steps)


def freed(paths, design):
    """The local optimum with continuous phases that SciPy reaches from a design, at unit power."""
    elements = len(design.phases)

    def unpacked(x):
        v = x[elements:].view(complex).reshape(design.precoder.shape)
        phases, v = np.exp(1j * x[:elements]), v / np.linalg.norm(v)
        rate = rates(channels(paths, phases), v).sum()
        return SimpleNamespace(phases=phases, precoder=v, sum_rate=rate)

    start = np.concatenate([np.angle(design.phases), design.precoder.ravel().view(float)])
    return unpacked(minimize(lambda x: -unpacked(x).sum_rate, start).x)


def zero_forcing(h):
    """The sum rate of these users with equal powers and no interference, at unit power."""
    return np.log2(1 + 1 / (len(h) * (abs(np.linalg.pinv(h)) ** 2).sum(0))).sum()


def best_zero_forcing(paths, served):
    """The same for the best group of `served` users, each group with a surface tuned by SciPy."""

    def loss(angles, group):
        return -zero_forcing(channels(paths, np.exp(1j * angles))[list(group)])

    groups = itertools.combinations(range(len(paths[1])), served)
    return -min(minimize(loss, np.zeros(len(paths[0])), (one,), tol=1e-3).fun for one in groups)
