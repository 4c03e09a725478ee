"""The axis orders of other tools."""

from pdd.files import ArrayFile, Variable
from pdd.inputs import unknown_name

_SIONNA_RT = "user,rx,station,tx,_=0,subcarrier"

LAYOUTS = {
    "sionna": (f"drop,{_SIONNA_RT}",),
    "sionna-rt": (_SIONNA_RT, f"reim,{_SIONNA_RT}", f"drop,{_SIONNA_RT}"),
    "deepmimo": ("user,rx,tx,subcarrier", "station,user,rx,tx,subcarrier"),
    "quadriga": ("rx,tx,subcarrier,drop",),
    "matlab-5g": ("subcarrier,_=0,rx,tx",),
}
"""Each tool's orders; the first that fits is taken. `_=0` is the first time step or symbol."""

_DELAYS_BESIDE = {"a": "tau", "coeff": "delay"}
"""Sionna's and QuaDRiGa's names for the gains of paths, and for their delays."""


def layout_orders(layout: str, variable: Variable) -> tuple[str, ...]:
    """The axes that a tool's array can have. Cells around a user's array count (user, station)."""
    if not isinstance(layout, str) or layout not in LAYOUTS:
        raise unknown_name("layout", layout, LAYOUTS)
    orders = LAYOUTS[layout]
    if variable.cells and "user" not in orders[0]:
        return tuple(_in_cells(order, variable.cells) for order in orders)
    if variable.cells == 2 and layout == "deepmimo":  # dataset{station}.user{k}.channel
        return orders[1:]
    return orders


def _in_cells(order: str, cells: int) -> str:
    return "user," + "_=0," * (cells - 2) + "station," * (cells > 1) + order


def objection(layout: str, variable: Variable, contents: ArrayFile) -> str | None:
    """Why the layout would misread an array that it fits, worded to follow "but"."""
    stem, dot, leaf = variable.name.rpartition(".")
    names = {found.name for found in contents.variables}
    if leaf in _DELAYS_BESIDE and stem + dot + _DELAYS_BESIDE[leaf] in names:
        return (
            f"beside {_DELAYS_BESIDE[leaf]} it holds the gains of paths: "
            "convert this impulse response to a frequency response first"
        )
    order = LAYOUTS[layout][0]
    if variable.cells > 2 and "user" not in order:
        return (
            f"its cells have {variable.cells} axes, and a layout knows only (user, station): "
            f"name them, as in --axes {_in_cells(order, variable.cells)}"
        )
    # Only later versions of DeepMIMO have an rx axis, and they save LoS_status too.
    later = f"{stem}{dot}LoS_status" in names
    two_axes = len(variable.shape) - max(variable.cells, 1) == 2
    if layout == "deepmimo" and two_axes and variable.shape[-2] > 1 and not later:
        users = "station," * (variable.cells == 2) + "user"
        return (
            f"a user's matrix has two axes: give --axes {users},tx,subcarrier for the first "
            f"DeepMIMO, which had no rx axis, or --axes {users},rx,tx for one subcarrier"
        )
    return None


def doubt(layout: str | None, variable: Variable) -> str | None:
    """A warning for an array that suits the layout, but suits something else better."""
    if layout in ("sionna", "sionna-rt") and variable.shape[-2] > 1 == variable.shape[-1]:
        return (
            f"with {variable.shape[-2]} time steps and one subcarrier, this looks like an impulse "
            "response, of which only the first path was read: save the frequency response"
        )
    return None
