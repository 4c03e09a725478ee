"""One large kernel call as several, in threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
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
        waiting = [_pool(os.getpid()).submit(done, share) for share in others]
        return done(own) + [result for future in waiting for result in future.result()]


def _runs(count: int, runs: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(n * count // runs for n in range(runs + 1))]


def _threads() -> int:
    """The cores of this process, or fewer if OpenMP's setting says so, as it does in workers."""
    cores: int = numba.config.NUMBA_NUM_THREADS
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, max(int(limit), 1)) if limit.isdecimal() else cores


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process needs its own, since it does not inherit the threads."""
    return ThreadPoolExecutor(_MOST_PARTS, "pdd")
