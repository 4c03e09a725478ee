"""NumPy's .npy and .npz. NumPy reads the headers; nothing here can unpickle."""

import io
import math
import tokenize
import warnings
import zipfile
from functools import partial
from typing import IO

from attrs import evolve
from numpy.lib import format as npy_format

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.formats.streams import read_block
from pdd.files.variables import (
    COMPLEX,
    REAL,
    TEXT,
    Picks,
    Variable,
    kind_of,
    plain,
    require_loadable,
)

PICKLE_REFUSAL = (
    "it is a pickle, as from torch.save, which could run any code and is never unpickled: save "
    'an array with numpy.save("h.npy", h), and a tensor with '
    'numpy.save("h.npy", h.numpy(force=True))'
)
_MOST_HEADER_BYTES = 2**14


def array(name: str, stream: IO[bytes], size: int) -> Variable:
    """The one array of a .npy stream of `size` bytes."""
    stream.seek(0)
    head = io.BytesIO(stream.read(_MOST_HEADER_BYTES))
    old = npy_format.read_magic(head) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read_header(head)
    except (tokenize.TokenError, SyntaxError) as error:
        raise ValueError("its header cannot be parsed") from error
    start, kind = head.tell(), kind_of(dtype)
    if kind not in (REAL, COMPLEX, TEXT) or dtype.itemsize == 0:
        return Variable(name, shape, kind)
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > size - start:
        raise EOFError(f"shape {shape} needs {claimed:,} bytes, and {size - start:,} are there")
    if claimed < size - start:
        raise InputError(
            f"{size - start - claimed:,} bytes follow the array of shape {shape}: "
            "to keep several arrays in one file, use numpy.savez"
        )

    def fetch(picks: Picks) -> Array:
        require_loadable(name or "the array", tuple(map(len, picks)), dtype.itemsize)
        return plain(read_block(stream, start, dtype, shape, fortran, picks))

    return Variable(name, shape, kind, fetch)


def archive(zipped: zipfile.ZipFile) -> list[Variable]:
    """The arrays of a .npz file."""
    names = zipped.namelist()
    if any(name.endswith(".pkl") for name in names):
        raise InputError(PICKLE_REFUSAL)
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError("it is a spreadsheet or a document: save it as CSV")

    def fetch(member: zipfile.ZipInfo, name: str, picks: Picks) -> Array:
        with zipped.open(member) as stream:
            return array(name, stream, member.file_size).read(picks)

    variables = []
    for member in zipped.infolist():
        if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/"):
            name = member.filename.removesuffix(".npy")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name} is not compressed as numpy.savez_compressed does it")
            with zipped.open(member) as stream:
                found = array(name, stream, member.file_size)
            variables.append(evolve(found, fetch=found.fetch and partial(fetch, member, name)))
    return variables
