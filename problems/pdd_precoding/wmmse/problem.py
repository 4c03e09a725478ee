"""Problem (12), assembled for the engine."""

import math
from functools import partial

import numpy as np
from attrs import evolve
from numpy.random import Generator

from pdd import Array, Problem, Stage, Stop, Switch
from pdd_blocks import Ball, squared_norm
from pdd_blocks.compiled import dense
from pdd_precoding.model.contract import BLOCKS
from pdd_precoding.model.system import System
from pdd_precoding.rates.exact import user_rates
from pdd_precoding.wmmse import compiled
from pdd_precoding.wmmse.state import State

_CONTINUOUS_ITERATIONS = 20


def six_blocks(system: System) -> Problem[State]:
    """The paper's splitting, with its first penalty and its stopping rule."""
    return Problem(
        name="precoding",
        data=system,
        start=partial(random_state, system),
        objective=compiled.weighted_mse(system),
        couplings={"precoder": compiled.mismatch},
        blocks={name: getattr(compiled, name)(system) for name in BLOCKS},
        sets={
            "v_rf": system.tx_handler,
            "u_rf": system.rx_handler,
            "x": Ball(math.sqrt(system.budget)),
        },
        finish=lambda state: consistent_state(system, state.v_rf, state.v_bb, state.u_rf),
        metrics=lambda state: {"sum_rate": float(user_rates(system, state.x, state.u_rf).sum())},
        rho=100 / system.tx,
        rule=Switch(),
        stop=Stop(optimality=math.inf),
    )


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


def random_state(system: System, rng: Generator) -> State:
    """Uniform phases and a Gaussian V_BB at full power."""
    v_rf = np.exp(2j * np.pi * rng.random((system.tx, system.tx_rf))) * system.tx_mask
    u_rf = np.exp(2j * np.pi * rng.random((system.users, system.rx, system.rx_rf))) * system.rx_mask
    v_rf, u_rf = v_rf * system.tx_entries.unit, u_rf * system.rx_entries.unit
    v_bb = rng.normal(size=(system.tx_rf, 2 * system.users * system.streams)).view(complex)
    v_bb = np.tile(v_bb * system.sent.ravel() / system.tx_entries.unit, (system.subcarriers, 1, 1))
    return consistent_state(system, v_rf, v_bb, u_rf)


def consistent_state(system: System, v_rf: Array, v_bb: Array, u_rf: Array) -> State:
    """The state with X = V_RF V_BB at full power, and the best U_BB and W for it."""
    v_rf, u_rf = dense(v_rf), dense(u_rf)
    v_bb = dense(at_full_power(system, v_rf, v_bb))
    x = v_rf @ v_bb
    return State(*compiled.best_receivers(system, x, u_rf), v_rf, u_rf, v_bb, x)


def at_full_power(system: System, v_rf: Array | None, v_bb: Array) -> Array:
    """V_BB scaled to spend the whole budget: more power in the same shares never lowers a rate."""
    spent = squared_norm(v_bb if v_rf is None else v_rf @ v_bb)
    return v_bb * math.sqrt(system.budget / spent) if spent > 1e-290 else np.zeros_like(v_bb)
