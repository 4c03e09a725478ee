"""Telling a file's format from its content, and turning a reader's failure into a message."""

import csv
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from attrs import frozen

from pdd.errors import InputError
from pdd.files import naming
from pdd.files.formats import mat5, npy, octave, table
from pdd.files.formats.decoding import decoded
from pdd.files.variables import TooLarge, Variable
from pdd.outputs import PathLike

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE_FIX = "save it again with `save -v7`"
_NOT_READ = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): npy.PICKLE_REFUSAL,
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "it is a compressed archive: unpack it first",
    (b"Octave-1-",): f"it is in Octave's own binary format: {_OCTAVE_FIX}",
    (b"\xd0\xcf\x11\xe0",): "it is a spreadsheet: save it as CSV",
    (b"version https://git-lfs",): "it is a Git LFS pointer, not the data: run `git lfs pull`",
}
# What the decoding libraries raise on bytes that are not what their headers promised.
_DAMAGE = (
    OSError, EOFError, ValueError, KeyError, IndexError, TypeError, OverflowError, RuntimeError,
    csv.Error, struct.error, zlib.error, zipfile.BadZipFile,
)  # fmt: skip


@frozen
class ArrayFile:
    """What a file holds. `notes` say what its reader skipped."""

    format: str
    variables: list[Variable]
    notes: tuple[str, ...] = ()

    def named(self, name: str) -> Variable:
        """The variable `H`, `data.H` or `/data/H`; `Hr,Hi` joins two parts, and `H*` stacks."""
        return naming.named(self.variables, name)

    def candidates(self) -> list[Variable]:
        """The arrays of numbers, without a workspace's scalars; H_re and H_im count as one."""
        return naming.candidates(self.variables)


@contextmanager
def open_arrays(path: PathLike, *, if_large: str = "read only part of it") -> Iterator[ArrayFile]:
    """The file's variables, readable inside the block. Every error in it names the file.

    Args:
        if_large: the advice that ends the refusal of an array too large for memory.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}: it must be a file's name")
    try:
        with ExitStack() as stack:
            yield _contents(stack.enter_context(_open(Path(path))), stack)
    except TooLarge as error:
        raise InputError(f"{path}: {error}: {if_large}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except MemoryError as error:
        raise InputError(f"{path}: it does not fit in memory: {if_large}") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: it is truncated or damaged ({error})") from error


def _open(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"it is {'a folder' if path.is_dir() else 'not a regular file'}")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error


def _contents(file: BinaryIO, stack: ExitStack) -> ArrayFile:
    size = file.seek(0, os.SEEK_END)

    def at(offset: int, count: int) -> bytes:
        file.seek(offset)
        return file.read(count)

    head = at(0, 128)
    if not head:
        raise InputError("it is empty")
    if head.startswith(b"\x93NUMPY"):
        return ArrayFile("NumPy .npy", [npy.array("", file, size)])
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return ArrayFile("NumPy .npz", npy.archive(stack.enter_context(zipfile.ZipFile(file))))
    # HDF5 allows a header of 512 bytes, or of any doubling of that, before its signature.
    if any(at(offset, 8) == _HDF5 for offset in (0, *(512 << n for n in range(12)))):
        from pdd.files.formats import hdf5

        matlab = head.startswith(b"MATLAB 7.3")
        root = stack.enter_context(hdf5.open_file(file))
        return ArrayFile("MATLAB v7.3" if matlab else "HDF5", hdf5.variables(root, matlab))
    if head[124:] in mat5.BYTE_ORDERS:
        return ArrayFile("MATLAB v5-v7", mat5.variables(file, size))
    if head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")):
        raise EOFError("a MATLAB header with no data after it")
    for starts, reason in _NOT_READ.items():
        if head.startswith(starts):
            raise InputError(reason)
    text = decoded(file, size)
    if octave.wrote(text):
        return ArrayFile("Octave text", octave.variables(text))
    matrix, notes = table.matrix(text)
    return ArrayFile("text", [matrix], notes)
