"""The problem for the engine: its start, its stages and its last step."""

import math
from functools import partial

import numpy as np
from attrs import evolve
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdd import Array, Cyclic, InputError, Problem, Set, Stage, Stop, UpdateBoth
from pdd.inputs import generator, whole_number
from pdd_blocks import Simplex
from pdd_blocks.inputs import Bits, from_decibels
from pdd_ris.blocks import NEAR_REACH, Channels, Phases, Shares, State, sum_rate
from pdd_ris.finishing import finish, is_coarse
from pdd_ris.rate import user_rates
from pdd_ris.system import System, checked_system


def formulate(
    to_surface: ArrayLike,
    from_surface: ArrayLike,
    direct: ArrayLike | None = None,
    *,
    power: float = 1.0,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    bits: Bits = None,
    handler: Set | str | None = None,
) -> Problem[State]:
    """The problem that `configure` solves. `configure` describes the arguments in full.

    Args:
        to_surface, from_surface, direct: (element, tx), (user, element) and (user, tx) channels.
        power, noise, weights: the total power, and each user's noise power and weight.
        bits, handler: the phases that the surface allows.

    Returns:
        A `pdd.Problem`, whose objective is minus the weighted sum rate.

    Example:
        >>> import numpy as np
        >>> import pdd
        >>> import pdd_ris
        >>> problem = pdd_ris.formulate(np.ones((3, 1)), [[1, -1, 1]], noise=3)
        >>> round(pdd.solve(problem).objective, 3)
        -2.0
    """
    system = checked_system(to_surface, from_surface, direct, power, noise, weights, bits, handler)
    free = _three_blocks(system.relaxed)
    soft = evolve(free, rule=UpdateBoth(0.99))
    # A user who has lost all power no longer pulls on the surface, so the surface moves first.
    held = evolve(soft, blocks={name: soft.blocks[name] for name in ("x", "phases")})
    warm_up = [Stage(held, 8), Stage(soft, 15)]
    # On a coarse grid the iterates hop between nearby points, and the last is seldom the best.
    return evolve(_three_blocks(system), warm_up=warm_up, keep_best=is_coarse(system))


def example(
    seed: int = 0,
    *,
    users: int = 4,
    tx: int = 4,
    elements: int = 32,
    snr_db: float = 10.0,
    bits: Bits = None,
    direct: bool = True,
) -> Problem[State]:
    """Rayleigh channels on which a random surface is as strong as the direct path."""
    users, tx = whole_number("users", users, 1), whole_number("tx", tx, 1)
    elements, rng = whole_number("elements", elements, 1), generator(seed)
    if direct not in (True, False):
        raise InputError(f"direct={direct!r}: must be true or false")

    def rayleigh(rows: int, columns: int) -> Array:
        return rng.normal(scale=math.sqrt(0.5), size=(rows, 2 * columns)).view(complex)

    return formulate(
        rayleigh(elements, tx),
        rayleigh(users, elements) / math.sqrt(elements),
        rayleigh(users, tx) if direct else None,
        power=from_decibels("snr_db", snr_db),
        bits=bits,
    )


def _three_blocks(system: System) -> Problem[State]:
    # The rate curves by about weight * snr / (1 + snr) in a user's row of x.
    snr = system.reach[:, 0] ** 2 / len(system.reach)
    return Problem(
        name="ris",
        data=system,
        start=partial(_start, system),
        objective=lambda state: -sum_rate(system, state.x, state.shares),
        couplings={"channels": lambda state: state.x - system.channels(state.phases)},
        blocks={"x": Channels(system), "phases": Phases(system), "shares": Shares(system)},
        sets={"phases": system.handler, "x": NEAR_REACH, "shares": Simplex()},
        finish=partial(finish, system),
        metrics=partial(_metrics, system),
        rho=0.3 / float((system.weights * snr / (1 + snr)).max()),
        order=Cyclic(),
        rule=UpdateBoth(0.85),
        # The blocks only choose the valley: `finish` goes on to a stationary point.
        stop=Stop(violation=1e-4, optimality=math.inf, sweeps=4),
        extrapolation=1.0,
    )


def _start(system: System, rng: Generator) -> State:
    """Random phases, and random shares so that restarts try serving different users."""
    phases = system.entries.project(
        system.entries.unit * np.exp(2j * np.pi * rng.random(system.entries.shape))
    )
    shares = rng.gamma(10.0, size=len(system.weights)) * system.weights
    return State(phases, system.channels(phases), shares / shares.sum())


def _metrics(system: System, state: State) -> dict[str, float]:
    rates = user_rates(system.reach * system.channels(state.phases), state.shares)
    return {"sum_rate": float(rates.sum())}
