"""The search for a hybrid design: steps in the dual uplink, judged by the exact downlink rate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, RealArray, Runs
from pdd_blocks import Move, Point, Subspace
from pdd_precoding.formulation.problem import consistent_state
from pdd_precoding.formulation.state import State
from pdd_precoding.model.single_changes import NEGLIGIBLE_GAIN, best_changes
from pdd_precoding.model.system import System
from pdd_precoding.uplink.rate import Uplink, senders


@frozen(eq=False, kw_only=True)
class Candidate(Point):
    """A feasible design, as the six blocks' state, with its rates in nats: (subcarrier, user)."""

    state: State
    rates: RealArray

    @property
    def has_idle_stream(self) -> bool:
        """Whether some stream carries next to nothing on every subcarrier."""
        sinr = np.linalg.eigvalsh(self.state.w) - 1
        return bool(sinr.max(0).min() < 1e-3 * sinr.max())


class Hybrid(Uplink[Candidate]):
    """`least_gain` is the share of the rate that a single change must add."""

    least_gain = 0.0

    def __init__(self, system: System, runs: Runs) -> None:
        super().__init__(system, runs)
        self._ends = {"v_rf": system.tx_entries, "u_rf": system.rx_entries}
        # The rate ignores each column's scale, so a disc would bound nothing.
        self.relaxed |= {name: Subspace(e.wired) for name, e in self._ends.items() if not e.even}

    def of(self, v_rf: Array, v_bb: Array, u_rf: Array, c: Array | None = None) -> Candidate:
        """The candidate of these allowed matrices, at full power."""
        system, state = self.system, consistent_state(self.system, v_rf, v_bb, u_rf)
        if c is None:
            trace = np.broadcast_to(np.eye(*state.u_bb.shape[2:]), state.u_bb.shape)
            c = senders(system, state.u_bb * system.rx_entries.unit, state.w, trace)
        values = {name: end.in_units(getattr(state, name)) for name, end in self._ends.items()}
        rates = np.linalg.slogdet(state.w)[1]
        objective = -float((rates @ system.weights).sum())
        return Candidate(values={"c": c, **values}, objective=objective, state=state, rates=rates)

    def point(self, values: dict[str, Array]) -> Candidate:
        v_rf, u_rf = self._analog(values)
        return self.of(v_rf, self.v_bb(values), u_rf, values["c"])

    def shown(self, values: dict[str, Array]) -> Any:
        return self.point(values).state

    def _analog(self, values: dict[str, Array]) -> list[Array]:
        return [values[name] * end.unit for name, end in self._ends.items()]

    def hardened(self, design: Candidate, relaxed_steps: int, iterations: int) -> Candidate:
        """Free the analog entries for some steps, and draw them back to allowed values."""
        values = self.descend(design.values, relaxed_steps, self.relaxed)
        for name, end in self._ends.items():
            x = values[name]
            if not end.even:
                values[name] = end.normalised.fitted(x)
            elif end.collinear:
                values[name] = x.real / max(abs(x.real).sum() / np.count_nonzero(x), 1e-9) + 0j
            if name == "u_rf" and not end.even:  # The users go on sending what they did.
                values["c"] = np.linalg.pinv(values[name]) @ x @ values["c"]
        return self.harden(evolve(design, values=values), iterations)

    def moves(self, point: Candidate) -> list[Move]:
        """The single changes that raise the exact rate."""
        state, nats = point.state, math.log(2) * self.system.subcarriers
        changes = best_changes(self.system, state.v_rf, state.v_bb, state.u_rf)
        moves = [
            Move(name, at, end.in_units(entries[at]), gains[at[0]] * nats)
            for (name, end), (gains, entries) in zip(self._ends.items(), changes, strict=True)
            for at in np.flatnonzero(gains > NEGLIGIBLE_GAIN)[:, None]
        ]
        moves.sort(key=lambda move: -move.gain)
        return moves if moves and moves[0].gain > -self.least_gain * point.objective else []

    def trial(self, point: Candidate, moves: Sequence[Move]) -> Candidate:
        v_rf, u_rf = self._analog(self.changed(point, moves))
        return self.of(v_rf, point.state.v_bb, u_rf, point.values["c"])
