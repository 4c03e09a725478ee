"""The safeguard that turns a step on a model into a block that never goes uphill."""

from collections.abc import Callable

from pdd import Array

_HALVINGS = 40


def backtrack(
    cost: Callable[[Array], float], here: Array, trial: Callable[[float], Array]
) -> Array:
    """Halve a step until it does not go uphill.

    Args:
        cost: the function that must not rise.
        here: the current point.
        trial: gives the point at a share of the full step.

    Returns:
        The first of trial(1), trial(1/2), trial(1/4), ... that costs no more than `here`, or else
        `here` itself.

    Example:
        >>> from pdd_blocks import backtrack
        >>> backtrack(lambda x: x**2, 1.0, lambda share: 1.0 - 6 * share)
        -0.5
    """
    limit = cost(here)
    for halvings in range(_HALVINGS):
        there = trial(0.5**halvings)
        if cost(there) <= limit:
            return there
    return here
