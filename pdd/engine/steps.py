"""A run's progress from its start through its inner steps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from attrs import define, field, frozen

from pdd.arrays import Array, RealArray

MOST_KEPT = 2048
"""More points than a figure can show. A longer run keeps every second step, every fourth, ..."""

Step = tuple[float, float]
"""When a step ended, by `time.perf_counter`, and the objective there, or NaN if not measured."""


@frozen(eq=False)
class Steps:
    """The objective at the start, which is iteration 0, and after inner steps.

    An inner step is a sweep of the blocks, or a step of a quasi-Newton block.
    """

    iteration: Array
    seconds: RealArray
    objective: RealArray

    @classmethod
    def joined(cls, parts: Sequence[Steps]) -> Steps:
        """Runs made one after another, as one. Each later start follows as one further step."""
        iterations, seconds, count, clock = list[Array](), list[Array](), 0, 0.0
        for part in parts:
            iterations.append(part.iteration + (count + 1 - part.iteration[0] if iterations else 0))
            on_one_clock = part.iteration[0] == 0 and part.seconds[0] >= clock
            seconds.append(part.seconds + (0.0 if on_one_clock else clock))
            count, clock = iterations[-1][-1], seconds[-1][-1]
        columns = iterations, seconds, [part.objective for part in parts]
        whole = [np.concatenate(column) for column in columns]
        if (size := len(whole[0])) > MOST_KEPT:
            kept = np.linspace(0, size - 1, MOST_KEPT).round().astype(int)
            whole = [column[kept] for column in whole]
        return cls(*whole)

    def __len__(self) -> int:
        return len(self.objective)


@define
class StepLog:
    """Counts a run's steps, and keeps the last one and every `stride`-th."""

    kept: list[tuple[int, float, float]] = field(factory=list)
    count: int = 0
    stride: int = 1

    def add(self, steps: Iterable[Step], began: float) -> None:
        kept = self.kept
        for clock, objective in steps:
            self.count += 1
            if not math.isfinite(objective):
                continue
            if len(kept) > 1 and kept[-1][0] // self.stride == kept[-2][0] // self.stride:
                kept.pop()
            kept.append((self.count, clock - began, objective))
            if len(kept) > MOST_KEPT:
                kept[:], self.stride = kept[::2], 2 * self.stride

    def back_to(self, count: int) -> None:
        """Forget the later steps."""
        while self.kept and self.kept[-1][0] > count:
            self.kept.pop()
        self.count = count

    def copy(self) -> StepLog:
        return StepLog(list(self.kept), self.count, self.stride)

    def steps(self) -> Steps:
        iteration, seconds, objective = np.array(self.kept).reshape(-1, 3).T
        return Steps(iteration.astype(int), seconds, objective)
