"""How a function becomes a cached kernel."""

import inspect
import logging
from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from pdd import Array, ComplexArray
from pdd_blocks.kernels import public
from pdd_blocks.kernels.fingerprint import with_source

F = TypeVar("F", bound=Callable[..., Any])

_COMPLEX = np.dtype(np.complex128)


def _choose_compiler() -> ModuleType:
    try:
        from pdd_blocks.kernels import internals
    except Exception as error:
        logging.getLogger("pdd").info(
            "With numba %s, kernels compile more slowly, through its public interface: %s.",
            numba.__version__,
            error,
        )
        return public
    return internals


_COMPILER = _choose_compiler()


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if there is a writable place for it."""
    return cast(F, _COMPILER.kernel(with_source(function)))


def lenient_kernel(function: F) -> F:
    """A kernel that converts what it is given for a `ComplexArray` or a `float`, if it has to.

    Arguments that fit cost nothing. One that it writes to must fit, or a copy is written to.
    """

    @cache
    def converters() -> list[Callable[[Any], Any]]:
        known: dict[Any, Any] = {ComplexArray: dense, float: float}
        parameters = inspect.signature(function, eval_str=True).parameters.values()
        return [known.get(one.annotation, lambda value: value) for one in parameters]

    def fitting(given: Sequence[Any]) -> list[Any]:
        return [convert(one) for convert, one in zip(converters(), given, strict=True)]

    return cast(F, _COMPILER.kernel(with_source(function), fitting))


def threaded_kernel(function: F) -> F:
    """A kernel that lets other threads run meanwhile."""
    return cast(F, _COMPILER.kernel(with_source(function), nogil=True))


def routine(function: F) -> F:
    """A function that only kernels may call. Having no entry from Python, it compiles sooner."""
    return cast(F, _COMPILER.routine(with_source(function)))


def leaf(function: F) -> F:
    """A routine of loops that neither makes nor returns an array, and so counts no references."""
    return cast(F, _COMPILER.routine(with_source(function), leaf=True))


def dense(values: Array) -> ComplexArray:
    """The one array layout that kernels are compiled for."""
    return np.ascontiguousarray(values, _COMPLEX)
