"""The axis orders of other tools, and the orders that an unknown shape suggests."""

import re
from itertools import product

from pdd.files import ArrayFile, Variable
from pdd.inputs import unknown_name

_SIONNA_RT = "user,rx,_,tx,_=0,subcarrier"

LAYOUTS = {
    "sionna": (f"drop,{_SIONNA_RT}",),
    "sionna-rt": (_SIONNA_RT, f"reim,{_SIONNA_RT}", f"drop,{_SIONNA_RT}"),
    "deepmimo": ("user,rx,tx,subcarrier",),
    "quadriga": ("rx,tx,subcarrier,drop",),
    "matlab-5g": ("subcarrier,_=0,rx,tx",),
}
"""Each tool's orders; the first that fits is taken. `_=0` is the first time step or symbol."""

_NUMPY_ORDERS = (
    "tx", "user,tx", "rx,tx", "tx,user", "user,rx,tx", "drop,user,tx", "rx,tx,user",
    "drop,user,rx,tx", "user,rx,tx,subcarrier", "rx,tx,user,drop",
    "drop,subcarrier,user,rx,tx", "drop,user,rx,tx,subcarrier",
)  # fmt: skip
_MATLAB_ORDERS = ("rx,tx,user", "rx,tx,drop", "rx,tx,user,drop", "rx,tx,subcarrier,user")
_NAMED_AS_CHANNELS = re.compile(r"h|channel", re.I)
_NAMED_AS_PATHS = re.compile(r"pos|loc|angle|aoa|aod|doa|dod|delay|toa|tau|power|phase", re.I)
_DELAYS_BESIDE = {"a": "tau", "coeff": "delay"}
"""Sionna's and QuaDRiGa's names for the gains of paths, and for their delays."""


def layout_orders(layout: str, variable: Variable) -> tuple[str, ...]:
    """The axes that a tool's array can have. Cells around such an array count users."""
    if not isinstance(layout, str) or layout not in LAYOUTS:
        raise unknown_name("layout", layout, LAYOUTS)
    orders = LAYOUTS[layout]
    if variable.cells and "user" not in orders[0]:
        return tuple(f"user,{'_=0,' * (variable.cells - 1)}{order}" for order in orders)
    if variable.cells == 2 and layout == "deepmimo":  # dataset{base station}.user{k}.channel
        return (f"_,{orders[0]}",)
    return orders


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
    if variable.cells > 1 and "user" not in order:
        return (
            "its cells count (user, base station), and a layout takes one base station: "
            f"pick it with --axes user,_=0,{order}"
        )
    # Only later versions of DeepMIMO have an rx axis, and they save LoS_status too.
    later = f"{stem}{dot}LoS_status" in names
    two_axes = len(variable.shape) - max(variable.cells, 1) == 2
    if layout == "deepmimo" and two_axes and variable.shape[-2] > 1 and not later:
        users = "_," * (variable.cells == 2) + "user"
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


def likely_axes(variable: Variable) -> list[str]:
    """Common orders that suit the shape, the likeliest first. They are only ever suggested."""
    shape, whole = variable.shape, [""] * len(variable.shape)
    if not variable.is_complex and 2 in shape and len(shape) > 2:
        whole[-1 if shape[-1] == 2 else shape.index(2)] = "reim"
    leaf = variable.name.rpartition(".")[2]
    # Real arrays are positions, angles or delays. But MATLAB saves a blocked user as real zeros.
    in_two_parts = "reim" in whole and not variable.cells and not _NAMED_AS_PATHS.search(leaf)
    if not (variable.is_complex or in_two_parts or _NAMED_AS_CHANNELS.fullmatch(leaf)):
        return []
    squeezed = ["_" if size == 1 else name for size, name in zip(shape, whole, strict=True)]
    orders = (_MATLAB_ORDERS if variable.matlab else ()) + _NUMPY_ORDERS
    servable: list[str] = []
    crowded: list[str] = []
    for names, order in product((whole, squeezed), orders):
        roles = order.split(",")
        if len(roles) != names.count("") or (variable.cells and roles[0] not in ("drop", "user")):
            continue
        axes = [name or roles.pop(0) for name in names]
        size = {"rx": 1, "user": 1} | dict(zip(axes, shape, strict=True))
        if size["tx"] >= max(size["rx"], 2):
            (servable if size["user"] <= size["tx"] else crowded).append(",".join(axes))
    return list(dict.fromkeys(servable or crowded))[:3]
