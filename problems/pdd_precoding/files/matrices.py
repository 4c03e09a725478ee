"""Files of bare matrices: another tool's design, or a connection mask."""

from collections.abc import Mapping

from pdd import Array, InputError
from pdd.files import ArrayFile, PathLike, Variable, format_variables, open_arrays
from pdd.inputs import unknown_name

_SPELLINGS = {"v_rf": ("vrf", "frf"), "v_bb": ("vbb", "fbb"), "u_rf": ("urf", "wrf")}


def bare_matrices(contents: ArrayFile, names: Mapping[str, str]) -> dict[str, Variable]:
    """v_rf, v_bb and u_rf: those that `names` gives, or else those with a customary name."""
    found = {}
    for matrix, name in names.items():
        if matrix not in _SPELLINGS:
            raise unknown_name("matrix", matrix, _SPELLINGS)
        found[matrix] = contents.named(name)
    for matrix in _SPELLINGS.keys() - names.keys():
        matches = [
            variable
            for variable in contents.variables
            if variable.name.rpartition(".")[2].replace("_", "").lower() in _SPELLINGS[matrix]
        ]
        if len(matches) > 1:
            raise InputError(
                f"choose {matrix} with --matrix {matrix}=NAME: {format_variables(matches)}"
            )
        if matches:
            found[matrix] = matches[0]
    if "v_bb" not in found:
        raise InputError(
            "it holds no design: give the design file first, or name its matrices, as in "
            f"--matrix v_bb=NAME. It has {format_variables(contents.variables) or 'nothing'}"
        )
    return {matrix: found[matrix] for matrix in _SPELLINGS if matrix in found}


def load_mask(path: PathLike) -> Array:
    """The one matrix of a file."""
    with open_arrays(path) as contents:
        options = [found for found in contents.candidates() if len(found.shape) == 2]
        if len(options) != 1:
            held = format_variables(contents.variables) or "nothing"
            raise InputError(f"a mask file must hold one matrix (antennas, RF chains), not {held}")
        return options[0].read()
