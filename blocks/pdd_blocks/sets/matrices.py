"""Sets of real or complex matrices. Each also takes a stack of them."""

import numpy as np
from attrs import frozen

from pdd import Array, InputError
from pdd.errors import whole_number
from pdd_blocks.algebra import herm
from pdd_blocks.sets.checks import fitted


def _matrix(owner: object, values: Array, *, tall: bool = False, wide: bool = False) -> Array:
    values = fitted(owner, values)
    excess = values.shape[-2] - values.shape[-1] if values.ndim > 1 else 0
    if values.ndim < 2 or (tall and excess < 0) or (wide and excess > 0):
        kind = "square matrices" if wide else "matrices" + " no wider than tall" * tall
        raise InputError(f"{type(owner).__name__} holds {kind}, but its variable is {values.shape}")
    return values


@frozen
class Orthonormal:
    """X^H X = I: orthonormal columns, and so unitary if square."""

    def project(self, values: Array, /) -> Array:
        if not np.isfinite(values := _matrix(self, values, tall=True)).all():
            return np.full_like(values, np.nan)
        left, _, right = np.linalg.svd(values, full_matrices=False)
        return np.asarray(left @ right)


@frozen
class PositiveSemidefinite:
    """Hermitian, with no negative eigenvalue."""

    def project(self, values: Array, /) -> Array:
        if not np.isfinite(values := _matrix(self, values, tall=True, wide=True)).all():
            return np.full_like(values, np.nan)
        eigenvalues, basis = np.linalg.eigh((values + herm(values)) / 2)
        nearest = (basis * np.maximum(eigenvalues, 0)[..., None, :]) @ herm(basis)
        return np.asarray((nearest + herm(nearest)) / 2)


@frozen
class LowRank:
    """Of rank at most `rank`."""

    rank: int

    def __attrs_post_init__(self) -> None:
        whole_number("rank", self.rank, 1)

    def project(self, values: Array, /) -> Array:
        if not np.isfinite(values := _matrix(self, values)).all():
            return np.full_like(values, np.nan)
        left, singular, right = np.linalg.svd(values, full_matrices=False)
        kept = slice(self.rank)
        return np.asarray((left[..., kept] * singular[..., None, kept]) @ right[..., kept, :])
