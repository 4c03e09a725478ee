"""The axis orders of other tools, and the orders that an unknown shape suggests."""

from itertools import product

from pdd.errors import unknown_name
from pdd.files import Variable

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
    shape, whole = variable.shape, [""] * len(variable.shape)
    if not variable.is_complex and 2 in shape and len(shape) > 2:
        whole[-1 if shape[-1] == 2 else shape.index(2)] = "reim"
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
