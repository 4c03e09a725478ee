"""What every format's reader gives: named arrays whose entries are read only on demand."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from attrs import evolve, field, frozen

from pdd.arrays import Array
from pdd.errors import InputError, whole_number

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
class Header:
    """What a table's header made of its cells, if it names two parts or index columns.

    Attributes:
        written: the matrix of the entries' cells, as they stand in the file.
        axes: the names of the index columns, if there is one row an entry.
        nesting: those axes from the slowest to the fastest; None if the rows keep no such order.
        repeats: the refusal of a table whose index columns give every entry several rows.
    """

    written: "Variable"
    axes: tuple[str, ...] = ()
    nesting: tuple[int, ...] | None = ()
    repeats: str | None = None


@frozen(eq=False)
class Variable:
    """An array in a file.

    Attributes:
        kind: REAL, COMPLEX, TEXT, or a few words on what it is instead.
        cells: how many of the first axes index a cell or struct array.
        matlab: whether its writer drops trailing axes of length one.
        header: how a table's header was followed.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    fetch: Callable[[Picks], Array] | None = field(default=None, repr=False)
    cells: int = 0
    matlab: bool = False
    restack: Callable[[Sequence[int]], "Variable"] | None = field(default=None, repr=False)
    header: Header | None = field(default=None, repr=False)

    def __attrs_post_init__(self) -> None:
        if len(self.shape) > MOST_AXES or min(self.shape, default=0) < 0:
            raise InputError(f"it is damaged: an array claims the shape {self.shape[:MOST_AXES]}")

    @property
    def is_numeric(self) -> bool:
        return self.kind in (REAL, COMPLEX)

    @property
    def is_complex(self) -> bool:
        return self.kind == COMPLEX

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

        return evolve(self, shape=self.shape + missing, fetch=fetch, restack=None)

    def shaped_like(self, index: Sequence[int]) -> "Variable":
        """With the shape of the cell at this index, not of the first: cells can differ."""
        inside = [0 <= at < size for at, size in zip(index, self.shape[: self.cells], strict=False)]
        if self.restack is None or sum(inside) < self.cells:
            return self
        return evolve(self.restack(index), name=self.name)

    def split(self, shape: Sequence[int], *, column_major: bool = False) -> "Variable":
        """With its axes split into several. The last counts fastest, or column-major the first."""
        sizes = tuple(whole_number("shape", size, 1) for size in np.ravel(shape).tolist())

        def ends(lengths: tuple[int, ...]) -> set[int]:
            return {math.prod(lengths[:n]) for n in range(len(lengths) + 1)}

        if math.prod(sizes) != math.prod(self.shape) or not ends(self.shape) <= ends(sizes):
            raise InputError(
                f"shape={sizes} must split the axes of {self.label}, {self.shape}, in order"
            )
        return in_memory(self.name, self.read().reshape(sizes, order="F" if column_major else "C"))


class TooLarge(InputError):
    """More was asked for than may be held in memory."""


def require_loadable(name: str, shape: tuple[int, ...], itemsize: int = 16) -> None:
    """Refuse a size that a header claims, before anything is allocated for it."""
    size = math.prod(max(length, 1) for length in shape) * itemsize
    if size > MOST_BYTES:
        raise TooLarge(
            f"{name} with shape {shape} would take {size / 2**30:.3g} GiB, above the limit of "
            f"{MOST_BYTES // 2**30} GiB"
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


class Budget:
    """Bounds the walk through a file's nested parts, which a damaged file can make endless."""

    def __init__(self) -> None:
        self.parts = 0

    def spend(self, depth: int) -> None:
        self.parts += 1
        self.expect(0, depth)

    def expect(self, parts: int, depth: int) -> None:
        """Refuse as soon as a header announces too many, which would take minutes to walk."""
        if depth > MOST_DEPTH or self.parts + parts > MOST_PARTS:
            raise InputError(
                f"it has more than {MOST_PARTS:,} arrays, or nests them more than {MOST_DEPTH} deep"
            )
