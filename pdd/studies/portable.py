"""Sending a function to workers together with its author's own modules."""

import io
import pickle
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from functools import cache, cached_property, lru_cache
from types import ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

_MOST_KEPT = 32  # More functions than a study has; a worker that outlives studies drops old ones.
_CACHED = type(cache(int))


class Portable:
    """A function that pickles by value, so a worker needs no copy of it and runs no older one."""

    def __init__(self, function: Callable[..., Any], modules: Collection[ModuleType]) -> None:
        self._function, self._modules = function, modules

    def __call__(self, **arguments: Any) -> Any:
        return self._function(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        # A module that holds a lock or an open file cannot travel, but workers may import it.
        with suppress(TypeError, pickle.PicklingError), ExitStack() as cleanup:
            for module in self._modules:
                if module.__name__ not in cloudpickle.cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
            return _dumps(self._function)
        return _dumps(self._function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A cached function would travel by name, which a worker cannot find in a script."""
        if isinstance(value, _CACHED):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _dumps(function: Callable[..., Any]) -> bytes:
    _Pickler(packed := io.BytesIO()).dump(function)
    return packed.getvalue()


@lru_cache(_MOST_KEPT)
def _unpacked(packed: bytes) -> Any:
    """Once for each worker, so that what the function compiles or caches serves all its runs."""
    return pickle.loads(packed)
