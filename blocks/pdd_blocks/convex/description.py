"""What the user says about a convex block, before it meets a problem."""

from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any

from attrs import field, frozen

from pdd import InputError


@frozen(eq=False)
class Description:
    """The arguments of `Convex`, which documents them."""

    model: Callable[..., Any]
    data: Mapping[str, Callable[[Any], Any]] = field(factory=dict, kw_only=True)
    below_zero: Mapping[str, Callable[..., Any]] = field(factory=dict, kw_only=True)
    attributes: Mapping[str, Mapping[str, Any]] = field(factory=dict, kw_only=True)
    solver: str = field(default="CLARABEL", kw_only=True)
    options: Mapping[str, Any] = field(factory=dict, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if find_spec("cvxpy") is None:
            raise InputError("Convex needs cvxpy: pip install 'pdd-opt[cvxpy]'")
        if not callable(self.model):
            raise InputError(f"model={self.model!r}: must be a function that gives a cvxpy.Problem")
        for name, given, kind, words in (
            ("data", self.data, Callable, "a dict of functions"),
            ("below_zero", self.below_zero, Callable, "a dict of functions"),
            ("attributes", self.attributes, Mapping, "a dict of dicts"),
            ("options", self.options, object, "a dict"),
        ):
            if not (
                isinstance(given, Mapping) and all(isinstance(x, kind) for x in given.values())
            ):  # type: ignore[arg-type]
                raise InputError(f"{name}={given!r}: must be {words}, by name")
