"""The problem for the engine: its start, its blocks and its exact last step."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdd import Array, Cyclic, Problem, RealArray
from pdd.inputs import generator, positive_number, whole_number
from pdd_blocks import Box
from pdd_blocks.inputs import from_decibels
from pdd_volmin.blocks import Facets, State, SumsToOne, Unmixing, Weights, cost
from pdd_volmin.cloud import Cloud, checked_cloud


def formulate(data: ArrayLike, rank: int, *, noise: float | None = None) -> Problem[State]:
    """The problem that `factorize` begins with. `factorize` describes the arguments in full.

    Args:
        data, rank: the real (feature, sample) array, and the number of vertices.
        noise: the standard deviation of an entry's noise, or None to estimate it.

    Returns:
        A `pdd.Problem`, whose objective is ln(volume) plus the misfit.

    Example:
        >>> import pdd
        >>> import pdd_volmin
        >>> problem = pdd_volmin.formulate([[4, 3, 2, 0], [0, 1, 2, 4]], rank=2)
        >>> sorted(pdd.solve(problem).state.weights[:, 1].round(3).tolist())
        [0.25, 0.75]
    """
    cloud = checked_cloud(data, rank, noise)
    # Until there is a simplex to measure, take a regular one, whose weights spread by 1 / rank.
    blur = np.linalg.norm(cloud.blur) / math.sqrt(rank**2 * (rank - 1))
    return problem_for(cloud, np.full((rank, 1), cloud.points.shape[1] * blur**2 / 4))


def problem_for(cloud: Cloud, give: RealArray) -> Problem[State]:
    """The problem in which a weight below zero in row i costs its square / (2 give[i])."""
    weights = Weights(cloud, give)
    return Problem(
        name="volmin",
        data=cloud,
        start=partial(_start, cloud),
        objective=lambda state: cost(state.unmixing, state.weights, give),
        couplings={"mixture": lambda state: state.unmixing @ cloud.points - state.weights},
        blocks={
            "weights": weights,
            "unmixing": Unmixing(cloud),
            "unmixing,weights": Facets(weights),
        },
        sets={"unmixing": SumsToOne()} | ({} if give.any() else {"weights": Box(0)}),
        finish=lambda state: _exact(cloud, state.unmixing, enclose=not give.any()),
        metrics=partial(_metrics, cloud),
        order=Cyclic(),
    )


def example(
    seed: int = 0,
    *,
    features: int = 20,
    rank: int = 4,
    samples: int = 1000,
    concentration: float = 0.5,
    snr_db: float | None = None,
) -> Problem[State]:
    """Uniform vertices mixed by Dirichlet weights, with Gaussian noise if `snr_db` is given."""
    rng, rank = generator(seed), whole_number("rank", rank, 2)
    vertices = rng.random((whole_number("features", features, 1), rank))
    shape = np.full(rank, positive_number("concentration", concentration))
    data = vertices @ rng.dirichlet(shape, whole_number("samples", samples, 1)).T
    if snr_db is not None:
        data += rng.normal(size=data.shape) * np.sqrt(
            (data**2).mean() / from_decibels("snr_db", snr_db)
        )
    return formulate(data, rank)


def _start(cloud: Cloud, rng: Generator) -> State:
    """The simplex of far-apart samples: each is extreme in a random direction off the others."""
    rest, corners = cloud.points, []
    for _ in range(len(rest)):
        corners.append(abs(rng.normal(size=len(rest)) @ rest).argmax())
        taken = rest[:, corners[-1]]
        rest = rest - np.outer(taken, taken @ rest / (taken @ taken))
    return _exact(cloud, np.linalg.inv(cloud.points[:, corners]), enclose=True)


def _exact(cloud: Cloud, unmixing: Array, *, enclose: bool) -> State:
    """S = Q Y. With `enclose`, each facet first moves to touch the outermost sample."""
    if not enclose:
        return State(unmixing, unmixing @ cloud.points)
    lowest = (unmixing @ cloud.points).min(1)
    moved = (unmixing - np.outer(lowest, np.eye(len(unmixing))[-1])) / (1 - lowest.sum())
    return State(moved, np.maximum(moved @ cloud.points, 0))


def _metrics(cloud: Cloud, state: State) -> dict[str, float]:
    outside = (state.weights < 0).any(0).mean()
    return {"log_volume": log_volume(cloud.vertices(state.unmixing)), "outside": float(outside)}


def log_volume(vertices: Array) -> float:
    """ln of the volume of the simplex with these columns for vertices, within its own flat."""
    lengths = np.linalg.svd(vertices[:, 1:] - vertices[:, :1], compute_uv=False)
    return float(np.log(lengths).sum() - math.lgamma(vertices.shape[1]))
