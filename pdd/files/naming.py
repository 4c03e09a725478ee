"""Finding a file's variables by name, and pairing real with imaginary parts."""

import math
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from attrs import evolve

from pdd.errors import InputError, unknown_name
from pdd.files.cells import stacked
from pdd.files.formats.spelling import natural
from pdd.files.variables import COMPLEX, REAL, Variable, joined

_PARTS = {"real": "imag", "Real": "Imag", "REAL": "IMAG", "re": "im", "Re": "Im", "RE": "IM"}
_PARTS |= {"r": "i", "R": "I"}
_MOST_LISTED = 12


def format_variables(variables: Sequence[Variable]) -> str:
    """Names and shapes on one line, the largest first."""
    largest = sorted(variables, key=lambda variable: -math.prod(variable.shape))
    more = len(largest) - _MOST_LISTED
    return "; ".join(map(str, largest[:_MOST_LISTED])) + f"; and {more} more" * (more > 0)


def named(variables: Sequence[Variable], name: str) -> Variable:
    """The variable of this name: `H`, `data.H`, `/data/H`, `Hr,Hi` for two parts, or `H*`."""
    by_name = {variable.name: variable for variable in variables}
    if not isinstance(name, str):
        raise InputError(f"variable={name!r}: must be a name")
    for spelling in (name, name.strip(" /").replace("/", ".")):
        if spelling in by_name:
            return by_name[spelling]
    if "*" in name and (matches := [found for found in by_name if fnmatchcase(found, name)]):
        matches.sort(key=natural)
        (stack,) = stacked((len(matches),), lambda n: [evolve(by_name[matches[n]], name="")])
        return evolve(stack, name=f"{matches[0]}..{matches[-1]}")
    if name.count(",") == 1:
        return _paired(*(named(variables, part) for part in name.split(",")))
    if list(by_name) == [""]:
        raise InputError(f"it has no variable {name!r}: its one array has no name")
    if inside := [variable for variable in variables if variable.name.startswith(f"{name}.")]:
        raise InputError(f"{name} is a struct or a group: name one of {format_variables(inside)}")
    hint = str(unknown_name("variable", name, by_name)).partition(";")[0]
    raise InputError(f"{hint}; the file has {format_variables(variables) or 'none'}")


def _are_parts(real: Variable, imaginary: Variable) -> bool:
    alike = real.kind == imaginary.kind == REAL and real.shape == imaginary.shape
    return alike and real is not imaginary


def _paired(real: Variable, imaginary: Variable) -> Variable:
    if not _are_parts(real, imaginary):
        raise InputError(f"{real} and {imaginary} must be two real arrays of one shape")
    return evolve(
        real,
        name=f"{real.name},{imaginary.name}",
        kind=COMPLEX,
        fetch=lambda picks: joined(real.read(picks), imaginary.read(picks)),
        restack=lambda index: _paired(real.shaped_like(index), imaginary.shaped_like(index)),
    )


def candidates(variables: Sequence[Variable]) -> list[Variable]:
    """The arrays that could be the data. Names such as H_re and H_im count as one."""
    found = {variable.name: variable for variable in variables if variable.is_numeric}
    for name, real in list(found.items()):
        for word, partner in _PARTS.items():
            # One letter must end the name, or `rx` and `ix` would pair.
            for match in re.finditer(word if len(word) > 1 else f"{word}$", name):
                other = found.get(name[: match.start()] + partner + name[match.end() :])
                if name in found and other and _are_parts(real, other):
                    del found[name], found[other.name]
                    found[f"{name},{other.name}"] = _paired(real, other)
    # A workspace is full of scalars and of real vectors, such as the values of a sweep.
    matrices = [
        variable
        for variable in found.values()
        if sum(size != 1 for size in variable.shape) >= (1 if variable.kind == COMPLEX else 2)
        and (0 not in variable.shape or variable.cells)
    ]
    return matrices if len(variables) > 1 and matrices else list(found.values())
