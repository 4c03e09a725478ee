"""The problem for the engine: its start, its blocks and its exact last step."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdd import Array, Cyclic, Problem
from pdd.inputs import generator, whole_number
from pdd_blocks import Sphere, herm
from pdd_blocks.inputs import from_decibels
from pdd_multicast.blocks import Beams, Level, State
from pdd_multicast.system import System, checked_system

_POWER_ROUNDS = 30


def formulate(
    h: ArrayLike,
    groups: Sequence[int] | ArrayLike,
    *,
    power: float = 1.0,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
) -> Problem[State]:
    """The problem that `beamform` solves. `beamform` describes the arguments in full.

    Args:
        h, groups: the (user, tx) channels, and each user's group.
        power, noise, weights: the total power, and each user's noise power and weight.

    Returns:
        A `pdd.Problem`, whose objective is -ln of the smallest SINR / weight.

    Example:
        >>> import math
        >>> import pdd
        >>> import pdd_multicast
        >>> problem = pdd_multicast.formulate([[3, 4]], groups=[0])
        >>> round(math.exp(-pdd.solve(problem).objective), 3)
        25.0
    """
    system = checked_system(h, groups, power, noise, weights)
    return Problem(
        name="multicast",
        data=system,
        start=partial(_start, system),
        objective=lambda state: -state.level,
        # In nats, so that one penalty suits every SNR.
        below_zero={"fairness": lambda state: state.level - system.levels(state.beams)},
        blocks={"level": Level(system), "beams": Beams(system)},
        sets={"beams": Sphere()},
        finish=lambda state: _balanced(system, state.beams),
        metrics=partial(_metrics, system),
        # The multipliers sum to one, so the first iterations see every user within a few nats
        # of the weakest. That smooth view passes over many poor local optima.
        rho=4.0 * len(system.h),
        order=Cyclic(),
    )


def example(
    seed: int = 0, *, tx: int = 8, groups: int = 2, group_size: int = 2, snr_db: float = 10.0
) -> Problem[State]:
    """Equal groups on Rayleigh channels."""
    members = np.arange(whole_number("groups", groups, 1))
    members = members.repeat(whole_number("group_size", group_size, 1))
    parts = generator(seed).normal(size=(len(members), 2 * whole_number("tx", tx, 1)))
    h = parts.view(complex) / math.sqrt(2)
    return formulate(h, members, power=from_decibels("snr_db", snr_db))


def _start(system: System, rng: Generator) -> State:
    """Regularised zero forcing that gives each user its group's signal with a random phase."""
    amplitudes = np.linalg.norm(system.h, axis=1)
    left, singular, right = np.linalg.svd(system.h / amplitudes[:, None], full_matrices=False)
    wanted = system.own * np.exp(2j * np.pi * rng.random((len(amplitudes), 1)))
    inverse = singular / (singular**2 + (amplitudes**-2.0).sum())
    return _balanced(system, herm(right) * (inverse / inverse.max()) @ herm(left) @ wanted)


def _balanced(system: System, beams: Array) -> State:
    """The same directions with the best split of the power, and the level that they reach."""
    directions = Sphere(axis=0).project(beams)
    gains = abs(system.h @ directions) ** 2
    # User k reaches SINR / weight = s when its group's power is s times needs[k] @ powers.
    needs = (np.where(system.own, 0, gains) + 1) * (system.weights / gains[system.own])[:, None]
    powers, weakest = (abs(beams) ** 2).sum(0), None
    for _ in range(_POWER_ROUNDS):
        # The Perron vector equalises the groups' weakest users, who may then be other users.
        before, weakest = weakest, np.where(system.own.T, needs @ powers, -1).argmax(1)
        if before is not None and (before == weakest).all():
            break
        eigenvalues, vectors = np.linalg.eig(needs[weakest])
        powers = needs[weakest] @ abs(vectors[:, eigenvalues.real.argmax()])
    beams = directions * np.sqrt(powers / powers.sum())
    return State(beams, float(system.levels(beams).min()))


def _metrics(system: System, state: State) -> dict[str, float]:
    sinr = np.divide(*system.powers(state.beams)).min()
    return {"min_sinr_db": 10 * math.log10(sinr), "min_rate": math.log1p(sinr) / math.log(2)}
