"""Handlers: the sets in which phase shifters live.

A handler is a `pdd.Set` whose entries are chosen independently of each other. Its `project` takes
a matrix, or a stack of them, and gives each entry's nearest allowed value.
"""

from functools import cache
from typing import Any

import numpy as np
from attrs import field, frozen

from pdd import Array, ComplexArray, InputError, NotApplicable, Set
from pdd.errors import whole_number
from pdd_blocks.phases.dft import Dft
from pdd_blocks.sets.choices import OneOf

MOST_BITS = 16
# The FFT cannot search beams whose phases are rounded, so they are a matrix: 256 MiB here.
_MOST_ROUNDED_BEAMS = 4096


@frozen
class Continuous:
    """Entries of modulus one, with any phase."""

    def project(self, values: Array, /) -> ComplexArray:
        values = np.asarray(values, complex)
        sizes = abs(values)
        if sizes.min(initial=1.0) > 1e-290 and sizes.max(initial=1.0) < 1e290:
            return np.asarray(values * (1 / sizes))
        return np.asarray(np.exp(1j * np.angle(values)))


@frozen
class Ring:
    """Entries of another modulus, with any phase."""

    radius: float

    def project(self, values: Array, /) -> ComplexArray:
        return self.radius * Continuous().project(values)


def _bits(value: int) -> int:
    return whole_number("bits", value, 1, MOST_BITS)


@frozen
class Discrete:
    """The 2^bits-th roots of unity."""

    bits: int = field(converter=_bits)

    @property
    def roots(self) -> ComplexArray:
        """The allowed values: entry n is exp(2 pi i n / 2^bits)."""
        return _roots(self.bits).copy()

    def codes(self, values: Array) -> Array:
        """The position in `roots` of each entry's nearest allowed value."""
        levels = 2**self.bits
        return np.asarray(
            np.rint(np.angle(values) * (levels / (2 * np.pi))).astype(int) & (levels - 1)
        )

    def project(self, values: Array, /) -> ComplexArray:
        if (unknown := np.isnan(values)).any():
            return np.where(unknown, np.nan, self.project(np.where(unknown, 1, values)))
        return np.asarray(_roots(self.bits)[self.codes(values)])


@cache
def _roots(bits: int) -> ComplexArray:
    roots: ComplexArray = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    quarter = max(len(roots) // 4, 1)
    roots[::quarter] = roots[::quarter].round() + 0
    return roots


def _mask(values: Any) -> Array:
    try:
        mask = np.asarray(values)
    except ValueError as error:
        raise InputError("the mask's rows differ in length: it must be a matrix") from error
    numbers = mask.dtype.kind in "biuf"
    if mask.ndim not in (2, 3) or not (numbers and ((mask == 0) | (mask == 1)).all()):
        raise InputError(f"the mask has shape {mask.shape}: it must be a matrix of 0 and 1")
    return np.array(mask, dtype=bool, order="C")


@frozen(eq=False)
class Masked:
    """Entries from `phases` where `mask` is 1, and zero where it is 0. It may be a stack."""

    mask: Array = field(converter=_mask)
    phases: Set = field(factory=Continuous)

    def project(self, values: Array, /) -> ComplexArray:
        return np.where(self.mask, self.phases.project(values), 0)


def unit_modulus(bits: int | None = None) -> Continuous | Discrete:
    """The handler for this many bits; None means continuous phases."""
    return Continuous() if bits is None else Discrete(bits)


def subarrays(rows: int, columns: int) -> Array:
    """The mask that gives each column its own equal, contiguous run of rows."""
    if rows % columns:
        raise InputError(f"subarrays need equal runs, but {columns} does not divide {rows}")
    return np.repeat(np.eye(columns, dtype=bool), rows // columns, axis=0)


def unmasked(handler: Set) -> Set:
    """The handler that chooses the phases of connected entries."""
    return unmasked(handler.phases) if isinstance(handler, Masked) else handler


def is_continuous(handler: Set) -> bool:
    """Whether every connected entry may have any phase."""
    return type(unmasked(handler)) is Continuous


_NO_ROOTS = np.empty(0, complex)
_NO_MASK = np.empty((0, 0), bool)


def for_kernels(handler: Set) -> tuple[ComplexArray, Array] | None:
    """The roots and the mask, each empty if there is none; None for a handler from elsewhere."""
    mask, handler = _NO_MASK, getattr(handler, "plain", handler)
    if type(handler) is Masked and handler.mask.ndim == 2:
        mask, handler = handler.mask, handler.phases
    if type(handler) is Continuous:
        return _NO_ROOTS, mask
    return (_roots(handler.bits), mask) if type(handler) is Discrete else None


def build_continuous(shape: tuple[int, int], bits: int | None) -> Set:
    if bits is not None:
        raise NotApplicable(f"bits={bits}: the handler 'continuous' has no grid")
    return Continuous()


def build_discrete(shape: tuple[int, int], bits: int | None) -> Set:
    if bits is None:
        raise NotApplicable("the handler 'discrete' needs a number of bits")
    return Discrete(bits)


def build_subarray(shape: tuple[int, int], bits: int | None) -> Set:
    return Masked(subarrays(*shape), unit_modulus(bits))


def build_dft(shape: tuple[int, int], bits: int | None) -> Set:
    size = shape[0]
    if bits is None:
        return Dft(size)
    if size > _MOST_ROUNDED_BEAMS:
        raise InputError(
            f"the handler 'dft' with bits={bits} takes at most {_MOST_ROUNDED_BEAMS:,} antennas, "
            f"not {size:,}: leave out the bits"
        )
    beams = np.exp(2j * np.pi * np.outer(range(size), range(size)) / size)
    return OneOf(Discrete(bits).project(beams), axis=0)
