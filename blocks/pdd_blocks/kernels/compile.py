"""How a function becomes a cached kernel."""

import gc
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from pdd import Array, ComplexArray
from pdd_blocks.kernels.cache import KernelCache
from pdd_blocks.kernels.fingerprint import file_digest, with_source

F = TypeVar("F", bound=Callable[..., Any])

_COMPLEX = np.dtype(np.complex128)
# Fused multiply-adds only. With reordered sums, a kernel's results would differ between the run
# that compiles it and those that load it from the cache.
_OPTIONS = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_THIS_FILE = file_digest(__file__)


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if there is a writable place for it."""
    compiled = numba.jit(nopython=True, **_OPTIONS)(with_source(function))
    compiled._cache = KernelCache(function, _THIS_FILE)
    return cast(F, compiled)


def routine(function: F) -> F:
    """A function that only kernels may call. Having no entry from Python, it compiles sooner."""
    jit = numba.jit(nopython=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(F, jit(with_source(function)))


def leaf(function: F) -> F:
    """A routine that neither makes nor returns an array, and so need not count references."""
    jit = numba.jit(nopython=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)
    return cast(F, jit(with_source(function)))


def dense(values: Array) -> ComplexArray:
    """The one array layout that kernels are compiled for."""
    return np.ascontiguousarray(values, _COMPLEX)


class _Compilations(event.Listener):  # type: ignore[misc]
    """Says once why the first run waits, and pauses garbage collection, a tenth of that wait."""

    told = collecting = False
    outermost: object = None

    def on_start(self, started: Any) -> None:
        cache = getattr(started.data["dispatcher"], "_cache", None)
        if not isinstance(cache, KernelCache) or self.outermost is not None:
            return
        self.outermost, self.collecting = started.data, gc.isenabled()
        gc.disable()
        if not self.told:
            _Compilations.told = True
            promise = " Later runs load them from the cache." if cache.cache_path else ""
            logging.getLogger("pdd").info(
                "Compiling kernels for this machine, which takes some seconds.%s", promise
            )

    def on_end(self, ended: Any) -> None:
        if ended.data is self.outermost:
            self.outermost = None
            if self.collecting:
                gc.enable()


event.register("numba:compile", _Compilations())
