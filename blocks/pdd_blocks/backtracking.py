"""The safeguard that turns a step on a model into a block that never goes uphill."""

from collections.abc import Callable

from pdd import Array

_HALVINGS = 40


def backtrack(
    cost: Callable[[Array], float], here: Array, trial: Callable[[float], Array]
) -> Array:
    """The first of trial(1), trial(1/2), trial(1/4), ... that costs no more than `here`."""
    limit = cost(here)
    for halvings in range(_HALVINGS):
        there = trial(0.5**halvings)
        if cost(there) <= limit:
            return there
    return here
