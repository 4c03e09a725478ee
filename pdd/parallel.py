"""Working in parallel: one thread in the numerical libraries, and the same plugins in workers."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any, TypeVar

from pdd.plugins.registry import Changes, registry

__all__ = ["one_thread", "with_plugins"]

T = TypeVar("T")


class _Limits:
    """A limit that holds for the whole process is lifted by the last caller to leave."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._shared: list[tuple[Any, int]] = []
        self._process_wide: dict[str, bool] = {}

    @contextmanager
    def one_thread(self, pools: Any = None) -> Iterator[None]:
        """Limit BLAS, or the libraries of a `ThreadpoolController`, and restore them afterwards."""
        pools = pools or _thread_pools("scipy.linalg" in sys.modules)
        own: list[tuple[Any, int]] = []
        # threadpoolctl lets one thread at a time set limits, until it leaves such an empty block.
        turn = pools.select(filepath=[]).limit
        try:
            with self._lock, turn():
                self._callers += 1
                for library in pools.lib_controllers:
                    if (count := library.get_num_threads()) != 1:
                        library.set_num_threads(1)
                        if library.get_num_threads() == 1:
                            kept = self._shared if self._is_shared(library) else own
                            kept.append((library, count))
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    own, self._shared = own + self._shared, []
                with turn() if own else nullcontext():
                    for library, count in own:
                        library.set_num_threads(count)

    def _is_shared(self, library: Any) -> bool:
        """Whether other threads see the limit just set. With OpenMP, each has its own."""

        def look() -> None:
            self._process_wide[library.filepath] = library.get_num_threads() == 1

        if library.filepath not in self._process_wide:
            other = threading.Thread(target=look)
            other.start()
            other.join()
        return self._process_wide[library.filepath]


@cache
def _thread_pools(with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, so look again once it has been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


one_thread = _Limits().one_thread


def with_plugins(function: Callable[..., T]) -> Callable[..., T]:
    """The function for another process, which first takes on the plugins that this one has now."""
    return partial(_following, registry().changes(), function)


def _following(plugins: Changes, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
    registry().follow(plugins)
    return function(*args, **kwargs)
