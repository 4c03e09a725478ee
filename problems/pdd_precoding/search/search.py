"""The one search: the toolbox's solvers on a cost, its sets and its local moves."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Runs
from pdd_blocks import Move, Search, Subspace
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System
from pdd_precoding.search.candidate import Candidate, candidate_at, completed, scored
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.moves import moves_for
from pdd_precoding.search.variables import Values

_LONGER_HISTORY = 3  # times, where a gradient takes far longer than the rest of a step
_LONG_POWER_STEP = 2.0  # in the logarithm, which is a step of 1 in that of the amplitude


class DesignSearch(Search[Candidate]):
    """`least_gain` is the share of the goal that a move must promise.

    The callback sees `view` of each solution.
    """

    def __init__(
        self,
        cost: Cost,
        runs: Runs,
        least_gain: float = 0.0,
        view: Callable[[Solution], Any] = lambda solution: solution,
    ) -> None:
        super().__init__(
            cost, cost.like, cost.sets, below_zero=dict.fromkeys(cost.constraints), runs=runs
        )
        self.cost, self.system, self.view = cost, cost.system, view
        self._moves = moves_for(cost, least_gain)
        self.shortlist, self.patience = self._moves.shortlist, self._moves.patience
        self.history_size *= 1 if cost.on_vector else _LONGER_HISTORY

    def on(self, system: System, ends: Sequence[str] | None = None) -> DesignSearch:
        """A search for another goal that serves this one. The callback does not see it."""
        runs = Runs(self.runs.rng, self.runs.deadline - time.perf_counter())
        cost = Cost(system, list(self.cost.analog.networks) if ends is None else ends)
        return DesignSearch(cost, runs, self._moves.least_gain)

    def of(self, solution: Solution, like: Candidate | None = None) -> Candidate:
        """The candidate of a design, which takes over the histories and multipliers of `like`."""
        made = completed(self.cost, scored(self.cost, solution))
        return evolve(made, histories=like.histories, penalty=like.penalty) if like else made

    def point(self, values: Values) -> Candidate:
        return candidate_at(self.cost, values)

    def sensitivity(self, values: Values) -> float:
        return self.cost.sensitivity(values)

    def norms(self, values: Values, sensitivity: float) -> dict[str, Any]:
        lengths = {
            "baseband": self.cost.link.step_lengths(values["baseband"]),
            "delays": math.sqrt(np.size(values.get("delays", 0))),
            "log_power": _LONG_POWER_STEP * math.sqrt(self.system.stations.limits.size),
            "level": sensitivity,
        }
        return {name: length for name, length in lengths.items() if name in values}

    def violation(self, tolerance: float) -> float:
        """A refinement ends with a step onto its constraints, which a caller's may not allow."""
        return (
            max(tolerance / 100, self.feasible)
            if self.system.aim.functions
            else math.sqrt(tolerance)
        )

    def shown(self, values: Values) -> Any:
        return self.view(self.point(values).solution)

    def moves(self, point: Candidate) -> list[Move]:
        return self._moves.found(self, point)

    def trial(self, point: Candidate, moves: Sequence[Move]) -> Candidate:
        return self._moves.tried(self, point, moves)

    def pieces(self, values: Values, sets: Any) -> Any:
        """Streams that are left out stay at zero, or rounding errors would start them."""
        sets = super().pieces(values, sets)
        if self.system.sent.all() and not self.system.chooses_streams:
            return sets
        return {
            **sets,
            "baseband": Subspace(self.cost.free & self.cost.link.in_use(values["baseband"])),
        }
