"""Derivatives from JAX, in double precision whatever JAX's own setting is."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.prototyping.formula.recording import joined
from pdd.prototyping.precision import in_double_precision

_SHORT_FLOATS = {"float16", "bfloat16", "float32", "complex64"}


def _jax() -> Any:
    try:
        import jax
    except ImportError as error:
        raise InputError("derivatives from 'jax' need JAX: pip install jax") from error
    return jax


class Compiled:
    """A function in `jax.numpy` and its gradient, compiled for arguments like the `example`."""

    def __init__(self, label: str, function: Callable[..., Any], example: dict[str, Any]) -> None:
        jax = _jax()

        def value(arguments: dict[str, Any]) -> Any:
            return jax.numpy.asarray(joined(function(**arguments), jax.numpy))

        def weighed(arguments: dict[str, Any], weights: Any) -> Any:
            return jax.numpy.vdot(weights, value(arguments)).real

        _require_sound(label, partial(in_double_precision(jax.make_jaxpr(value)), example))
        self._value = in_double_precision(jax.jit(value))
        self._gradient = in_double_precision(jax.jit(jax.grad(weighed)))

    def __call__(self, /, **arguments: Any) -> Array:
        return np.array(self._value(arguments))

    def gradient(self, arguments: dict[str, Any], weights: Array) -> dict[str, Array]:
        """Of Re<weights, value>. JAX's own is the conjugate, as autograd's is."""
        parts = self._gradient(arguments, weights)
        return {name: np.conj(np.asarray(part)) for name, part in parts.items()}


def _require_sound(label: str, trace: Callable[[], Any]) -> None:
    try:
        program = trace()
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise InputError(
            f"JAX cannot trace {label} ({cause}). Write it with `jax.numpy`, without float(), "
            "assignment into arrays, or an `if` on a variable, for which there is `where`."
        ) from error
    if _has_short_floats(program.jaxpr):
        raise InputError(
            f"{label} uses single-precision numbers, which would spoil the answer. `jax.numpy` "
            "makes those outside a formula: keep your data in NumPy, as float64 or complex128."
        )


def _inner_programs(step: Any) -> list[Any]:
    """Those of a call, a loop or a branch. Older JAX has no public way to list them."""
    from jax.extend.core import ClosedJaxpr, Jaxpr

    groups = (one if isinstance(one, tuple) else (one,) for one in step.params.values())
    parts = (one.jaxpr if isinstance(one, ClosedJaxpr) else one for own in groups for one in own)
    return [one for one in parts if isinstance(one, Jaxpr)]


def _has_short_floats(program: Any) -> bool:
    """Whether the program has single-precision data, or rounds to single precision.

    JAX also turns booleans and small integers into such numbers, as in the mean of a mask, which is
    its own choice and does not depend on the variables.
    """
    from jax.extend.core import Literal

    def short(variable: Any) -> bool:
        return str(getattr(variable.aval, "dtype", "")) in _SHORT_FLOATS

    def long(variable: Any) -> bool:
        return str(getattr(variable.aval, "dtype", "")) in ("float64", "complex128")

    def inexact(variable: Any) -> bool:
        """Whole numbers, such as the length that a mean divides by, have no rounding error."""
        if not (isinstance(variable, Literal) and short(variable)):
            return False
        return bool(np.any(np.round(value := np.asarray(variable.val)) != value))

    return any(map(short, program.constvars)) or any(
        any(map(inexact, step.invars))
        or (any(map(short, step.outvars)) and any(map(long, step.invars)))
        or any(map(_has_short_floats, _inner_programs(step)))
        for step in program.eqns
    )
