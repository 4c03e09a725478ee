"""Kernels through numba's public interface alone. They take longer to compile and to call."""

import pickle
from collections.abc import Callable, Sequence
from functools import wraps
from types import FunctionType
from typing import Any

import numba
from numba.extending import overload

from pdd_blocks.kernels.cache import KernelCache
from pdd_blocks.kernels.fingerprint import fingerprint

Convert = Callable[[Sequence[Any]], Sequence[Any]]

# Fused multiply-adds only. With reordered sums, a kernel's results would differ between the run
# that compiles it and those that load it from the cache.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}


def kernel(function: Any, convert: Convert | None = None, *, nogil: bool = False) -> Any:
    compiled, options = None, OPTIONS | {"nogil": nogil}

    @wraps(function)
    def call(*given: Any) -> Any:
        nonlocal compiled
        fitting = convert(given) if convert else given
        # Only now are all of its callees defined, which the fingerprint covers.
        compiled = compiled or _cached(function, options)
        try:
            return compiled(*fitting)
        except (OSError, EOFError, pickle.UnpicklingError) as error:  # No kernel raises these.
            KernelCache.warn(error)
            compiled = numba.njit(**options)(function)
            return compiled(*fitting)

    overload(call, jit_options=OPTIONS, strict=False)(lambda *_: function)
    return call


def routine(function: Any, *, leaf: bool = False) -> Any:
    return numba.njit(**OPTIONS)(function)


def _cached(function: Any, options: dict[str, Any]) -> Any:
    """Numba watches only the kernel's own file, so a copy's name says what else went into it."""
    named = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    named.__qualname__ = f"{function.__qualname__}_{fingerprint(function).hex()[:16]}"
    try:
        return numba.njit(cache=True, **options)(named)
    except (RuntimeError, OSError) as error:
        KernelCache.warn(error)
        return numba.njit(**options)(function)
