"""The DFT codebook, which is searched by the FFT and never held as a matrix."""

from functools import cached_property
from typing import Any

import numpy as np

from pdd import Array, ComplexArray
from pdd_blocks.sets.choices import OneOf


class Dft(OneOf):
    """Each column is a beam exp(2 pi i m k / size), for entries m and some k from 0 to size - 1."""

    size: int

    def __init__(self, size: int) -> None:
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "axis", -2)

    def __reduce__(self) -> tuple[Any, ...]:
        return Dft, (self.size,)

    def __repr__(self) -> str:
        return f"Dft({self.size})"

    @cached_property
    def values(self) -> ComplexArray:
        """The whole matrix, for a caller who asks for it."""
        return self.taken(np.arange(self.size))

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    @property
    def peak(self) -> float:
        return 1.0

    @cached_property
    def squared_norms(self) -> Array:
        return np.full(self.size, float(self.size))

    @cached_property
    def _roots(self) -> ComplexArray:
        return np.exp(2j * np.pi * np.arange(self.size) / self.size)

    def taken(self, indices: Array) -> ComplexArray:
        return np.asarray(self._roots[np.multiply.outer(indices, np.arange(self.size)) % self.size])

    def overlaps(self, vectors: Array) -> ComplexArray:
        return np.fft.fft(vectors)

    def as_columns(self, unit: float = 1.0) -> OneOf:
        return self if unit == 1 else super().as_columns(unit)
