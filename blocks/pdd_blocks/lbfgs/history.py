"""The L-BFGS history: the inverse Hessian that the latest steps suggest."""

import math
from collections.abc import Callable

import numpy as np

from pdd import RealArray
from pdd_blocks.kernels import quasi_newton as kernels

# A pair whose s y is a smaller share of its terms than this shows only rounding.
_LEAST_CURVATURE = 1e-10


class History:
    """Up to `size` pairs of a step s and a change y of the gradient, of `dimension` numbers each.

    `length` is the inverse curvature along the last step.
    """

    def __init__(self, dimension: int, size: int) -> None:
        self._pairs, self._shares = np.empty((2, size, dimension)), np.empty(size)
        self.count, self.length = 0, math.inf

    @property
    def latest(self) -> RealArray:
        """The last pair, (2, dimension), scaled to s y = 1."""
        return self._pairs[:, (self.count - 1) % self._pairs.shape[1]]

    def clear(self) -> bool:
        """Forget all pairs, and say whether there were any."""
        had, self.count, self.length = bool(self.count), 0, math.inf
        return had

    def add(self, step: RealArray, change: RealArray) -> None:
        """Keep the pair if it shows positive curvature."""
        if length := kernels.learn(self._pairs, self.count, step, change):
            self.count, self.length = self.count + 1, length

    def replace(self, steps: RealArray, changes: RealArray) -> None:
        """Start again from these pairs, (pair, dimension), with the oldest first."""
        terms = steps * changes
        products = terms.sum(1)
        kept = np.flatnonzero(products > _LEAST_CURVATURE * abs(terms).sum(1) + 1e-300)
        self.count, scales = len(kept), 1 / np.sqrt(products[kept, None])
        self._pairs[0, : self.count] = steps[kept] * scales
        self._pairs[1, : self.count] = changes[kept] * scales

    def times(self, vector: RealArray, first: Callable[[RealArray], RealArray]) -> RealArray:
        """The product with `vector`, which is overwritten. `first` is the one before any step."""
        kernels.unwind(self._pairs, self.count, self._shares, vector)
        vector = first(vector)
        kernels.rewind(self._pairs, self.count, self._shares, vector)
        return vector

    def downhill(self, gradient: RealArray, length: float) -> RealArray:
        """Minus the product with `gradient`, if the first one is `length` times the identity."""
        return kernels.downhill(self._pairs, self.count, self._shares, gradient, length)
