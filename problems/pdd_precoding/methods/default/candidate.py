"""A feasible design on its way through the stages."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, ComplexArray, History, Result, Status
from pdd_precoding.formulation.problem import consistent_state
from pdd_precoding.formulation.state import State
from pdd_precoding.model.system import System
from pdd_precoding.uplink.rate import Uplink, senders


@frozen(eq=False)
class Candidate:
    """A state at full power, and what is known about it.

    Attributes:
        rate: weighted, in nats.
        c: the uplink's precoders, where a stage left them.
        status, refined_to: how its last refinement ended, and that one's tolerance.
        histories: of the engine runs that led here.
    """

    state: State
    rate: float
    c: Array | None = None
    status: Status = Status.ITERATION_LIMIT
    refined_to: float = math.inf
    histories: tuple[History, ...] = ()

    @classmethod
    def of(
        cls, system: System, v_rf: Array, v_bb: Array, u_rf: Array, c: Array | None = None
    ) -> Candidate:
        state = consistent_state(system, v_rf, v_bb, u_rf)
        return cls(state, float((np.linalg.slogdet(state.w)[1] @ system.weights).sum()), c)

    @classmethod
    def at(cls, uplink: Uplink, x: ComplexArray) -> Candidate:
        """The downlink design of a point of the uplink."""
        v_rf, u_rf, c = uplink.layout.split(x)
        return cls.of(uplink.system, v_rf, uplink.v_bb(x), u_rf, c)

    def after(self, run: Result[Any], made: Candidate) -> Candidate:
        """The better of this and what a run made of it, with that run on record."""
        return evolve(best(made, self), histories=(*self.histories, run.history))

    @property
    def history(self) -> History:
        return History.joined(self.histories)

    @property
    def has_idle_stream(self) -> bool:
        """Whether some stream carries next to nothing on every subcarrier."""
        sinr = np.linalg.eigvalsh(self.state.w) - 1
        return bool(sinr.max(0).min() < 1e-3 * sinr.max())

    def point(self, uplink: Uplink) -> ComplexArray:
        """This design as a point of the uplink."""
        state, c = self.state, self.c
        if c is None:
            trace = np.broadcast_to(np.eye(*state.u_bb.shape[2:]), state.u_bb.shape)
            c = senders(uplink.system, state.u_bb, state.w, trace)
        return uplink.layout.join(state.v_rf, state.u_rf, c)


def best(*candidates: Candidate) -> Candidate:
    """The one with the highest rate."""
    return max(candidates, key=lambda candidate: candidate.rate)
