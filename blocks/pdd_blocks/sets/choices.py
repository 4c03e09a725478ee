"""Sets that are a choice: among values, among vectors, or of the entries that are not zero."""

import math

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from pdd import Array, InputError, Set
from pdd.errors import whole_number
from pdd_blocks.sets.checks import fitted, numbers, real_only


@frozen
class Binary:
    """Each entry is `low` or `high`. `Binary(-1, 1)` gives signs."""

    low: float = 0.0
    high: float = 1.0

    def __attrs_post_init__(self) -> None:
        low, high = numbers("low", self.low), numbers("high", self.high)
        if low.ndim or high.ndim or not -math.inf < self.low < self.high < math.inf:
            raise InputError(
                f"low={self.low!r} and high={self.high!r}: must be finite numbers, with low < high"
            )

    def project(self, values: Array, /) -> Array:
        values = real_only(self, fitted(self, values))
        nearest = np.where(values > (self.low + self.high) / 2, self.high, self.low)
        return np.where(np.isnan(values), np.nan, nearest)


def _choices(given: ArrayLike) -> Array:
    values = numbers("values", given, "biufc")
    if not (values.size and np.isfinite(values).all()):
        raise InputError(f"values={given!r}: must be one or more finite numbers")
    return values


@frozen(eq=False)
class OneOf:
    """Each entry is one of a list of real or complex `values`.

    With `axis`, each vector along it is one of the matrix `values`'s: with 0, each column is one
    of its columns. `OneOf(np.eye(n), axis=1)` makes one choice in each row.
    """

    values: Array = field(converter=_choices)
    axis: int | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.axis is not None:
            whole_number("OneOf's axis", self.axis, -2, 1)
        if self.values.ndim != (1 if self.axis is None else 2):
            raise InputError(
                f"values has shape {self.values.shape}: give a list, or a matrix and axis"
            )

    @property
    def vectors(self) -> Array:
        """The choices, one in each row."""
        return self.values[:, None] if self.axis is None else self.values.swapaxes(self.axis, -1)

    def project(self, values: Array, /) -> Array:
        values, choices = fitted(self, values, axis=self.axis), self.vectors
        given = values[..., None] if self.axis is None else values.swapaxes(self.axis, -1)
        if given.shape[-1] != choices.shape[-1]:
            raise InputError(f"OneOf has shape {self.values.shape} but its variable {values.shape}")
        # Without the point's own square, distances keep their digits however far it is.
        scores = 2 * (given @ choices.conj().T).real - (abs(choices) ** 2).sum(-1)
        nearest = np.where(np.isnan(given), np.nan, choices[scores.argmax(-1)])
        nearest = nearest.astype(np.result_type(values, choices))
        return nearest[..., 0] if self.axis is None else nearest.swapaxes(self.axis, -1)


@frozen(eq=False)
class OneHot:
    """In each row, one entry is from the entrywise set `values`, and the others are zero."""

    values: Set

    def project(self, values: Array, /) -> Array:
        values = fitted(self, values, axis=-1)
        allowed = self.values.project(values)
        gains = 2 * (values.conj() * allowed).real - abs(allowed) ** 2
        return np.where(np.arange(values.shape[-1]) == gains.argmax(-1)[..., None], allowed, 0)


@frozen
class Sparse:
    """At most `count` nonzero entries, or nonzero vectors along `axis`: 1 counts rows."""

    count: int
    axis: int | None = None

    def __attrs_post_init__(self) -> None:
        whole_number("count", self.count, 0)

    def strengths(self, values: Array) -> Array:
        """The squared norm of each entry or vector, shaped to broadcast against the values."""
        squares = abs(fitted(self, values, axis=self.axis)) ** 2
        return np.asarray(squares if self.axis is None else squares.sum(self.axis, keepdims=True))

    def kept(self, values: Array) -> Array:
        """Which of them the projection keeps."""
        strengths = np.nan_to_num(self.strengths(values), nan=np.inf)
        ranks = np.argsort(-strengths, axis=None, kind="stable").argsort()
        return np.asarray(ranks.reshape(strengths.shape) < self.count)

    def project(self, values: Array, /) -> Array:
        return np.where(self.kept(values), fitted(self, values), 0)
