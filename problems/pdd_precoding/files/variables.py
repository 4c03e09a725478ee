"""What every format's reader gives: named arrays whose entries are read only on demand."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from attrs import evolve, field, frozen

from pdd import Array, InputError

MOST_BYTES = 2**31
"""Of one array in memory, counted as double-precision complex numbers."""
MOST_AXES = 24
MOST_DEPTH = 32
"""Of cells, structs and groups inside each other."""
MOST_PARTS = 2_000_000
"""Arrays in one file, those in cells and structs included."""

REAL, COMPLEX, TEXT = "real", "complex", "text"

Picks = Sequence[Array]
"""For each axis, the indices to read, in increasing order."""


@frozen(eq=False)
class Variable:
    """An array in a file.

    Attributes:
        kind: REAL, COMPLEX, TEXT, or a few words on what it is instead.
        cells: how many of the first axes index a cell or struct array.
        matlab: whether its writer drops trailing axes of length one.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    fetch: Callable[[Picks], Array] | None = field(default=None, repr=False)
    cells: int = 0
    matlab: bool = False

    def __attrs_post_init__(self) -> None:
        if len(self.shape) > MOST_AXES or min(self.shape, default=0) < 0:
            raise InputError(f"it is damaged: an array claims the shape {self.shape[:MOST_AXES]}")

    @property
    def is_numeric(self) -> bool:
        return self.kind in (REAL, COMPLEX)

    @property
    def label(self) -> str:
        return self.name or "the array"

    def __str__(self) -> str:
        cells = f"{self.shape[: self.cells]} cells of " if self.cells else ""
        shape = f"{self.shape[self.cells :]} " if self.fetch or self.shape else ""
        return f"{self.name} {cells}{shape}{self.kind}".strip()

    def read(self, picks: Sequence[Array | None] | None = None) -> Array:
        """The entries at these indices; None takes all. The size is checked before any is read."""
        if self.fetch is None:
            raise InputError(f"{self.label} holds {self.kind}, not an array of numbers")
        pairs = list(zip(self.shape, picks or [None] * len(self.shape), strict=True))
        shape = tuple(size if pick is None else len(pick) for size, pick in pairs)
        require_loadable(self.label, shape)
        if 0 in shape:
            return np.zeros(shape)
        return self.fetch([np.arange(size) if pick is None else pick for size, pick in pairs])

    def strings(self) -> list[str]:
        """The text of a NumPy string array, or the rows of a MATLAB character matrix."""
        if self.kind != TEXT:
            raise InputError(f"{self.label} is not text")
        values = self.read()
        if values.dtype.kind in "US":
            return [str(value) for value in values.astype(str).ravel()]
        return ["".join(map(chr, row)).rstrip("\0 ") for row in values.astype(int).tolist()]

    def padded(self, ndim: int) -> "Variable":
        """With the trailing axes of length one that MATLAB dropped put back."""
        missing = (1,) * (ndim - len(self.shape))
        if not (self.matlab and missing):
            return self

        def fetch(picks: Picks) -> Array:
            return self.read(picks[: len(self.shape)]).reshape([len(pick) for pick in picks])

        return evolve(self, shape=self.shape + missing, fetch=fetch)


def require_loadable(name: str, shape: tuple[int, ...], itemsize: int = 16) -> None:
    """Refuse a size that a header claims, before anything is allocated for it."""
    size = math.prod(max(length, 1) for length in shape) * itemsize
    if size > MOST_BYTES:
        raise InputError(
            f"{name} with shape {shape} would take {size / 2**30:.3g} GiB, above the limit of "
            f"{MOST_BYTES // 2**30} GiB: choose part of it with --drops, --users or subcarrier=0"
        )


def kind_of(dtype: np.dtype) -> str:
    """REAL, COMPLEX or TEXT, or what entries of this type are instead."""
    if dtype.hasobject:
        return "pickled Python objects (never unpickled: save plain arrays)"
    if _complex_fields(dtype):
        return COMPLEX
    kinds = dict.fromkeys("biuf", REAL) | {"c": COMPLEX, "U": TEXT, "S": TEXT}
    return kinds.get(dtype.kind, "records or dates")


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in (("real", "imag"), ("r", "i"), ("re", "im")):
        if len(dtype.names or ()) == 2 and set(fields) == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None


def plain(values: Array) -> Array:
    """Records of a real and an imaginary part as complex numbers; other arrays as they are."""
    fields = _complex_fields(values.dtype)
    return values if fields is None else joined(values[fields[0]], values[fields[1]])


def joined(real: Array, imaginary: Array) -> Array:
    """real + 1j * imaginary, without the NaN that 1j * inf is."""
    values = real.astype(complex)
    values.imag = imaginary
    return values


def taken(values: Array, picks: Picks) -> Array:
    """The entries of an array in memory at these indices."""
    for axis, pick in enumerate(picks):
        if len(pick) < values.shape[axis]:
            values = values.take(pick, axis)
    return values


def in_memory(name: str, values: Array, *, matlab: bool = False) -> Variable:
    """The variable for an array that its format makes us read whole."""
    return Variable(name, values.shape, kind_of(values.dtype), partial(taken, values), 0, matlab)


def within(name: str, members: Sequence[Variable]) -> list[Variable]:
    """A struct's or a group's members under their full names, such as `data.H`."""
    return [evolve(member, name=f"{name}.{member.name}".strip(".")) for member in members]


def stacked(shape: tuple[int, ...], cell: Callable[[int], list[Variable]]) -> list[Variable]:
    """A cell or struct array as one variable for each array in its first cell.

    The cells' axes come first, without those of length one. `cell(n)` gives what the n-th cell
    holds, counted down the columns; it is called only for a sample and for those that are read.
    """
    count = math.prod(shape)
    if count == 0:
        return [Variable("", (), "no cells")]
    outer = tuple(size for size in shape if size != 1) or (1,)
    # MATLAB stores a user with no path as real zeros, so one cell does not tell the kind.
    sample = [cell(n) for n in range(0, count, count // 16 + 1)]
    complexes = {part.name for parts in sample for part in parts if part.kind == COMPLEX}

    def fetch(first: Variable, picks: Picks) -> Array:
        chosen, inner = picks[: len(outer)], picks[len(outer) :]
        numbers = np.ravel_multi_index(np.ix_(*chosen), outer, order="F")
        values = {}
        for n in sorted(numbers.ravel().tolist()):
            part = next((part for part in cell(n) if part.name == first.name), None)
            if part is None or part.shape != first.shape or part.is_numeric != first.is_numeric:
                raise InputError(
                    f"the cells differ: cell {n + 1} holds {part or 'something else'}, and cell 1 "
                    f"holds {first}; every user needs the same number of antennas"
                )
            values[n] = part.read(inner)
        stack = np.stack([values[n] for n in numbers.ravel().tolist()])
        return stack.reshape(numbers.shape + stack.shape[1:])

    return [
        evolve(
            first,
            shape=outer + first.shape,
            kind=COMPLEX if first.is_numeric and first.name in complexes else first.kind,
            fetch=first.fetch and partial(fetch, first),
            cells=len(outer) + first.cells,
        )
        for first in sample[0]
    ]


class Budget:
    """Bounds the walk through a file's nested parts, which a damaged file can make endless."""

    def __init__(self) -> None:
        self.parts = 0

    def spend(self, depth: int) -> None:
        self.parts += 1
        if depth > MOST_DEPTH or self.parts > MOST_PARTS:
            raise InputError(
                f"it has more than {MOST_PARTS:,} arrays, or nests them more than {MOST_DEPTH} deep"
            )
