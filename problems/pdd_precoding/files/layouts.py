"""The axis orders of other tools, and the orders that an unknown shape suggests."""

from pdd.errors import unknown_name
from pdd_precoding.files.variables import COMPLEX, Variable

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


def layout_orders(layout: str, variable: Variable) -> tuple[str, ...]:
    """The axes that a tool's array can have. Cells around such an array count users."""
    if not isinstance(layout, str) or layout not in LAYOUTS:
        raise unknown_name("layout", layout, LAYOUTS)
    orders = LAYOUTS[layout]
    if variable.cells and "user" not in orders[0]:
        return tuple(f"user,{order}" for order in orders)
    if variable.cells == 2 and layout == "deepmimo":  # dataset{base station}.user{k}.channel
        return (f"_,{orders[0]}",)
    return orders


def likely_axes(variable: Variable) -> list[str]:
    """Common orders that suit the shape, the likeliest first. They are only ever suggested."""
    names = ["_" if size == 1 else "" for size in variable.shape]
    if variable.kind != COMPLEX and 2 in variable.shape and len(variable.shape) > 2:
        names[-1 if variable.shape[-1] == 2 else variable.shape.index(2)] = "reim"
    free = [axis for axis, name in enumerate(names) if not name]
    first = _MATLAB_ORDERS if variable.matlab and not variable.cells else ()
    suited, others = [], []
    for order in dict.fromkeys((*first, *_NUMPY_ORDERS)):
        roles = order.split(",")
        if len(roles) == len(free):
            size = {role: variable.shape[axis] for role, axis in zip(roles, free, strict=True)}
            axes = ",".join(name or roles.pop(0) for name in names)
            if size["tx"] >= max(size.get("rx", 1), size.get("user", 1)):
                suited.append(axes)
            elif size["tx"] >= size.get(
                "rx", 1
            ):  # Too many users to serve, but some may be chosen.
                others.append(axes)
    return (suited or others)[:3]
