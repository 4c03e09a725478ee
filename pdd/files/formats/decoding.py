"""From a text file's bytes to its characters."""

import codecs
import re
from typing import BinaryIO

from pdd.errors import InputError

MOST_TEXT_BYTES = 2**28

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_BINARY = re.compile("[\0-\x08\x0e-\x19]")


def decoded(file: BinaryIO, size: int) -> str:
    """The text in whatever encoding it has, with every line ending as a newline."""
    file.seek(0)
    head = file.read(4096)
    encoding = next((name for marks, name in _MARKS.items() if head.startswith(marks)), "utf-8")
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if encoding == "utf-8" and zeros.count(0) > 0.9 * len(zeros):
            encoding = name
    if _BINARY.search(head.decode(encoding, "ignore")):
        raise InputError(
            "it is in no format that pdd reads (.npy, .npz, MATLAB v5 to v7.3, HDF5, Octave text, "
            "CSV); from MATLAB or Octave, use `save -v7`"
        )
    if size > MOST_TEXT_BYTES:
        raise InputError(
            f"it is text of {size / 2**20:.0f} MiB, above the limit of {MOST_TEXT_BYTES // 2**20} "
            "MiB: save it in a binary format"
        )
    data = head + file.read()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
        # Numbers are ASCII in every legacy code page, so a wrong guess can only garble a title.
        text = data.decode("cp1252", "replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
