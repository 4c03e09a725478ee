"""Files of bare matrices: another tool's design, a connection mask, a codebook or frequencies."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pdd import Array, InputError
from pdd.files import ArrayFile, Variable, format_variables, open_arrays
from pdd.inputs import unknown_name
from pdd_precoding.channels.axes import evened_matrix

_SPELLINGS = {
    "v_rf": ("vrf", "frf"),
    "v_bb": ("vbb", "fbb"),
    "u_rf": ("urf", "wrf"),
    # A workspace's `delays` are more often those of the channel's paths, so they must be named.
    "delays": (),
}


def bare_matrices(contents: ArrayFile, names: Mapping[str, str]) -> dict[str, Variable]:
    """A design's matrices: those that `names` gives, or else those with a customary name."""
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


def read_matrix(name: str, variable: Variable) -> Array:
    """One of those. With a cell a user, the users may differ in streams or antennas."""
    if variable.cells != 1 or len(variable.shape) != 3:
        return variable.read()
    users = range(variable.shape[0])
    each = [variable.shaped_like([n]).read([np.array([n]), None, None])[0] for n in users]
    return evened_matrix(name, each)


def load_only(source: str, rule: str, *, vector: bool = False) -> Array:
    """The one matrix or real vector in FILE, or FILE:VARIABLE. A refusal starts with `rule`."""
    path, colon, name = source.rpartition(":")
    if Path(source).exists() or not (colon and Path(path).is_file()):
        path, name = source, ""
    with open_arrays(path) as contents:
        held = [contents.named(name)] if name else contents.variables
        if vector:
            real = [one for one in held if one.is_numeric and not one.is_complex]
            options = [one for one in real if sum(size > 1 for size in one.shape) == 1]
        else:
            offered = held if name else contents.candidates()
            options = [one for one in offered if len(one.shape) == 2]
        if len(options) != 1:
            advice = f"; choose one as {path}:NAME" * (len(options) > 1)
            raise InputError(f"{rule}, not {format_variables(held) or 'nothing'}{advice}")
        return options[0].read()
