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
            raise InputError("Convex needs cvxpy: pip install cvxpy")
        if not callable(self.model):
            raise InputError(f"model={self.model!r}: must be a function that gives a cvxpy.Problem")
        _require_dict("data", self.data, callable, "a dict of functions")
        _require_dict("below_zero", self.below_zero, callable, "a dict of functions")
        _require_dict("attributes", self.attributes, _is_dict, "a dict of dicts")
        _require_dict("options", self.options, lambda _: True, "a dict")


def _is_dict(given: object) -> bool:
    return isinstance(given, Mapping)


def _require_dict(name: str, given: Any, fits: Callable[[Any], bool], words: str) -> None:
    if not (_is_dict(given) and all(map(fits, given.values()))):
        raise InputError(f"{name}={given!r}: must be {words}, by name")
