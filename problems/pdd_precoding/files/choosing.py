"""Which variable of a file holds the channels, and which of its axes is which."""

import math
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from attrs import evolve

from pdd import InputError
from pdd.errors import unknown_name, whole_number
from pdd_precoding.channels.axes import Axes, Axis, misfit, parse
from pdd_precoding.files.layouts import layout_orders, likely_axes
from pdd_precoding.files.variables import COMPLEX, REAL, Variable, in_memory, joined, stacked

_PARTS = {"real": "imag", "Real": "Imag", "REAL": "IMAG", "re": "im", "Re": "Im", "RE": "IM"}
_PARTS |= {"r": "i", "R": "I"}
_MOST_LISTED = 12


class Fit(NamedTuple):
    """A variable with a name for each axis. `restored` counts those that MATLAB had dropped."""

    variable: Variable
    axes: Axes
    restored: int


def listed(variables: Sequence[Variable]) -> str:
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
        matches.sort(key=lambda found: re.sub(r"\d+", lambda run: run[0].zfill(20), found))
        (stack,) = stacked((len(matches),), lambda n: [evolve(by_name[matches[n]], name="")])
        return evolve(stack, name=f"{matches[0]}..{matches[-1]}")
    if name.count(",") == 1:
        real, imaginary = (named(variables, part) for part in name.split(","))
        if not _are_parts(real, imaginary):
            raise InputError(f"{real} and {imaginary} must be two real arrays of one shape")
        return _paired(real, imaginary)
    if list(by_name) == [""]:
        raise InputError(f"it has no variable {name!r}: its one array has no name")
    if inside := [variable for variable in variables if variable.name.startswith(f"{name}.")]:
        raise InputError(f"{name} is a struct or a group: name one of {listed(inside)}")
    hint = str(unknown_name("variable", name, by_name)).partition(";")[0]
    raise InputError(f"{hint}; the file has {listed(variables) or 'none'}")


def _are_parts(real: Variable, imaginary: Variable) -> bool:
    alike = real.kind == imaginary.kind == REAL and real.shape == imaginary.shape
    return alike and real is not imaginary


def _paired(real: Variable, imaginary: Variable) -> Variable:
    return evolve(
        real,
        name=f"{real.name},{imaginary.name}",
        kind=COMPLEX,
        fetch=lambda picks: joined(real.read(picks), imaginary.read(picks)),
    )


def candidates(variables: Sequence[Variable]) -> list[Variable]:
    """The arrays that could be channels. Names such as H_re and H_im count as one."""
    found = {variable.name: variable for variable in variables if variable.is_numeric}
    for name, real in list(found.items()):
        for word, partner in _PARTS.items():
            # One letter must end the name, or `rx` and `ix` would pair.
            for match in re.finditer(word if len(word) > 1 else f"{word}$", name):
                other = found.get(name[: match.start()] + partner + name[match.end() :])
                if name in found and other and _are_parts(real, other):
                    del found[name], found[other.name]
                    found[f"{name},{other.name}"] = _paired(real, other)
    # A workspace is full of scalars and of real vectors, such as a list of SNRs.
    matrices = [
        variable
        for variable in found.values()
        if sum(size != 1 for size in variable.shape) >= (1 if variable.kind == COMPLEX else 2)
        and (0 not in variable.shape or variable.cells)
    ]
    return matrices if len(variables) > 1 and matrices else list(found.values())


