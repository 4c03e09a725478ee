"""All that rests on numba's private names: a faster first run, a safer cache and cheaper calls.

A change in these names can abort the process, which nothing could catch. So importing this file
fails unless numba has every one of them and, if it is newer than those tested, passes a trial.
"""

import gc
import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from operator import is_not
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from pdd_blocks.kernels import trial
from pdd_blocks.kernels.cache import KernelCache
from pdd_blocks.kernels.fingerprint import file_digest
from pdd_blocks.kernels.public import OPTIONS, Convert

_NEWEST_TESTED = (0, 68)

_OPTIONS = OPTIONS | {"nopython": True, "no_cfunc_wrapper": True}
_COMPILER = file_digest(__file__) + repr(OPTIONS).encode()


def kernel(function: Any, convert: Convert | None = None, *, nogil: bool = False) -> Any:
    compiled = _Kernel(function, targetoptions=_OPTIONS | {"nogil": nogil})
    compiled._cache, compiled.convert = _Cache(function), convert
    return compiled


def routine(function: Any, *, leaf: bool = False) -> Any:
    """It becomes machine code only as a part of the kernels that call it.

    Left to itself, numba optimises and assembles every function, and again within each caller.
    """
    own = (
        {"pipeline_class": _LeafCompiler, "_nrt": False} if leaf else {"pipeline_class": _Compiler}
    )
    return numba.jit(no_cpython_wrapper=True, **_OPTIONS, **own)(function)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    convert: Convert | None = None

    @cached_property
    def _numba_type_(self) -> Any:
        """To other kernels it is a routine."""
        self._routine = routine(self.py_func)
        return self._routine._numba_type_

    def _compile_for_args(self, *given: Any) -> Callable[..., Any]:
        """Numba asks this for a function to call, when no compiled one takes these types."""
        fitting = self.convert(given) if self.convert else given
        # Typing is slow, so it is left to the dispatcher unless nothing needed converting.
        compiled = self if any(map(is_not, fitting, given)) else super()._compile_for_args(*given)
        return lambda *_: compiled(*fitting)


class _RoutineCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The kernel will."""

    def _finalize_final_module(self) -> None:
        """Keep a copy for callers, and tell the assembler that the functions are elsewhere."""
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _LeafCode(_RoutineCode):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.name in function.name and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optsize")
        super().add_ir_module(module)


class _Compiler(Compiler):  # type: ignore[misc]
    """For a function that callers may copy into themselves."""

    code = _RoutineCode

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.code(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


class _LeafCompiler(_Compiler):
    """For one that they call, and whose loops stay as written: neither unrolled nor vectorised."""

    code = _LeafCode


class _Cache(NullCache):  # type: ignore[misc]
    """What a dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @cached_property
    def _place(self) -> Any:
        """Numba's choice among NUMBA_CACHE_DIR, `__pycache__` and the user's cache, or None."""
        try:
            return CompileResultCacheImpl(self._function)
        except Exception:
            return None

    @property
    def cache_path(self) -> str | None:
        with suppress(Exception):
            return str(self._place.locator.get_cache_path())
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Not `context.refresh()`, which imports all that numba can compile, and SciPy with it.
        rtsys.initialize(context)
        with suppress(Exception):
            if code := self._entry(signature, context.codegen()).load():
                return self._place.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            entry = self._entry(signature, compiled.codegen)
            if self._place.check_cachable(compiled):
                entry.save(dumps(self._place.reduce(compiled)))
        except Exception as error:
            KernelCache.warn(error)

    def _entry(self, signature: Any, codegen: Any) -> KernelCache:
        if self.cache_path is None:
            raise OSError("there is nowhere to write")
        # Environments with other versions can share one checkout.
        versions = sys.implementation.cache_tag, numba.__version__
        name = self._place.filename_base.rpartition("-")[0]  # without numba's line number
        target = repr((signature, codegen.magic_tuple(), versions))
        return KernelCache(Path(self.cache_path), name, target, self._function, _COMPILER)


class _Compilations(event.Listener):  # type: ignore[misc]
    """Says once why the first run waits, and pauses garbage collection, a tenth of that wait."""

    told = collecting = False
    outermost: object = None

    def on_start(self, started: Any) -> None:
        cache = getattr(started.data["dispatcher"], "_cache", None)
        if not isinstance(cache, _Cache) or self.outermost is not None:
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


def _require_fitting_numba() -> None:
    codegen = cpu_target.target_context.codegen()
    dispatcher = CPUDispatcher(lambda: None, targetoptions={"nopython": True})
    for owner, names in (
        (codegen, "_data_layout magic_tuple"),
        (
            JITCodeLibrary(codegen, "probe"),
            "_codegen _final_module _shared_module _optimize_functions _optimize_final_module "
            "_finalize_final_module add_ir_module",
        ),
        (Compiler, "compile_extra"),
        (CPUTargetOptions, "_nrt no_cfunc_wrapper no_cpython_wrapper"),
        (dispatcher, "_cache _compile_for_args _numba_type_"),
        (NullCache, "cache_path load_overload save_overload"),
        (CompileResultCacheImpl, "check_cachable filename_base locator rebuild reduce"),
        (rtsys, "initialize"),
    ):
        for name in names.split():
            getattr(owner, name)
    is_newer = tuple(map(int, numba.__version__.split(".")[:2])) > _NEWEST_TESTED
    if is_newer and not trial.passes(_Cache(kernel).cache_path, _COMPILER):
        raise ImportError("a trial of its private names failed")


_require_fitting_numba()
event.register("numba:compile", _Compilations())
