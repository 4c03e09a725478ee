"""One thread in the numerical libraries, for callers that may be in several threads themselves."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Limits:
    """A limit that holds for the whole process is lifted by the last caller to leave."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._shared: list[tuple[Any, int]] = []
        self._process_wide: dict[str, bool] = {}

    @contextmanager
    def one_thread(self, pools: Any) -> Iterator[None]:
        """Limit the libraries of a `ThreadpoolController`, and restore them afterwards."""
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
            with self._lock, turn():
                self._callers -= 1
                if not self._callers:
                    own, self._shared = own + self._shared, []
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


one_thread = _Limits().one_thread
