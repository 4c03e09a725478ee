"""How a function becomes a cached kernel."""

import gc
import inspect
import logging
from collections.abc import Callable
from functools import cached_property
from operator import is_not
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
    return cast(F, _Kernel.of(function))


def lenient_kernel(function: F) -> F:
    """A kernel that converts what it is given for a `ComplexArray` or a `float`, if it has to.

    Arguments that fit cost nothing. One that it writes to must fit, or a copy is written to.
    """
    return cast(F, _LenientKernel.of(function))


def threaded_kernel(function: F) -> F:
    """A kernel that lets other threads run meanwhile."""
    return cast(F, _Kernel.of(function, nogil=True))


def routine(function: F) -> F:
    """A function that only kernels may call. Having no entry from Python, it compiles sooner."""
    return cast(F, _inside(with_source(function), pipeline_class=linking.RoutineCompiler))


def leaf(function: F) -> F:
    """A routine of loops that neither makes nor returns an array, and so counts no references."""
    return cast(F, _inside(with_source(function), pipeline_class=linking.LeafCompiler, _nrt=False))


def _inside(function: Any, **options: Any) -> Any:
    return numba.jit(nopython=True, no_cpython_wrapper=True, **_OPTIONS, **options)(function)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    @classmethod
    def of(cls, function: Any, **options: Any) -> "_Kernel":
        options |= {"nopython": True, **_OPTIONS}
        compiled = cls(with_source(function), targetoptions=options)
        compiled._cache = KernelCache(function, _COMPILER)
        return compiled

    @cached_property
    def _numba_type_(self) -> Any:
        """To other kernels it is a routine."""
        self._routine = _inside(self.py_func, pipeline_class=linking.RoutineCompiler)
        return self._routine._numba_type_


class _LenientKernel(_Kernel):
    def _compile_for_args(self, *given: Any) -> Any:
        """Numba asks this for a function to call, when no compiled one takes these types."""
        fitting = [convert(one) for convert, one in zip(self._converters, given, strict=True)]
        # Typing is slow, so it is left to the dispatcher unless nothing needed converting.
        compiled = self if any(map(is_not, fitting, given)) else super()._compile_for_args(*given)
        return lambda *_: compiled(*fitting)

    @cached_property
    def _converters(self) -> list[Callable[[Any], Any]]:
        known: dict[Any, Any] = {ComplexArray: dense, float: float}
        parameters = inspect.signature(self.py_func, eval_str=True).parameters.values()
        return [known.get(one.annotation, lambda value: value) for one in parameters]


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
