"""The penalty parameters that suit the sizes of a formula's objective and constraints."""

from collections.abc import Collection, Iterable

import numpy as np

from pdd import Array, RealArray
from pdd_blocks.lbfgs.space import Values

_STIFFNESS = 10.0  # of the first penalty, relative to the objective
_EVEN_ENOUGH = 10.0  # the ratio of sizes up to which constraints need no weights


def suitable_rho(constraint: Array | float, objective: float) -> Array:
    """The rho that makes the penalty somewhat stiffer than the objective, from their sizes."""
    return np.asarray(constraint**2 / (_STIFFNESS * (objective or 1.0)))


def first_penalty(objective: float, sizes: Values, plain: Collection[str]) -> tuple[float, Values]:
    """The first rho and the weights.

    There are weights only if the constraints' units are far apart, and none on the `plain` ones.
    """

    def moving(names: Iterable[str]) -> RealArray:
        return np.concatenate([[], *(sizes[name][sizes[name] > 0] for name in names)])

    if not (every := moving(sizes)).size:
        return 1.0, {}
    own, weights = moving(plain), {}
    usual = float(np.exp(np.log(own if own.size else every).mean()))
    if every.max() > _EVEN_ENOUGH * every.min():
        weights = {
            name: (usual / np.where(size > 0, size, usual)) ** 2
            for name, size in sizes.items()
            if name not in plain
        }
    return float(suitable_rho(usual, objective)), weights
