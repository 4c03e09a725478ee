"""The blocks of: minimise -ln|det Q| + cost(S) subject to S = Q Y.

Y is the cloud's points. A weight below zero costs its square / (2 give), where `give` has one
entry a facet; without noise `give` is zero, and no weight may be negative.
"""

import numpy as np
from attrs import frozen
from scipy.linalg import helmert

from pdd import Array, Penalty, RealArray
from pdd_blocks import backtrack
from pdd_volmin.cloud import Cloud


@frozen(eq=False)
class State:
    """Q, which maps a point to its barycentric coordinates, and S, the copy of those."""

    unmixing: RealArray  # (rank, rank)
    weights: RealArray  # (rank, sample)


@frozen
class SumsToOne:
    """The Q whose columns sum to (0, ..., 0, 1): then each column of Q Y sums to one."""

    def project(self, values: Array, /) -> Array:
        rank = len(values)
        return np.asarray(values - (values.sum(0) - np.eye(rank)[-1]) / rank)


def cost(unmixing: Array, weights: Array, give: Array) -> float:
    """ln of the simplex's volume, up to a constant, plus the penalty on the samples outside."""
    penalty_term = (np.minimum(weights, 0) ** 2 / (2 * give)).sum() if give.any() else 0.0
    return float(penalty_term - np.linalg.slogdet(unmixing)[1])


@frozen(eq=False)
class Weights:
    """S: Q Y + rho Z, with its negative entries drawn towards zero."""

    cloud: Cloud
    give: RealArray  # (rank, 1)

    def __call__(self, state: State, penalty: Penalty) -> Array:
        target = state.unmixing @ self.cloud.points + penalty.rho * penalty.duals["mixture"]
        return np.where(target < 0, target * (self.give / (self.give + penalty.rho)), target)


@frozen(eq=False)
class Unmixing:
    """Q: the least-squares fit of Q Y to S - rho Z, with its singular values pushed up."""

    cloud: Cloud

    def __call__(self, state: State, penalty: Penalty) -> Array:
        points, (rank, samples) = self.cloud.points, self.cloud.points.shape
        target = state.weights - penalty.rho * penalty.duals["mixture"]
        fit, zero_sums = SumsToOne().project(target @ points.T / samples), helmert(rank)
        left, singular, right = np.linalg.svd(zero_sums @ fit[:, :-1])
        pushed = (singular + np.sqrt(singular**2 + 4 * penalty.rho / samples)) / 2
        return np.hstack([zero_sums.T @ (left * pushed) @ right, fit[:, -1:]])


@frozen(eq=False)
class Facets:
    """Q and S together: a Newton step on Q, with S following.

    Alone, Q is held back by every sample's copy. Here only the samples outside a facet resist.
    """

    weights: Weights

    def __call__(self, state: State, penalty: Penalty) -> tuple[Array, Array]:
        points, unmixing = self.weights.cloud.points, state.unmixing
        shift, give = penalty.rho * penalty.duals["mixture"], self.weights.give + penalty.rho
        mixed, identity = unmixing @ points, np.eye(len(unmixing))

        # For Q <- (I + M) Q, model -ln det by -tr M + |M|^2 / 2. Then M's rows are independent,
        # but for having to sum to zero.
        outside = [mixed[:, row] for row in mixed + shift < 0]
        grams = np.array([some @ some.T for some in outside])
        inverses = np.linalg.inv(identity + grams / give[..., None])
        right_side = identity - np.minimum(mixed + shift, 0) / give @ mixed.T
        free = np.einsum("ijk,ik->ij", inverses, right_side)
        step = (free - inverses @ np.linalg.solve(inverses.sum(0), free.sum(0))) @ unmixing

        unmixing = backtrack(
            lambda trial: cost(trial, trial @ points + shift, give),
            unmixing,
            lambda length: SumsToOne().project(unmixing + length * step),
        )
        return unmixing, self.weights(State(unmixing, state.weights), penalty)
