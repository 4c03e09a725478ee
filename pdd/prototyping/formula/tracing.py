"""Derivatives from autograd. Importing this module loads it."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import make_vjp
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import isbox

from pdd.arrays import Array

# Complex formulas are full of these, and autograd's arrays have them only as functions.
for _name, _member in {
    "conj": anp.conj,
    "conjugate": anp.conj,
    "dot": anp.dot,
    "real": property(anp.real),
    "imag": property(anp.imag),
}.items():
    if not hasattr(ArrayBox, _name):
        setattr(ArrayBox, _name, _member)


def joined(output: Any) -> Any:
    """A function's output as one array. The parts of a list are laid end to end."""
    if isinstance(output, np.ndarray) and output.dtype == object:
        return anp.reshape(joined(list(output.flat)), output.shape)
    if not isinstance(output, list | tuple):
        return output
    if all(getattr(part, "shape", None) == () for part in output):
        return anp.array(list(output))
    return anp.concatenate([anp.ravel(joined(part)) for part in output])


def traced(
    function: Callable[..., Any], arguments: dict[str, Any]
) -> tuple[Array, Callable[[Array], dict[str, Array]]]:
    """The function's value, and the map from `weights` to the gradient of Re<weights, value>."""
    names, values = list(arguments), tuple(arguments.values())
    single = len(names) == 1

    def call(boxed: Any) -> Any:
        boxes = [boxed] if single else list(boxed)
        output = joined(function(**dict(zip(names, boxes, strict=True))))
        # autograd warns about a constant, which is a fine objective for a feasibility problem.
        return output if isbox(output) else output + 0 * anp.real(anp.sum(boxes[0]))

    pull, value = make_vjp(call, values[0] if single else values)

    def gradient(weights: Array) -> dict[str, Array]:
        # autograd's derivative is the conjugate of the direction of steepest ascent.
        parts = pull(np.conj(weights).astype(np.result_type(value)).reshape(np.shape(value)))
        return dict(zip(names, map(np.conj, [parts] if single else parts), strict=True))

    return np.asarray(value), gradient
