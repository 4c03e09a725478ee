"""MO-AltMin: the matrix approximation of the digital design, with manifold steps."""

import time

import numpy as np
from attrs import evolve

import pdd
from pdd import Array, NotApplicable, Status
from pdd_blocks import Quadratic
from pdd_manopt.circles import conjugate_gradients, require_continuous
from pdd_precoding import Options, Solution, System

_ROUNDS = 500
_STEPS = 3
_PROGRESS = 1e-3


def mo_altmin(system: System, options: Options) -> Solution:
    """Alternate least squares for the digital part with conjugate gradients for the analog."""
    _require_covered(system, options)
    deadline = time.perf_counter() + options.time_limit
    digital = pdd.lookup("method", "digital", "precoding")(system, evolve(options, callback=None))
    x = digital.v_bb
    heard = system.heard(x)[0]
    combiners = np.linalg.solve(np.eye(system.rx) + heard @ _herm(heard), heard)
    own = np.stack([np.hsplit(each, system.users)[k] for k, each in enumerate(combiners)])

    rng = np.random.default_rng(options.seed)
    v_rf, sending = _fit(x, system.tx_rf, rng, deadline)
    u_rf, receiving = _fit(own, system.rx_rf, rng, deadline)
    unfinished = [s for s in (receiving, sending, digital.status) if s != Status.CONVERGED]
    return Solution(
        v_rf=v_rf[0],
        v_bb=np.linalg.pinv(v_rf) @ x,
        u_rf=u_rf,
        status=unfinished[0] if unfinished else Status.CONVERGED,
    )


def mo_altmin_stage(system: System, options: Options, solution: Solution) -> Solution:
    """MO-AltMin as a first stage. Block solvers, an order and a rule are for later stages."""
    return mo_altmin(system, evolve(options, blocks={}, order=None, rule=None))


def _fit(
    targets: Array, chains: int, rng: np.random.Generator, deadline: float
) -> tuple[Array, Status]:
    """For each of a stack of targets, unit-modulus columns that nearly span it."""
    count, rows, _ = targets.shape
    norms = np.linalg.norm(targets, axis=(1, 2), keepdims=True)
    targets = targets / np.where(norms > 0, norms, 1)
    analog = np.exp(2j * np.pi * rng.random((count, rows, chains)))
    no_factor, last = np.empty((count, 1, rows, 0)), np.inf
    for _ in range(_ROUNDS):
        digital = np.linalg.pinv(analog, rtol=1e-8) @ targets
        error = float(np.linalg.norm(targets - analog @ digital) ** 2 / count)
        if last - error <= _PROGRESS * error + 1e-6:
            return analog, Status.CONVERGED
        if time.perf_counter() >= deadline:
            return analog, Status.TIME_LIMIT
        last = error
        b, c = targets @ _herm(digital), digital @ _herm(digital)
        analog = conjugate_gradients(analog, Quadratic(b, c[:, None], no_factor), _STEPS)
    return analog, Status.ITERATION_LIMIT


def _require_covered(system: System, options: Options) -> None:
    require_continuous("mo-altmin", "v_rf", system.tx_handler)
    require_continuous("mo-altmin", "u_rf", system.rx_handler)
    asked = {
        "wideband channels": system.subcarriers > 1,
        "subarrays or masks": not (system.tx_mask.all() and system.rx_mask.all()),
        "unequal weights": np.ptp(system.weights) > 0,
        "a start": options.start is not None,
        "blocks, an order or a rule": options.blocks or options.order or options.rule,
    }
    for what, given in asked.items():
        if given:
            raise NotApplicable(f"mo-altmin does not take {what}: use the method 'pdd'")


def _herm(a: Array) -> Array:
    return a.conj().swapaxes(-1, -2)
