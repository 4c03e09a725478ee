"""Sets that are a choice: among values, among vectors, or of the entries that are not zero."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from pdd import Array, InputError, Set
from pdd.errors import whole_number
from pdd_blocks.sets.checks import fitted, numbers, real_only

# Pairs of an entry and a choice that are compared at once: 16 MiB of complex numbers.
_MOST_PAIRS = 2**20
# From so many listed values on, a k-d tree finds the nearest sooner than comparing with all.
_LEAST_FOR_TREE = 512
# In units of the largest value. From farther, the tree's squared distances lose their digits.
_TREE_REACH = 100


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


@frozen(eq=False, slots=False)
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

    @property
    def shape(self) -> tuple[int, int]:
        """That of `vectors`."""
        count, length = self.vectors.shape
        return count, length

    @cached_property
    def peak(self) -> float:
        """The largest modulus of an entry."""
        return float(abs(self.values).max())

    @cached_property
    def squared_norms(self) -> Array:
        """Of each choice."""
        return np.asarray((abs(self.vectors) ** 2).sum(-1))

    def taken(self, indices: Array) -> Array:
        """These rows of `vectors`."""
        return np.asarray(self.vectors[indices])

    def overlaps(self, vectors: Array) -> Array:
        """(..., choice): c^H v for each choice c, and each of the (..., entry) vectors v."""
        return np.asarray((vectors.conj() @ self.vectors.T).conj())

    def as_columns(self, unit: float = 1.0) -> "OneOf":
        """The choices in multiples of `unit`, as the complex columns of each matrix of a stack."""
        return OneOf(self.vectors.T / unit + 0j, axis=-2)

    def project(self, values: Array, /) -> Array:
        values, (count, length) = fitted(self, values, axis=self.axis), self.shape
        given = values[..., None] if self.axis is None else values.swapaxes(self.axis, -1)
        if given.shape[-1] != length:
            own = (count, length) if self.axis in (1, -1) else (length, count)
            raise InputError(f"OneOf has shape {own} but its variable {values.shape}")
        search = self._by_tree if length == 1 and count >= _LEAST_FOR_TREE else self._by_scores
        chosen = self.taken(search(given.reshape(-1, length))).reshape(given.shape)
        nearest = np.where(np.isnan(given), np.nan, chosen).astype(np.result_type(values, chosen))
        return nearest[..., 0] if self.axis is None else nearest.swapaxes(self.axis, -1)

    def _by_scores(self, vectors: Array) -> Array:
        """The index of each one's nearest choice."""
        best, step = np.empty(len(vectors), int), max(_MOST_PAIRS // self.shape[0], 1)
        for first in range(0, len(vectors), step):
            # Without the point's own square, distances keep their digits however far it is.
            scores = 2 * self.overlaps(vectors[first : first + step]).real - self.squared_norms
            best[first : first + step] = scores.argmax(-1)
        return best

    def _by_tree(self, entries: Array) -> Array:
        best, near = np.empty(len(entries), int), abs(entries[:, 0]) <= _TREE_REACH * self.peak
        best[near] = self._tree.query(self._in_plane(entries[near]))[1]
        best[~near] = self._by_scores(entries[~near])
        return best

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._in_plane(self.vectors))

    def _in_plane(self, entries: Array) -> Array:
        return np.asarray(np.hstack([entries.real, entries.imag]) / (self.peak or 1.0))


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
