"""From the caller's data to vertices and weights in the caller's units."""

import math

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from pdd import Array, History, RealArray, Status, best_of, solve
from pdd_volmin.cloud import Cloud
from pdd_volmin.problem import formulate, log_volume, problem_for

_CALIBRATIONS = 3
# The samples that noise pushes out of a true facet lie this many standard deviations outside on
# average: 0.63 if the samples fill the simplex evenly, and 0.80 if they sit on the facet.
_MEAN_EXCESS = 0.7


@frozen(eq=False)
class Factorization:
    """data is close to vertices @ weights.

    Attributes:
        vertices: (feature, rank), in no particular order.
        weights: (rank, sample). Each column is nonnegative and sums to one.
        noise: the standard deviation that was given or estimated.
        residual: |data - vertices @ weights| / |data|.
    """

    vertices: RealArray = field(repr=False)
    weights: RealArray = field(repr=False)
    noise: float
    residual: float
    status: Status
    history: History = field(repr=False)

    @property
    def log_volume(self) -> float:
        """ln of the simplex's volume in rank - 1 dimensions."""
        return log_volume(self.vertices)


def factorize(
    data: ArrayLike, rank: int, *, noise: float | None = None, starts: int = 4, seed: int = 0
) -> Factorization:
    """The smallest simplex with `rank` vertices that holds the samples, up to their noise.

    Args:
        data: (feature, sample), real.
        rank: the number of vertices.
        noise: the standard deviation of an entry's noise. None estimates it from the directions
            that the simplex does not span; 0 encloses every sample.
        starts: random starts, of which the best is kept.
        seed: draws the starts.

    Returns:
        A `Factorization`, with (feature, rank) `vertices` and (rank, sample) `weights`.

    Example:
        These samples mix the ingredients (4, 0) and (0, 4):

        >>> from pdd_volmin import factorize
        >>> found = factorize([[4, 3, 2, 0], [0, 1, 2, 4]], rank=2, starts=1)
        >>> sorted(abs(found.vertices.T).round(3).tolist())
        [[0.0, 4.0], [4.0, 0.0]]
    """
    problem = formulate(data, rank, noise=noise)
    result, cloud = best_of(problem, starts, seed=seed), problem.data
    for _ in range(_CALIBRATIONS if cloud.blur.any() else 0):
        calibrated = problem_for(cloud, _give(cloud, result.state.unmixing))
        result = solve(calibrated, start=result.state)
    vertices = cloud.vertices(result.state.unmixing)
    weights = _nearest_inside(vertices, result.state.weights)
    size = abs(cloud.data).max()
    misfit = np.linalg.norm((cloud.data - vertices @ weights) / size)
    residual = float(misfit / np.linalg.norm(cloud.data / size))
    return Factorization(vertices, weights, cloud.noise, residual, result.status, result.history)


def _give(cloud: Cloud, unmixing: Array) -> RealArray:
    """The give at which each facet leaves out just the samples that noise explains."""
    rank, samples = cloud.points.shape
    excess = _MEAN_EXCESS * cloud.facet_noise(unmixing)
    lowest = np.sort(unmixing @ cloud.points)[:, : math.ceil(samples / 2)]
    counts = np.arange(1, lowest.shape[1] + 1)
    explained = lowest - lowest.cumsum(1) / counts <= excess
    outside = np.where(explained, counts, 1).max(1, keepdims=True)
    # At a solution the samples outside pull a facet as hard as the volume does: rank - 1.
    return np.asarray(outside * excess / (rank - 1))


def _nearest_inside(vertices: Array, weights: Array) -> RealArray:
    """Weights on the simplex: for each sample outside, those of the nearest point inside."""
    centred = vertices - vertices.mean(1, keepdims=True)
    shape = np.linalg.qr(centred / abs(centred).max(), mode="r")
    inside, last = weights.copy(), np.eye(len(shape) + 1)[-1]
    for sample in np.flatnonzero((weights < 0).any(0)):
        # The least |offsets @ w| on the simplex is this solution, scaled to sum to one.
        offsets = shape - shape @ weights[:, sample, None]
        inside[:, sample] = nnls(np.vstack([offsets, np.ones(len(weights))]), last)[0]
    return np.asarray(inside / inside.sum(0))