def choose(
    variables: Sequence[Variable],
    name: str | None,
    axes: str | None,
    layout: str | None,
    shape: Sequence[int] | None,
) -> Fit:
    """The named variable, or else the only one that fits the axes."""
    if axes is not None and layout is not None:
        raise InputError(f"axes={axes!r} with layout={layout!r}: give one or the other")
    options = candidates(variables) if name is None else [named(variables, name)]
    if not options or not options[0].is_numeric:
        held = listed(options or variables) or "nothing"
        raise InputError(f"no array of numbers to read, only: {held}")
    if axes is None and layout is None:
        raise InputError(_ask_for_axes(options))
    if shape is not None:
        if len(options) > 1:
            raise InputError(f"choose the array to reshape with --variable: {listed(options)}")
        options = [_split(options[0], shape)]
    tried = [_fitted(option, axes, layout) for option in options]
    fits = [fit for fit in tried if isinstance(fit, Fit)]
    if not fits and len(options) == 1:
        likely = f"; {_suggestion(options[0])}" if likely_axes(options[0]) else ""
        if len(options[0].shape) == 2 and "user" in (axes or "") and "rx" in (axes or ""):
            likely += "; if its rows are several users' antennas, add --shape USERS,RX,TX"
        raise InputError(f"{options[0].label} has shape {options[0].shape}, but {tried[0]}{likely}")
    wanted = f"axes={axes!r}" if layout is None else f"layout={layout!r}"
    if not fits:
        raise InputError(f"no variable fits {wanted}; the file has {listed(options)}")
    # Any matrix fits once trailing axes are added, so it yields to one that has them. But a
    # real array, such as positions, does not win over a complex one in that way.
    fewest = min(fit.restored for fit in fits)
    best = [fit for fit in fits if fit.restored == fewest]
    if not any(fit.variable.kind == COMPLEX or Axis("reim") in fit.axes for fit in best):
        best += [fit for fit in fits if fit.variable.kind == COMPLEX]
    if len(best) > 1:
        names = {fit.variable.name for fit in best}
        rivals = listed([option for option in options if option.name in names])
        raise InputError(f"several variables fit {wanted}; choose with --variable: {rivals}")
    return best[0]


def _suggestion(variable: Variable) -> str:
    first, *others = likely_axes(variable)
    return f"the likely order is --axes {first}" + "".join(f", or {axes}" for axes in others)


def _ask_for_axes(options: list[Variable]) -> str:
    largest = max(options, key=lambda variable: math.prod(variable.shape))
    others = [option for option in options if option is not largest]
    return (
        f"say which axis is which with --axes or --layout: {largest.label} has shape "
        f"{largest.shape}"
        + (f", and {_suggestion(largest)}" if likely_axes(largest) else "")
        + (f". The file also has {listed(others)}" if others else "")
    )


def _fitted(variable: Variable, axes: str | None, layout: str | None) -> Fit | str:
    """The variable with its axes, or why it cannot have them."""
    if layout is None:
        orders = [_cells_first(variable, parse(axes or ""))]
    else:
        orders = [parse(order) for order in layout_orders(layout, variable)]
    reasons = {}
    for order in orders:
        if variable.cells and order[0].role in ("rx", "tx"):
            return "its cells come first, so the axes must start with what the cells count"
        # One transmit antenna leaves nothing to precode, so a missing tx axis is a miscount.
        dropped = [axis.role for axis in order[len(variable.shape) :]]
        padded = variable if "tx" in dropped else variable.padded(len(order))
        reason = misfit(padded.shape, order, variable.kind == COMPLEX)
        if reason is None:
            return Fit(padded, order, len(padded.shape) - len(variable.shape))
        reasons[len(order)] = reason
    return reasons.get(len(variable.shape), reasons[len(orders[0])])


def _cells_first(variable: Variable, axes: Axes) -> Axes:
    """Cells are not antennas, so "rx,tx,user" and "rx,tx" both mean one matrix in each cell."""
    if not variable.cells or axes[0].role not in ("rx", "tx"):
        return axes
    roles, cells = [axis.role for axis in axes], variable.cells
    if len(axes) == len(variable.shape) and "user" not in roles[:-cells]:
        return axes[-cells:] + axes[:-cells]
    if len(axes) + 1 == len(variable.shape) and cells == 1 and "user" not in roles:
        return (Axis("user"), *axes)
    return axes


def _split(variable: Variable, shape: Sequence[int]) -> Variable:
    """The variable with its axes split into several, the last of them counting fastest."""
    sizes = tuple(whole_number("shape", size, 1) for size in np.ravel(shape).tolist())

    def ends(lengths: tuple[int, ...]) -> set[int]:
        return {math.prod(lengths[:n]) for n in range(len(lengths) + 1)}

    if math.prod(sizes) != math.prod(variable.shape) or not ends(variable.shape) <= ends(sizes):
        raise InputError(
            f"shape={sizes} must split the axes of {variable.label}, {variable.shape}, in order"
        )
    return in_memory(variable.name, variable.read().reshape(sizes))
