"""Double precision for a user's functions in `jax.numpy`, which alone would round to single."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any


def in_double_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with JAX's 64-bit types on, for its own thread and duration only.

    Unless someone has imported JAX, it is the function itself.
    """
    if (jax := sys.modules.get("jax")) is None:
        return function
    enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        with enable_x64(True):
            return function(*args, **kwargs)

    return call
