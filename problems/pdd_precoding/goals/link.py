"""What goals and limits see of a design."""

from collections.abc import Callable
from typing import Any, NamedTuple

from attrs import frozen

from pdd import Array, Penalty


@frozen(eq=False)
class Link:
    """A design as a goal sees it, in the caller's units. Use `autograd.numpy` on it.

    Attributes:
        rates: in bit/s/Hz, one a user.
        x: the precoder, (tx, all streams). Wideband links add a leading subcarrier axis.
        power: what is spent, for one subcarrier.
    """

    rates: Any
    x: Any
    power: Any


class Metrics(NamedTuple):
    """The same in the system's units, with the logarithm of the budget's share that is spent.

    `x` always has a subcarrier axis, or is None where it is not known. `level` is max-min's.
    A user's function smooths the kinks that have a dual in the `penalty`.
    """

    rates: Array
    x: Any
    log_power: float
    level: float = 0.0
    penalty: Penalty | None = None


Slopes = dict[str, Any]
"""Gradients, by the field of `Metrics`."""

Term = Callable[[Metrics], tuple[Any, Callable[[Any], Slopes]]]
"""Gives its values, and the map from weights on those to the gradients."""
