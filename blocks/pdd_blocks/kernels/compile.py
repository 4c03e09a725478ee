"""How a function becomes a cached kernel."""

import gc
import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import CPUDispatcher

from pdd import Array, ComplexArray
from pdd_blocks.kernels import linking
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
_COMPILER = file_digest(__file__) + file_digest(linking.__file__)


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if there is a writable place for it."""
    compiled = _Kernel(with_source(function), targetoptions={"nopython": True, **_OPTIONS})
    compiled._cache = KernelCache(function, _COMPILER)
    return cast(F, compiled)


def routine(function: F) -> F:
    """A function that only kernels may call. Having no entry from Python, it compiles sooner."""
    return cast(F, _inside(with_source(function), pipeline_class=linking.RoutineCompiler))


def leaf(function: F) -> F:
    """A routine of loops that neither makes nor returns an array, and so counts no references."""
    return cast(F, _inside(with_source(function), pipeline_class=linking.LeafCompiler, _nrt=False))


def _inside(function: Any, **options: Any) -> Any:
    return numba.jit(nopython=True, no_cpython_wrapper=True, **_OPTIONS, **options)(function)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    @cached_property
    def _numba_type_(self) -> Any:
        """To other kernels it is a routine."""
        self._routine = _inside(self.py_func, pipeline_class=linking.RoutineCompiler)
        return self._routine._numba_type_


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
