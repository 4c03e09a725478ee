"""The six blocks on compiled kernels. `blocks` has their equations.

At the paper's sizes a kernel takes a few microseconds, so the Python around it is kept short.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from pdd import Array, Block, ComplexArray
from pdd_blocks.compiled import dense, for_kernels
from pdd_precoding.model.system import System
from pdd_precoding.wmmse import blocks, kernels
from pdd_precoding.wmmse.state import State


class _Memory:
    """Owns a `Reception`. A pickled copy starts afresh, since its arrays may arrive read-only."""

    def __init__(self, h: ComplexArray, streams: int, chains: int) -> None:
        self._given = h, streams, chains
        tones, users, rx, tx = h.shape
        total = users * streams
        self.arrays: kernels.Reception = (
            dense(h),
            np.full((tones, tx, total), np.nan, complex),
            np.full((users, rx, chains), np.nan, complex),
            np.empty((tones, users, rx, total), complex),
            np.empty((tones, users, total + chains, chains), complex),
        )

    def __reduce__(self) -> tuple[type, tuple[ComplexArray, int, int]]:
        return _Memory, self._given


def _memory(system: System) -> _Memory:
    """Blocks are built one by one, and those of one system must share it to gain from it."""
    if "reception" not in system.shared:
        system.shared["reception"] = _Memory(system.h, system.streams, system.rx_rf)
    return cast(_Memory, system.shared["reception"])


def best_receivers(system: System, x: Array, u_rf: Array) -> tuple[Array, Array]:
    """U_BB and W."""
    kept = _memory(system)
    combiners = kernels.digital_combiners(x, u_rf, kept.arrays)
    return combiners, kernels.inverse_mse(x, u_rf, combiners, kept.arrays)


def weighted_mse(system: System) -> Callable[[State], float]:
    """The objective."""
    kept, weights = _memory(system), system.weights
    return lambda state: kernels.weighted_mse(
        state.x, state.u_rf, state.u_bb, state.w, weights, kept.arrays
    )


def mismatch(state: State) -> Array:
    """The coupling, X - V_RF V_BB."""
    return kernels.mismatch(state.x, state.v_rf, state.v_bb)


def u_bb(system: System) -> Block[State]:
    kept = _memory(system)
    return lambda state, penalty: kernels.digital_combiners(state.x, state.u_rf, kept.arrays)


def w(system: System) -> Block[State]:
    kept = _memory(system)
    return lambda state, penalty: kernels.inverse_mse(state.x, state.u_rf, state.u_bb, kept.arrays)


def v_rf(system: System) -> Block[State]:
    if (allowed := for_kernels(system.tx_handler)) is None:
        return blocks.AnalogPrecoder(system)
    roots, mask = allowed
    return lambda state, penalty: kernels.analog_precoder(
        state.v_rf, state.v_bb, state.x, penalty.rho, penalty.duals["precoder"], roots, mask
    )


def u_rf(system: System) -> Block[State]:
    if (allowed := for_kernels(system.rx_handler)) is None:
        return blocks.AnalogCombiner(system)
    kept, (roots, mask) = _memory(system), allowed
    return lambda state, penalty: kernels.analog_combiner(
        state.x, state.u_rf, state.u_bb, state.w, roots, mask, kept.arrays
    )


def v_bb(system: System) -> Block[State]:
    return lambda state, penalty: kernels.digital_precoder(
        state.v_rf, state.x, penalty.rho, penalty.duals["precoder"]
    )


def x(system: System) -> Block[State]:
    return lambda state, penalty: kernels.precoder(
        system.h,
        state.u_rf,
        state.u_bb,
        state.w,
        system.weights,
        state.v_rf,
        state.v_bb,
        penalty.rho,
        penalty.duals["precoder"],
    )
