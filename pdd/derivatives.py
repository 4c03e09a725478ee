"""Derivatives of a user's function, for problems that accept one. Importing it loads autograd."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdd.arrays import Array
from pdd.prototyping.formula.formula import summed
from pdd.prototyping.formula.recording import record
from pdd.prototyping.formula.tape import Tape

__all__ = ["traced"]


def traced(
    function: Callable[..., Any], arguments: dict[str, Any]
) -> tuple[Array, Callable[[Array], dict[str, Array]]]:
    """The function's value, and the map from `weights` to the gradient of Re<weights, value>."""
    arrays = {name: np.asarray(value) for name, value in arguments.items()}
    trace = Tape(record(function, arrays), "the function").run(arrays)

    def gradient(weights: Array) -> dict[str, Array]:
        return summed(arrays, [trace.vjp(np.reshape(weights, trace.value.shape))])

    return trace.value, gradient
