"""Reading part of an array that lies in one run of bytes, perhaps a compressed one."""

import math
from typing import Protocol

import numpy as np

from pdd.arrays import Array
from pdd.files.variables import Picks, taken

_STEP_BYTES = 2**20


class Stream(Protocol):
    def seek(self, offset: int, /) -> object: ...
    def read(self, count: int, /) -> bytes: ...


def exactly(stream: Stream, start: int, count: int) -> bytes:
    """These bytes of the stream, or EOFError."""
    stream.seek(start)
    data = stream.read(count)
    if len(data) < count:
        raise EOFError("it ends inside an array")
    return data


def read_block(
    stream: Stream, start: int, dtype: np.dtype, shape: tuple[int, ...], fortran: bool, picks: Picks
) -> Array:
    """The picked entries, in one forward pass that holds about a megabyte of the rest at a time."""
    values = np.empty([len(pick) for pick in picks], dtype, "F" if fortran else "C")
    if fortran:
        _fill(values.T[None], stream, start, (1, *shape[::-1]), [np.arange(1), *picks[::-1]])
    else:
        _fill(values[None], stream, start, (1, *shape), [np.arange(1), *picks])
    return values


def _fill(out: Array, stream: Stream, start: int, shape: tuple[int, ...], picks: Picks) -> None:
    row_bytes, rows = math.prod(shape[1:]) * out.itemsize, picks[0]
    if row_bytes > _STEP_BYTES and len(shape) > 1:
        for part, row in zip(out, rows.tolist(), strict=True):
            _fill(part, stream, start + row * row_bytes, shape[1:], picks[1:])
        return
    steps = rows // max(_STEP_BYTES // row_bytes, 1)
    done = 0
    for near in np.split(rows, np.flatnonzero(np.diff(steps)) + 1):
        first, count = int(near[0]), int(near[-1] - near[0]) + 1
        data = exactly(stream, start + first * row_bytes, count * row_bytes)
        block = np.frombuffer(data, out.dtype).reshape(count, *shape[1:])
        out[done : done + len(near)] = taken(block, [near - first, *picks[1:]])
        done += len(near)
