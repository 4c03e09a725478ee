"""Which variable of a file holds the channels, and which of its axes is which."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from attrs import field, frozen

from pdd import InputError
from pdd.files import ArrayFile, Selection, Variable, format_variables, parse_indices
from pdd_precoding.channels.axes import Axes, Axis, misfit, parse
from pdd_precoding.files import headers
from pdd_precoding.files.layouts import layout_orders, objection
from pdd_precoding.files.suggestions import likely_orders


class Fit(NamedTuple):
    """A variable with a name for each axis. `as_saved` lacks those that MATLAB had dropped."""

    variable: Variable
    axes: Axes
    as_saved: Variable

    @property
    def restored(self) -> int:
        return len(self.variable.shape) - len(self.as_saved.shape)


def _reusable(selection: Selection) -> Selection:
    return list(selection) if isinstance(selection, Iterator) else selection


@frozen(kw_only=True)
class Request:
    """What to read from a file: the arguments of `load_channels`, but for its scaling."""

    variable: str | None = None
    axes: str | None = None
    layout: str | None = None
    shape: Sequence[int] | None = None
    column_major: bool = False
    conjugate: bool = False
    drops: Selection = field(default=None, converter=_reusable)
    users: Selection = field(default=None, converter=_reusable)

    @property
    def selections(self) -> dict[str, Selection]:
        return {"drop": self.drops, "user": self.users}


def choose(contents: ArrayFile, request: Request) -> Fit:
    """The named variable, or else the only one that fits the axes."""
    name, axes, layout = request.variable, request.axes, request.layout
    if axes is not None and layout is not None:
        raise InputError(f"axes={axes!r} with layout={layout!r}: give one or the other")
    if request.column_major and request.shape is None:
        raise InputError("--column-major says how --shape splits the array: give --shape too")
    options = contents.candidates() if name is None else [contents.named(name)]
    if not options or not options[0].is_numeric:
        held = format_variables(options or contents.variables) or "nothing"
        raise InputError(f"no array of numbers to read, only: {held}")
    if axes is None and layout is None:
        raise InputError(_ask_for_axes(options))
    if options[0].header is not None:
        return _from_table(options[0], contents, request)
    return _only_fit(options, contents, request)


def _from_table(table: Variable, contents: ArrayFile, request: Request) -> Fit:
    """As its header says. --shape and reim may spell out the same reading of its cells instead."""
    assert table.header is not None
    spelled_out = request.shape is not None or "reim" in (request.axes or "")
    refusal = None
    if spelled_out or len(table.header.axes) == 1:
        with suppress(InputError):
            fit = _only_fit([table.header.written], contents, request)
            if headers.agrees(table, fit.variable, fit.axes, request.column_major):
                return fit
            asked = "--shape" if request.shape is not None else f"axes={request.axes!r}"
            refusal = f"{asked} contradicts the header, by which the table is {table}"
    if table.header.repeats and request.shape is None:
        raise InputError(table.header.repeats)
    table = headers.without_constants(table, len(parse(request.axes)) if request.axes else 0)
    try:
        fit = _only_fit([table], contents, request)
    except InputError:
        if refusal is None or not spelled_out:
            raise
        raise InputError(f"{refusal}: leave out --shape and reim{_advice(table)}") from None
    if reason := headers.objection(table, fit.axes):
        raise InputError(reason + _advice(table))
    return fit


def _only_fit(options: list[Variable], contents: ArrayFile, request: Request) -> Fit:
    axes, layout = request.axes, request.layout
    if request.shape is not None:
        if len(options) > 1:
            held = format_variables(options)
            raise InputError(f"choose the array to reshape with --variable: {held}")
        options = [options[0].split(request.shape, column_major=request.column_major)]
    tried = [_fitted(option, request) for option in options]
    fits = [fit for fit in tried if isinstance(fit, Fit)]
    if not fits and len(options) == 1:
        likely = _advice(options[0])
        if len(options[0].shape) == 2 and "user" in (axes or "") and "rx" in (axes or ""):
            likely += "; if its rows are several users' antennas, add --shape USERS,RX,TX"
        raise InputError(f"{options[0].label} has shape {options[0].shape}, but {tried[0]}{likely}")
    wanted = f"axes={axes!r}" if layout is None else f"layout={layout!r}"
    if not fits:
        raise InputError(f"no variable fits {wanted}; the file has {format_variables(options)}")
    # Any matrix fits once trailing axes are added, so it yields to one that has them. But a
    # real array, such as positions, does not win over a complex one in that way.
    fewest = min(fit.restored for fit in fits)
    best = [fit for fit in fits if fit.restored == fewest]
    if not any(fit.variable.is_complex or Axis("reim") in fit.axes for fit in best):
        best += [fit for fit in fits if fit.variable.is_complex]
    if len(best) > 1:
        names = {fit.variable.name for fit in best}
        choices = format_variables([option for option in options if option.name in names])
        raise InputError(f"several variables fit {wanted}; choose with --variable: {choices}")
    saved = best[0].as_saved
    if layout is not None and (reason := objection(layout, saved, contents)):
        raise InputError(f"{saved.label} has shape {saved.shape}, but {reason}")
    return best[0]


def _advice(variable: Variable, lead: str = "; ") -> str:
    orders = ", or ".join(map(str, likely_orders(variable)))
    return f"{lead}the likely order is --axes {orders}" if orders else ""


def _ask_for_axes(options: list[Variable]) -> str:
    largest = max(options, key=lambda one: (bool(likely_orders(one)), math.prod(one.shape)))
    others = [option for option in options if option is not largest]
    return (
        f"say which axis is which with --axes or --layout: {largest.label} has shape "
        f"{largest.shape}{_advice(largest, ', and ')}"
        + (f". The file also has {format_variables(others)}" if others else "")
    )


def _fitted(variable: Variable, request: Request) -> Fit | str:
    """The variable with its axes, or why it cannot have them."""
    if request.layout is None:
        orders = [_cells_first(variable, parse(request.axes or ""))]
    else:
        orders = [parse(order) for order in layout_orders(request.layout, variable)]
    reasons = {}
    for order in orders:
        if variable.cells and order[0].role in ("rx", "tx"):
            return "its cells come first, so the axes must start with what the cells count"
        saved = variable.shaped_like(_first_cell(variable, order, request))
        # One transmit antenna leaves nothing to precode, so a missing tx axis is a miscount.
        dropped = [axis.role for axis in order[len(saved.shape) :]]
        padded = saved if "tx" in dropped else saved.padded(len(order))
        reason = misfit(padded.shape, order, saved.is_complex)
        if reason is None:
            # One station is just the transmitter.
            sizes = zip(order, padded.shape, strict=True)
            named = (Axis("_") if axis == Axis("station") and n == 1 else axis for axis, n in sizes)
            return Fit(padded, tuple(named), saved)
        reasons[len(order)] = reason
    return reasons.get(len(variable.shape), reasons[len(orders[0])])


def _first_cell(variable: Variable, axes: Axes, request: Request) -> list[int]:
    """The index of the first chosen cell, since only the chosen ones need one shape."""
    index = []
    for (role, pick), size in zip(axes, variable.shape[: variable.cells], strict=False):
        some = None
        # A selection is refused later, once this variable has proved to be the right one.
        with suppress(InputError):
            some = parse_indices(role, request.selections.get(role), size)
        index.append((pick or 0) if some is None else int(some.min()))
    return index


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
