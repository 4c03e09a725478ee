"""MATLAB v5, v6 and v7 files.

SciPy's `loadmat` allocates what a header claims and loads a variable whole. This reader checks
every claim against the bytes that hold it, and reads only the entries that are asked for.
"""

import math
import struct
import zlib
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from pdd.arrays import Array
from pdd.files.cells import stacked
from pdd.files.formats.streams import Stream, exactly, read_block
from pdd.files.variables import (
    COMPLEX,
    MOST_BYTES,
    REAL,
    TEXT,
    Budget,
    Picks,
    Variable,
    joined,
    within,
)

BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

_MATRIX, _COMPRESSED = 14, 15
_STORED_AS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_AS |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 1, 2, 4, 5, range(6, 16), 17
_IS_COMPLEX = 0x800
_MOST_HEADER_BYTES = 2**20
_STEP_BYTES = 2**20


class _Element(NamedTuple):
    type: int
    start: int
    size: int
    next: int


class _Inflated:
    """A compressed element as a stream. Seeking backwards inflates it again from its start."""

    def __init__(self, file: BinaryIO, element: _Element) -> None:
        self._file, self._element = file, element
        self._rewind()

    def _rewind(self) -> None:
        self._inflater, self._fed, self._position = zlib.decompressobj(), 0, 0

    def seek(self, offset: int) -> None:
        if offset < self._position:
            self._rewind()
        while self._position < offset and self.read(min(offset - self._position, _STEP_BYTES)):
            pass

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                step = min(self._element.size - self._fed, 2**14)
                packed = exactly(self._file, self._element.start + self._fed, step)
                self._fed += step
            more = self._inflater.decompress(packed, count - len(data))
            if not (more or packed):
                raise EOFError("a compressed variable ends early")
            data += more
        self._position += len(data)
        return data


def variables(file: BinaryIO, size: int) -> list[Variable]:
    """Every variable of the file, with structs and cells opened."""
    order, budget = BYTE_ORDERS[exactly(file, 124, 4)], Budget()
    found, position = [], 128
    while position < size:
        reader = _Reader(file, order, budget)
        element = reader.element(position, size)
        position = element.start + element.size
        if element.type == _COMPRESSED:
            reader = _Reader(_Inflated(file, element), order, budget)
            element = reader.element(0, math.inf)
        # MATLAB keeps the workspaces of objects and functions in a variable with no name.
        found += [variable for variable in reader.matrix(element, 0) if variable.name]
    return found


class _Reader:
    def __init__(self, stream: Stream, order: str, budget: Budget) -> None:
        self.stream, self.order, self.budget = stream, order, budget

    def element(self, position: int, end: float) -> _Element:
        (word,) = struct.unpack(self.order + "I", exactly(self.stream, position, 4))
        if word >> 16:  # Up to four bytes of data share their tag's eight.
            found = _Element(word & 0xFFFF, position + 4, min(word >> 16, 4), position + 8)
        else:
            (size,) = struct.unpack(self.order + "I", exactly(self.stream, position + 4, 4))
            found = _Element(word, position + 8, size, position + 8 + size + -size % 8)
        if found.start + found.size > end:
            raise EOFError(f"an element claims {found.size:,} bytes, and fewer are there")
        return found

    def matrix(self, whole: _Element, depth: int) -> list[Variable]:
        self.budget.spend(depth)
        if whole.type != _MATRIX:
            raise ValueError(f"an element of type {whole.type} stands where an array should")
        if whole.size == 0:
            return [Variable("", (0, 0), REAL, lambda _: np.zeros((0, 0)), matlab=True)]
        position, end = whole.start, whole.start + whole.size

        def following() -> _Element:
            nonlocal position
            # Octave counts some elements' padding and not others', so allow for it.
            found = self.element(position, end + 7)
            position = found.next
            return found

        def header() -> bytes:
            found = following()
            if found.size > _MOST_HEADER_BYTES:
                raise ValueError(f"a header claims {found.size:,} bytes")
            return exactly(self.stream, found.start, found.size)

        def integers() -> list[int]:
            return [int(n) for n in np.frombuffer(header(), self.order + "i4")]

        flags = integers()[0]
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else tuple(integers())
        name = header().decode("utf-8", "replace")
        if kind in _NUMERIC or kind == _CHAR:
            return [self.numbers(name, shape, flags, following(), end, depth)]
        if kind not in (_CELL, _STRUCT):
            what = "a sparse matrix (save full(H))" if kind == _SPARSE else "a MATLAB object"
            return [Variable(name, shape, what)]
        if whole.size > MOST_BYTES:
            return [Variable(name, shape, f"cells or fields above {MOST_BYTES // 2**30} GiB")]
        fields = [""]
        if kind == _STRUCT:
            width, names = max(integers()[0], 1), header()
            fields = [
                names[n : n + width].partition(b"\0")[0].decode("utf-8", "replace")
                for n in range(0, len(names), width)
            ]
        count = math.prod(shape) if fields else 0
        if not 0 <= count * len(fields) * 8 <= whole.size:
            raise EOFError(f"{name} claims the shape {shape}, and has {whole.size:,} bytes")
        self.budget.expect(count * len(fields), depth)
        cells = [
            [part for key in fields for part in within(key, self.matrix(following(), depth + 1))]
            for _ in range(count)
        ]
        if depth == 0:
            self.verify(end)
        if kind == _STRUCT and count <= 1:
            return within(name, cells[0] if cells else [])
        return within(name, stacked(shape, cells.__getitem__))

    def numbers(
        self, name: str, shape: tuple[int, ...], flags: int, real: _Element, end: int, depth: int
    ) -> Variable:
        def block(element: _Element) -> partial[Array]:
            if element.type not in _STORED_AS:
                raise ValueError(f"{name or 'an array'} has data of unknown type {element.type}")
            dtype = np.dtype(self.order + _STORED_AS[element.type])
            if element.size != math.prod(shape) * dtype.itemsize:
                raise EOFError(f"{name or 'an array'} claims the shape {shape} but has other data")
            return partial(read_block, self.stream, element.start, dtype, shape, True)

        def fetch(picks: Picks) -> Array:
            values = block(real)(picks)
            if flags & _IS_COMPLEX:
                values = joined(values, block(self.element(real.next, end))(picks))
            if depth == 0:
                self.verify(end)
            return values

        if flags & 0xFF == _CHAR:  # In UTF-8 its size does not follow from its shape.
            return Variable(name, shape, TEXT, fetch, matlab=True)
        block(real)
        return Variable(name, shape, COMPLEX if flags & _IS_COMPLEX else REAL, fetch, matlab=True)

    def verify(self, end: int) -> None:
        """Read on to the end of a compressed variable, where zlib checks its sum."""
        if isinstance(self.stream, _Inflated):
            self.stream.seek(end + 16)
            if self.stream.read(1):
                raise ValueError("a compressed variable holds more than it claims")
