"""How a function becomes a cached kernel."""

import gc
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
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
    """A function that only kernels may call. Having no entry from Python, it compiles sooner."""
    return cast(F, numba.jit(nopython=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def dense(values: Array) -> ComplexArray:
    """The one array layout that kernels are compiled for."""
    return np.ascontiguousarray(values, _COMPLEX)


class _Compilations(event.Listener):  # type: ignore[misc]
    """Says once why the first run waits, and pauses garbage collection, a tenth of that wait."""

    told = collecting = False
    outermost: object = None

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not (module or "").startswith("pdd_") or self.outermost is not None:
            return
        self.outermost, self.collecting = started.data, gc.isenabled()
        gc.disable()
        if not self.told:
            self.told = True
            logging.getLogger("pdd").info(
                "Compiling kernels for this machine, which takes some seconds. "
                "Later runs load them from the cache."
            )

    def on_end(self, ended: Any) -> None:
        if ended.data is self.outermost:
            self.outermost = None
            if self.collecting:
                gc.enable()


event.register("numba:compile", _Compilations())
