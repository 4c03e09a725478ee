"""Problem (12), assembled for the engine."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve
from numpy.random import Generator

from pdd import Array, Block, Penalty, Problem, Set, Stage, Stop, Switch
from pdd_blocks.compiled import dense
from pdd_precoding.model.contract import BLOCKS, Solution
from pdd_precoding.model.system import System
from pdd_precoding.rates.exact import user_rates
from pdd_precoding.wmmse import compiled
from pdd_precoding.wmmse.state import State

_CONTINUOUS_ITERATIONS = 20
_PAPER_STOP = Stop(optimality=math.inf)
_ROUNDING = 1e-6  # relative, and wide enough for a block in single precision


def six_blocks(system: System, **schedule: Any) -> Problem[State]:
    """The paper's splitting. A `schedule` replaces its own first penalty, stop and so on."""
    cache = compiled.Cache(system)
    fields: dict[str, Any] = {
        "sets": _sets(system),
        "finish": lambda state: consistent_state(system, state.v_rf, state.v_bb, state.u_rf),
        "rho": 100 / system.h.shape[3],
        "stop": _PAPER_STOP,
    }
    return Problem(
        name="precoding",
        data=system,
        start=partial(random_state, system),
        objective=compiled.weighted_mse(system, cache),
        couplings={"precoder": compiled.mismatch},
        blocks={name: getattr(compiled, name)(system, cache) for name in BLOCKS},
        metrics=lambda state: {"sum_rate": float(user_rates(system, state.x, state.u_rf).sum())},
        rule=Switch(),
        **fields | schedule,
    )


def _sets(system: System) -> dict[str, Set]:
    return {"v_rf": system.tx_handler, "u_rf": system.rx_handler, "x": system.power}


def published(system: System) -> Problem[State]:
    """The published schedule: on a grid, the first 20 iterations have continuous phases."""
    problem, free = six_blocks(system), relaxed(system)
    if free is system:
        return problem
    return evolve(problem, warm_up=[Stage(six_blocks(free), _CONTINUOUS_ITERATIONS)])


def relaxed(system: System) -> System:
    """The system with the same wiring and continuous phases; itself if it has them already."""
    tx, rx = system.tx_entries, system.rx_entries
    if tx.continuous and rx.continuous:
        return system
    return evolve(system, tx_handler=tx.any_phase, rx_handler=rx.any_phase)


def with_swaps(problem: Problem[State], blocks: Mapping[str, Block[Any] | str]) -> Problem[State]:
    """The problem with the caller's block solvers, each of which is held to its set."""
    if not blocks:
        return problem

    def guarded(stage: Problem[State]) -> Problem[State]:
        sets = _sets(stage.data)
        within = {name: _within(stage.blocks[name], sets[name]) for name in sets if name in blocks}
        return evolve(stage, blocks={**stage.blocks, **within})

    swapped = guarded(problem.with_blocks(blocks))
    warm_up = [Stage(guarded(stage.problem), stage.iterations) for stage in swapped.warm_up]
    return evolve(swapped, warm_up=warm_up)


def _within(block: Any, where: Set) -> Block[State]:
    def checked(values: Array) -> Array:
        # The engine has its own words for a wrong type or shape, and for NaN.
        with suppress(AttributeError, TypeError, ValueError):
            size, gap = abs(values).max(), abs(where.project(values) - values).max()
            if gap > _ROUNDING * size:
                raise RuntimeError(f"it left its set, by {gap:.3g} in an entry")
        return values

    def noting(state: State, penalty: Penalty, note: Any) -> tuple[Any, ...]:
        values, *rest = block.noting(state, penalty, note)
        return checked(values), *rest

    def call(state: State, penalty: Penalty) -> Array:
        return checked(block(state, penalty))

    if hasattr(block, "noting"):
        call.noting = noting  # type: ignore[attr-defined]
    return call


def random_state(system: System, rng: Generator) -> State:
    """Uniform phases and a Gaussian V_BB at full power."""
    v_rf, u_rf = (np.exp(2j * np.pi * rng.random(shape)) for shape in system.analog_shapes.values())
    v_rf = v_rf * system.tx_mask * system.tx_entries.unit
    u_rf = u_rf * system.rx_mask * system.rx_entries.unit
    shape = system.baseband_shape(system.tx_rf)
    v_bb = rng.normal(size=(*shape[1:-1], 2 * shape[-1])).view(complex) * system.columns
    v_bb = np.broadcast_to(v_bb / system.tx_entries.unit, shape)
    return consistent_state(system, v_rf, v_bb, u_rf)


def solution_from(system: System, state: State) -> Solution:
    """The hybrid design of any iterate, at full power."""
    v_bb, spent = state.v_bb, 1.0
    if not system.spends_all:
        v_bb = system.power.filled(v_bb, state.v_rf)
        spent = float(system.power.stations.powers(state.v_rf @ v_bb).sum()) or spent
    return Solution(v_rf=state.v_rf, v_bb=v_bb, u_rf=state.u_rf, spent=spent)


def consistent_state(system: System, v_rf: Array, v_bb: Array, u_rf: Array) -> State:
    """The state with X = V_RF V_BB at full power, and the best U_BB and W for it."""
    v_rf, u_rf = dense(v_rf), dense(u_rf)
    v_bb = dense(system.power.filled(v_bb, v_rf))
    x = v_rf @ v_bb
    return State(*compiled.best_receivers(system, x, u_rf), v_rf, u_rf, v_bb, x)
