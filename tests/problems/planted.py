"""Mixtures of known vertices."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def plant(seed, features, rank, samples, concentration=0.2, purity=0.85, snr_db=None):
    """Vertices, weights of which none exceeds `purity`, and their noisy product."""
    rng = np.random.default_rng(seed)
    vertices = rng.random((features, rank))
    weights = rng.dirichlet(np.full(rank, concentration), 20 * samples).T
    weights = weights[:, weights.max(0) <= purity][:, :samples]
    data = vertices @ weights
    if snr_db is not None:
        data += rng.normal(size=data.shape) * np.sqrt((data**2).mean() / 10 ** (snr_db / 10))
    return vertices, weights, data


def order(true, found):
    return linear_sum_assignment(((true[:, :, None] - found[:, None]) ** 2).sum(0))[1]


def error(true, found):
    """The distance between matched vertices, relative to the spread of the true ones."""
    spread = np.linalg.norm(true - true.mean(1, keepdims=True))
    return np.linalg.norm(true - found[:, order(true, found)]) / spread
