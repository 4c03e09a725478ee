"""How a function becomes a cached kernel."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core import event

from pdd import Array, ComplexArray

F = TypeVar("F", bound=Callable[..., Any])

_COMPLEX = np.dtype(np.complex128)
# Fused multiply-adds only. With reordered sums, a kernel's results would differ between the run
# that compiles it and those that load it from the cache.
_OPTIONS = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if there is a writable place for it."""
    try:
        return cast(F, numba.jit(nopython=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.jit(nopython=True, **_OPTIONS)(function))


def routine(function: F) -> F:
    """A function that only kernels call. Having no entry from Python, it compiles sooner."""
    return cast(F, numba.extending.register_jitable(**_OPTIONS)(function))


def dense(values: Array) -> ComplexArray:
    """The one array layout that kernels are compiled for."""
    return np.ascontiguousarray(values, _COMPLEX)


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("pdd_"):
            self.told = True
            logging.getLogger("pdd").info(
                "Compiling kernels for this machine, which takes some seconds. "
                "Later runs load them from the cache."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
