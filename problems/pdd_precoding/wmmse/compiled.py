"""The six blocks on compiled kernels. `blocks` has their equations.

At the paper's sizes a kernel takes a few microseconds, so the Python around it is kept short.
Blocks that are built with one `Cache` find what the users receive only once.
"""

from collections.abc import Callable

import numpy as np

from pdd import Array, Block, Penalty
from pdd_blocks.compiled import dense, for_kernels
from pdd_precoding.model.system import System
from pdd_precoding.wmmse import blocks, kernels
from pdd_precoding.wmmse.state import State


class Cache:
    """Owns a `Reception`. A pickled copy starts afresh, since its arrays may arrive read-only."""

    def __init__(self, system: System) -> None:
        self._system, (tones, users, rx, tx) = system, system.h.shape
        total, chains = users * system.streams, system.rx_rf
        self.arrays: kernels.Reception = (
            dense(system.h),
            np.full((tones, tx, total), np.nan, complex),
            np.full((users, rx, chains), np.nan, complex),
            np.empty((tones, users, rx, total), complex),
            np.empty((tones, users, total + chains, chains), complex),
        )

    def __reduce__(self) -> tuple[type, tuple[System]]:
        return Cache, (self._system,)


def best_receivers(system: System, x: Array, u_rf: Array) -> tuple[Array, Array]:
    """U_BB and W."""
    kept = Cache(system)
    combiners = kernels.digital_combiners(x, u_rf, kept.arrays)
    return combiners, kernels.inverse_mse(x, u_rf, combiners, kept.arrays)


def weighted_mse(system: System, kept: Cache) -> Callable[[State], float]:
    """The objective."""
    return lambda state: kernels.weighted_mse(
        state.x, state.u_rf, state.u_bb, state.w, system.weights, kept.arrays
    )


def mismatch(state: State) -> Array:
    """The coupling, X - V_RF V_BB."""
    return kernels.mismatch(state.x, state.v_rf, state.v_bb)


def u_bb(system: System, cache: Cache | None = None) -> Block[State]:
    kept = cache or Cache(system)
    return lambda state, penalty: kernels.digital_combiners(state.x, state.u_rf, kept.arrays)


def w(system: System, cache: Cache | None = None) -> Block[State]:
    kept = cache or Cache(system)
    return lambda state, penalty: kernels.inverse_mse(state.x, state.u_rf, state.u_bb, kept.arrays)


def v_rf(system: System, cache: Cache | None = None) -> Block[State]:
    if (allowed := for_kernels(system.tx_handler)) is None:
        return blocks.AnalogPrecoder(system)
    roots, mask = allowed
    return lambda state, penalty: kernels.analog_precoder(
        state.v_rf, state.v_bb, state.x, penalty.rho, penalty.duals["precoder"], roots, mask
    )


def u_rf(system: System, cache: Cache | None = None) -> Block[State]:
    if (allowed := for_kernels(system.rx_handler)) is None:
        return blocks.AnalogCombiner(system)
    kept, (roots, mask) = cache or Cache(system), allowed
    return lambda state, penalty: kernels.analog_combiner(
        state.x, state.u_rf, state.u_bb, state.w, roots, mask, kept.arrays
    )


def v_bb(system: System, cache: Cache | None = None) -> Block[State]:
    return lambda state, penalty: kernels.digital_precoder(
        state.v_rf, state.v_bb, state.x, penalty.rho, penalty.duals["precoder"]
    )


def x(system: System, cache: Cache | None = None) -> Block[State]:
    stations, groups = system.power.stations, system.power.levels[-1]
    limits = stations.limits.ravel(), groups.limits.ravel(), system.columns[:, 0].copy()

    def block(state: State, penalty: Penalty) -> Array:
        given = system.h, state.u_rf, state.u_bb, state.w, system.weights, state.v_rf, state.v_bb
        if len(limits[1]) == 1:
            return kernels.precoder(*given, penalty.rho, penalty.duals["precoder"])
        return kernels.grouped_precoder(
            limits, state.x, *given, penalty.rho, penalty.duals["precoder"]
        )

    return block
