"""A feasible design on its way through the stages."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from pdd import Array, ComplexArray
from pdd_precoding.formulation.problem import consistent_state
from pdd_precoding.formulation.state import State
from pdd_precoding.model.system import System
from pdd_precoding.uplink.rate import Uplink, senders


@frozen(eq=False)
class Candidate:
    """A state at full power, its weighted rate in nats, and the uplink's C if that is known."""

    state: State
    rate: float
    c: Array | None = None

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

    @property
    def has_idle_stream(self) -> bool:
        """Whether some stream carries next to nothing on every subcarrier."""
        sinr = np.linalg.eigvalsh(self.state.w) - 1
        return bool(sinr.max(0).min() < 1e-3 * sinr.max())

    def point(self, uplink: Uplink) -> ComplexArray:
        """The other way round."""
        state, c = self.state, self.c
        if c is None:
            trace = np.broadcast_to(np.eye(*state.u_bb.shape[2:]), state.u_bb.shape)
            c = senders(uplink.system, state.u_bb, state.w, trace)
        return uplink.layout.join(state.v_rf, state.u_rf, c)


def best(*candidates: Candidate) -> Candidate:
    """The one with the highest rate."""
    return max(candidates, key=lambda candidate: candidate.rate)
