"""Reading arrays from the files of NumPy, MATLAB, Octave, HDF5 and spreadsheets; safe writing."""

from pdd.files.formats.opening import ArrayFile, open_arrays
from pdd.files.naming import format_variables
from pdd.files.selection import Selection, format_indices, parse_indices
from pdd.files.variables import Variable
from pdd.outputs import PathLike, atomic_output, require_writable

__all__ = [
    "ArrayFile",
    "PathLike",
    "Selection",
    "Variable",
    "atomic_output",
    "format_indices",
    "format_variables",
    "open_arrays",
    "parse_indices",
    "require_writable",
]
