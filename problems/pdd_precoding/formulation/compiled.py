"""The six blocks on compiled kernels. `blocks` has their equations.

At the paper's sizes a kernel takes a few microseconds, so the Python around it is kept short.
"""

from collections.abc import Callable

import numpy as np

from pdd import Array, Block, ComplexArray, Penalty
from pdd_blocks.compiled import dense, for_kernels
from pdd_precoding.formulation import blocks, kernels
from pdd_precoding.formulation.state import State
from pdd_precoding.model.system import System


class _Received:
    """`kernels.received`, kept until X or U_RF changes: three blocks and the objective need it."""

    def __init__(self, h: ComplexArray) -> None:
        self._h = h
        self._last = (b"", b""), (np.empty(0, complex), np.empty(0, complex))

    def of(self, state: State) -> tuple[ComplexArray, ComplexArray]:
        key, last = (state.x.tobytes(), state.u_rf.tobytes()), self._last
        if last[0] != key:
            self._last = last = key, kernels.received(self._h, dense(state.x), dense(state.u_rf))
        return last[1]


def _received(system: System) -> Callable[[State], tuple[ComplexArray, ComplexArray]]:
    """Blocks are built one by one, and those of one system must share a memory to gain from it."""
    memory: _Received = system.shared.setdefault("received", _Received(system.h))
    return memory.of


def weighted_mse(system: System) -> Callable[[State], float]:
    """The objective."""
    received, weights = _received(system), system.weights
    return lambda state: kernels.weighted_mse(
        received(state)[1], dense(state.u_bb), dense(state.w), weights
    )


def mismatch(state: State) -> Array:
    """The coupling, X - V_RF V_BB."""
    return kernels.mismatch(dense(state.x), dense(state.v_rf), dense(state.v_bb))


def u_bb(system: System) -> Block[State]:
    received = _received(system)
    return lambda state, penalty: kernels.digital_combiners(received(state)[1])


def w(system: System) -> Block[State]:
    received = _received(system)
    return lambda state, penalty: kernels.inverse_mse(received(state)[1], dense(state.u_bb))


def v_rf(system: System) -> Block[State]:
    if (allowed := for_kernels(system.tx_handler)) is None:
        return blocks.AnalogPrecoder(system)
    roots, mask = allowed

    def block(state: State, penalty: Penalty) -> Array:
        rho, dual = float(penalty.rho), dense(penalty.duals["precoder"])
        return kernels.analog_precoder(
            dense(state.v_rf), dense(state.v_bb), dense(state.x), rho, dual, roots, mask
        )

    return block


def u_rf(system: System) -> Block[State]:
    if (allowed := for_kernels(system.rx_handler)) is None:
        return blocks.AnalogCombiner(system)
    received, (roots, mask) = _received(system), allowed
    return lambda state, penalty: kernels.analog_combiner(
        received(state)[0], dense(state.u_rf), dense(state.u_bb), dense(state.w), roots, mask
    )


def v_bb(system: System) -> Block[State]:
    return lambda state, penalty: kernels.digital_precoder(
        dense(state.v_rf), dense(state.x), float(penalty.rho), dense(penalty.duals["precoder"])
    )


def x(system: System) -> Block[State]:
    return lambda state, penalty: kernels.precoder(
        system.h,
        dense(state.u_rf),
        dense(state.u_bb),
        dense(state.w),
        system.weights,
        dense(state.v_rf),
        dense(state.v_bb),
        float(penalty.rho),
        dense(penalty.duals["precoder"]),
    )
