"""`digital`: the fully digital reference."""

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd_blocks.algebra import herm
from pdd_blocks.phases.smooth import Point, refinement
from pdd_precoding.formulation.problem import at_full_power
from pdd_precoding.methods.contract import Options, Solution
from pdd_precoding.methods.stages import Stages
from pdd_precoding.methods.water_filling import water_fill
from pdd_precoding.model.rate import mmse_combiners
from pdd_precoding.model.system import System, own_streams
from pdd_precoding.uplink.rate import Uplink, conditioned, senders

# Starts, most quasi-Newton steps for each, and the share of the rate that may be left.
_EFFORTS = {"quick": (2, 400, 1e-7), "normal": (5, 2000, 1e-9), "thorough": (24, 5000, 1e-11)}


def digital(system: System, options: Options) -> Solution:
    """The best of several stationary points of WMMSE, reached by quasi-Newton steps.

    WMMSE's own alternation has the same fixed points, but crawls to them at high SNR.
    """
    system, stages = conditioned(system), Stages(options)
    uplink, (count, steps, tolerance) = Uplink(system, digital=True), _EFFORTS[options.effort]

    def precoders(point: Point) -> Array:
        return at_full_power(system, None, uplink.v_bb(point.x))

    modes, gains = strongest_modes(system)
    # Best if streams did not interfere, and so exactly best for one user.
    shares = water_fill(gains * system.budget, system.weights[:, None])
    results = []
    for attempt in range(count):
        if attempt == 0 and options.start is not None:
            start = _continued(system, options.start.v_bb, modes)
        elif attempt < 2:
            start = modes * np.sqrt(shares)[..., None, :] if attempt else modes
        else:
            start = scattered(system, stages.rng)
        x = uplink.layout.join(start)
        problem = refinement(uplink.landscape(x), x, steps, tolerance, stages.deadline)
        results.append(stages.run(problem, precoders))
        if stages.cut_short:
            break
    best = min(results, key=lambda result: result.objective)
    status = stages.cut_short or best.status
    return Solution(
        v_rf=None, v_bb=precoders(best.state), u_rf=None, status=status, history=best.history
    )


def strongest_modes(system: System) -> tuple[ComplexArray, Array]:
    """Each user's best receive directions (subcarrier, user, rx, streams), and their gains."""
    h, streams = system.h, system.streams
    if system.rx <= system.tx:
        gains, modes = np.linalg.eigh(h @ herm(h))
        return modes[..., : -streams - 1 : -1], np.maximum(gains[..., : -streams - 1 : -1], 0)
    modes, singular, _ = np.linalg.svd(h, full_matrices=False)
    return modes[..., :streams], singular[..., :streams] ** 2


def scattered(system: System, rng: Generator) -> ComplexArray:
    """Random receive directions that favour strong modes, the same draw on every subcarrier."""
    draw = rng.normal(size=(system.users, system.rx, 2 * system.streams)).view(complex)
    directions = np.linalg.qr(system.h @ (herm(system.h) @ draw))[0]
    return np.asarray(directions * rng.uniform(0.2, 1, (system.users, 1, system.streams)))


def _continued(system: System, x: Array, modes: Array) -> Array:
    u = mmse_combiners(system, x)
    mse = np.eye(system.streams) - herm(u) @ own_streams(system.heard(x))
    return senders(system, u, np.linalg.inv(mse), modes)
