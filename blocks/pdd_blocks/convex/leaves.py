"""cvxpy's variables and parameters, also for the structured matrices that it does not offer.

It does not combine its attributes for complex, for semidefinite and for stacked matrices.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from pdd import Array, InputError
from pdd_blocks.algebra import herm

_STRUCTURES = ("PSD", "NSD", "hermitian", "symmetric")
# Of the largest eigenvalue. cvxpy tests the signs again, and rounding must not fail that.
_MARGIN = 1e-14


class Leaf:
    """A `cp.Variable` or `cp.Parameter` like `value`, with these attributes.

    Attributes:
        given: what the user's functions get. Structured data in a stack is a list of matrices,
            since cvxpy knows no structure of a slice.
        constraints: the structure that `given` does not have by itself.
    """

    def __init__(self, kind: Any, name: str, value: Array, attributes: Mapping[str, Any]) -> None:
        rest = {key: one for key, one in attributes.items() if key not in _STRUCTURES}
        self._structure = next((key for key in _STRUCTURES if attributes.get(key)), None)
        self.shape, self._is_complex = value.shape, np.iscomplexobj(value)
        self.constraints: list[Any] = []
        if self._structure and (value.ndim not in (2, 3) or value.shape[-1] != value.shape[-2]):
            raise InputError(
                f"{name} has shape {value.shape}: {self._structure} needs a square matrix, "
                "or a stack of them along one first axis"
            )
        if self._structure and value.ndim == 2:
            self.given = self._matrix(kind, name, rest)
        elif self._structure and kind is cp.Parameter:
            self.given = [self._matrix(kind, f"{name}[{n}]", rest) for n in range(len(value))]
        else:
            self.given = kind(value.shape, name=name, **rest | self._type)
            for n in range(len(value) if self._structure else 0):
                x = self.given[n]
                self.constraints += [x == (x.T if self._structure == "symmetric" else x.H)]
                self.constraints += self._cone(x)

    @property
    def _type(self) -> dict[str, bool]:
        return {"complex": True} if self._is_complex else {}

    def _matrix(self, kind: Any, name: str, rest: dict[str, Any]) -> Any:
        if not self._is_complex:
            own = "symmetric" if self._structure == "hermitian" else str(self._structure)
            return kind(self.shape[-2:], name=name, **rest, **{own: True})
        if self._structure == "symmetric":
            raise InputError(f"{name} is complex: give it the attribute hermitian, not symmetric")
        matrix = kind(self.shape[-2:], name=name, hermitian=True, **rest)
        if kind is cp.Variable:
            self.constraints += self._cone(matrix)
        else:
            # `nearest` sees to it, and quad_form asks only this.
            matrix.is_psd = lambda: self._structure == "PSD"
            matrix.is_nsd = lambda: self._structure == "NSD"
        return matrix

    def _cone(self, x: Any) -> list[Any]:
        return [x >> 0] if self._structure == "PSD" else [x << 0] * (self._structure == "NSD")

    def nearest(self, value: Array) -> Array:
        """The value that has the attributes."""
        if self._structure:
            value = (value + (value.mT if self._structure == "symmetric" else herm(value))) / 2
        if self._structure in ("PSD", "NSD"):
            levels, vectors = np.linalg.eigh(value)
            least = _MARGIN * abs(levels).max(-1, keepdims=True)
            kept = levels.clip(min=least) if self._structure == "PSD" else levels.clip(max=-least)
            value = value + (vectors * (kept - levels)[..., None, :]) @ herm(vectors)
        if isinstance(self.given, list):
            return np.array([x.project(one) for x, one in zip(self.given, value, strict=True)])
        return np.asarray(self.given.project(value))

    def assign(self, value: Array) -> None:
        if isinstance(self.given, list):
            for matrix, one in zip(self.given, value, strict=True):
                matrix.value = one
        else:
            self.given.value = value
