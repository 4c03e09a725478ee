"""The search for a hybrid design: steps in the dual uplink, judged by the exact downlink rate."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, Runs
from pdd_blocks import Move, Point, squared_norm
from pdd_precoding.methods.candidate import Candidate, free_copies
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System
from pdd_precoding.rates.single_changes import NEGLIGIBLE_GAIN, best_changes
from pdd_precoding.uplink.rate import Uplink, revived, senders
from pdd_precoding.wmmse.problem import consistent_state
from pdd_precoding.wmmse.state import State


@frozen(eq=False, kw_only=True)
class Settled(Candidate):
    """With the six blocks' `state` of it."""

    state: State


class Hybrid(Uplink[Settled]):
    """For a plain system.

    Attributes:
        least_gain: the share of the rate that a single change must add.
        settled: the last design that no single change helped.
    """

    least_gain, patience = 0.0, 0
    settled: Solution | None = None

    def __init__(self, system: System, runs: Runs) -> None:
        super().__init__(system, runs)
        self._ends = {"v_rf": system.tx_network, "u_rf": system.rx_network}

    def of(self, solution: Solution, c: Array | None = None) -> Settled:
        """The candidate of an allowed design, at full power."""
        assert solution.v_rf is not None
        assert solution.u_rf is not None
        system = self.system
        state = consistent_state(system, solution.v_rf, solution.v_bb, solution.u_rf)
        if c is None:
            c = revived(system, senders(system, state.u_bb * system.rx_network.unit, state.w))
        values = {name: end.in_units(getattr(state, name)) for name, end in self._ends.items()}
        nats = np.linalg.slogdet(state.w)[1].sum(0)
        return Settled(
            values={"c": c, **values},
            objective=-float(nats @ system.weights),
            solution=Solution(v_rf=state.v_rf, v_bb=state.v_bb, u_rf=state.u_rf),
            rates=nats / (system.subcarriers * math.log(2)),
            state=state,
        )

    def point(self, values: dict[str, Array]) -> Settled:
        return self._with(values, self.v_bb(values))

    def _with(self, values: dict[str, Array], v_bb: Array) -> Settled:
        v_rf, u_rf = (values[name] * end.unit for name, end in self._ends.items())
        return self.of(Solution(v_rf=v_rf, v_bb=v_bb, u_rf=u_rf), values["c"])

    def norms(self, values: dict[str, Array], sensitivity: float) -> dict[str, Any]:
        """C is stiffer than the phases, so its steps are shorter."""
        return {"c": 0.7 * (math.sqrt(squared_norm(values["c"])) or 1.0)}

    def shown(self, values: dict[str, Array]) -> Any:
        return self.point(values).state

    def sketch(self, directions: Array, steps: int) -> tuple[Array, Array, float]:
        """A rough digital design from these receive directions: precoders, combiners and power."""
        values = self._digital.descend({"c": directions}, steps)
        return self._digital.v_bb(values), values["c"], 1.0

    @cached_property
    def _digital(self) -> Uplink[Point]:
        return Uplink(self.system, self.runs, digital=True)

    def hardened(self, design: Settled, relaxed_steps: int, iterations: int) -> Settled:
        """Free the analog entries for some steps, and draw them back to allowed values."""
        relaxed, spans = {}, {}
        for name, end in self._ends.items():
            free, spans[name] = end.loosened(design.values[name])
            # Free phases would lead all starts to one design, which signs cannot follow.
            relaxed[name] = spans[name] if end.entries.collinear and end.entries.even else free
        values = free_copies(
            self.descend(design.values, relaxed_steps, relaxed), self._ends, "c", "u_rf"
        )
        return self.harden(evolve(design, values=values), iterations, sets=spans)

    def moves(self, point: Settled) -> list[Move]:
        """The single changes that raise the exact rate."""
        state, nats = point.state, math.log(2) * self.system.subcarriers
        changes = best_changes(self.system, state.v_rf, state.v_bb, state.u_rf)
        moves = [
            Move(name, at, end.in_units(entries[at]), gains[at[0]] * nats)
            for (name, end), (gains, entries) in zip(self._ends.items(), changes, strict=True)
            for at in np.flatnonzero(gains > NEGLIGIBLE_GAIN)[:, None]
        ]
        self.settled = self.settled if moves else point.solution
        moves.sort(key=lambda move: -move.gain)
        return moves if moves and moves[0].gain > -self.least_gain * point.objective else []

    def trial(self, point: Settled, moves: Sequence[Move]) -> Settled:
        return self._with(self.changed(point, moves), point.state.v_bb)
