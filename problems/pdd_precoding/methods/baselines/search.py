"""The stopping rule of every loop in the baselines."""

import math
import time
from collections.abc import Iterator
from itertools import islice
from typing import TypeVar

from pdd import Status
from pdd_precoding.model.contract import Options

T = TypeVar("T")

_MOST_STEPS = 2000


class Search:
    """One design's clock, and a status that is `converged` only if all its loops did."""

    def __init__(self, options: Options) -> None:
        self._began = time.perf_counter()
        self._limit = options.time_limit
        self.status = Status.CONVERGED

    def note(self, status: Status) -> None:
        """Record how one part of the design ended."""
        if status != Status.CONVERGED and self.status != Status.TIME_LIMIT:
            self.status = status

    def settle(
        self,
        steps: Iterator[tuple[float, T]],
        relative: float,
        absolute: float = 0.0,
        rows: list[tuple[float, ...]] | None = None,
    ) -> T:
        """Follow (cost, value) steps until the cost stops falling, and give the best value.

        Each step that lowers the cost is added to `rows`.
        """
        least, best = next(steps)
        for cost, value in islice(steps, _MOST_STEPS):
            seconds, gain = time.perf_counter() - self._began, least - cost
            if gain > 0:
                least, best = cost, value
            if rows is not None:
                rows.append((least, 0.0, math.nan, math.nan, 1, seconds))
            if gain <= relative * abs(cost) + absolute:
                return best
            if seconds >= self._limit:
                self.note(Status.TIME_LIMIT)
                return best
        self.note(Status.ITERATION_LIMIT)
        return best
