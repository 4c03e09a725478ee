"""One large kernel call as several, in threads."""

import os
import threading
from collections.abc import Callable
from concurrent import futures
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

import numba

T = TypeVar("T")

# About two milliseconds of work. With much less, waking a thread costs what it gains.
_LEAST_ENTRIES = 600_000
_MOST_PARTS = 16


class Parts:
    """Even runs of `count` items that each read so many entries; one run, if that is little work.

    The runs depend on these sizes alone, so results do not depend on the number of threads.
    """

    def __init__(self, count: int, entries: int) -> None:
        worthwhile = max(count * entries // _LEAST_ENTRIES, 1)
        self._runs = _runs(count, min(worthwhile, count, _MOST_PARTS))

    def __len__(self) -> int:
        return len(self._runs)

    def map(self, work: Callable[[slice], T]) -> list[T]:
        """What `work` gives for each run, in order. It should call a `threaded_kernel`."""

        def done(share: slice) -> list[T]:
            return [work(run) for run in self._runs[share]]

        own, *others = _runs(len(self), min(_threads(), len(self)))
        waiting = [_started(partial(done, share)) for share in others]
        return done(own) + [result for finish in waiting for result in finish()]


def _started(task: Callable[[], T]) -> Callable[[], T]:
    """What waits for the task's result, or does the task itself if no thread can take it."""
    try:
        # Once the main thread has ended, pools take no work, and cannot even be imported.
        return _pool(os.getpid()).submit(task).result
    except RuntimeError:
        if threading.main_thread().is_alive():
            raise
        return task


def _runs(count: int, runs: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(n * count // runs for n in range(runs + 1))]


def _threads() -> int:
    """The cores of this process, or fewer if OpenMP's setting says so, as it does in workers."""
    cores: int = numba.config.NUMBA_NUM_THREADS
    # A list has a count for each level of nesting, the outermost first.
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, max(int(limit), 1)) if limit.isdecimal() else cores


@cache
def _pool(process: int) -> futures.Executor:
    """A forked process needs its own, since it does not inherit the threads."""
    return futures.ThreadPoolExecutor(_MOST_PARTS, "pdd")
