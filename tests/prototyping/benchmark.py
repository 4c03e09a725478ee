"""`pdd.minimize` beside SciPy's SLSQP on the same formulas, and its time at ten times the size.

Run it on an idle machine: python tests/prototyping/benchmark.py

SLSQP gets autograd's derivatives, a ball as an inequality, and phases as their angles.
"""

import time

import autograd
import autograd.misc
import autograd.numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import pdd
from pdd_blocks import Ball, Box, Continuous

NOISE, SEEDS = 1e-12, range(3)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def sinr(heard):
    powers = np.abs(heard) ** 2
    return np.diag(powers) / (np.sum(powers, axis=1) - np.diag(powers) + NOISE)


def surface(rng):
    """The sum rate of 4 users behind 64 phases."""
    onward, inward = 1e-3 * gaussian(rng, 4, 64), 1e-3 * gaussian(rng, 64, 4)
    return {
        "objective": lambda w, p: -np.sum(np.log2(1 + sinr((onward * p) @ inward @ w))),
        "start": {"w": gaussian(rng, 4, 4) / 5, "p": np.ones(64, complex)},
        "sets": {"w": Ball(), "p": Continuous()},
    }


def least_power(rng):
    """In dBm, under SINR floors for 6 users of 8 antennas."""
    h = 1e-5 * gaussian(rng, 6, 8)
    return {
        "objective": lambda w: 30 + 10 * np.log10(np.sum(np.abs(w) ** 2)),
        "start": {"w": 1e-5 * np.linalg.pinv(h)},
        "below_zero": lambda w: 10 - sinr(h @ w),
    }


def max_min(rng):
    """The least rate of 6 users of 8 antennas."""
    h = 1e-5 * gaussian(rng, 6, 8)
    return {
        "objective": lambda w: -np.min(np.log2(1 + sinr(h @ w))),
        "start": {"w": gaussian(rng, 8, 6) / 8},
        "sets": {"w": Ball()},
    }


def sidelobes(rng):
    """The peak of 100 sidelobes of 24 antennas."""
    angles = np.concatenate([np.linspace(-1, -0.15, 50), np.linspace(0.15, 1, 50)])
    steering = np.exp(1j * np.pi * np.outer(angles, np.arange(24) + rng.normal(0, 0.1, 24)))
    return {
        "objective": lambda w: np.max(np.abs(steering @ w)),
        "start": {"w": np.ones(24, complex) / 24},
        "below_zero": lambda w: 1 - np.real(np.sum(w)),
    }


def by_slsqp(objective, start, sets=None, below_zero=None):
    """The objective that it reaches, or NaN if it ends more than 1e-5 from feasible."""
    sets = sets or {}
    turning = [name for name, where in sets.items() if isinstance(where, Continuous)]
    parts = {
        n: np.angle(x) if n in turning else np.array([x.real, x.imag]) for n, x in start.items()
    }
    first, unflatten = autograd.misc.flatten(parts)

    def values(x):
        return {
            n: np.exp(1j * v) if n in turning else v[0] + 1j * v[1] for n, v in unflatten(x).items()
        }

    def room(x):
        named = values(x)
        own = [] if below_zero is None else [np.ravel(-below_zero(**named))]
        balls = [np.ravel(1 - np.sum(np.abs(named[n]) ** 2)) for n in sets if n not in turning]
        return np.concatenate(own + balls)

    found = optimize.minimize(
        autograd.value_and_grad(lambda x: objective(**values(x))),
        first,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": room, "jac": autograd.jacobian(room)},
        options={"maxiter": 1000, "ftol": 1e-9},
    )
    return found.fun if room(found.x).min() >= -1e-5 else np.nan


def chain(rng, size):
    """A path near noisy points, with a limit on each step."""
    wanted = np.cumsum(rng.normal(size=(size, 2)), axis=0)
    return {
        "objective": lambda x: np.sum((x - wanted) ** 2),
        "start": {"x": wanted},
        "below_zero": lambda x: np.sum((x[1:] - x[:-1]) ** 2, axis=1) - 1.5**2,
    }


def tones(rng, size):
    """Three users' powers on each tone, with a budget for each tone."""
    gains = 1e-10 * rng.exponential(size=(size, 3))
    return {
        "objective": lambda p: -np.sum(np.log2(1 + gains * p / NOISE)),
        "start": {"p": np.full((size, 3), 0.01)},
        "sets": {"p": Box(0)},
        "equal": lambda p: np.sum(p, axis=1) - 0.1,
    }


def denoising(rng, size):
    """Total variation: a kink between each two samples."""
    noisy = np.repeat(rng.normal(size=size // 10), 10) + rng.normal(0, 0.3, size)
    return {
        "objective": lambda x: np.sum((x - noisy) ** 2) + np.sum(np.abs(x[1:] - x[:-1])),
        "start": {"x": noisy},
    }


def timed(solve, formula):
    began = time.process_time()
    return solve(**formula), time.process_time() - began


def main():
    pdd.minimize(**chain(np.random.default_rng(0), 10))  # Loads the kernels.
    for case in (surface, least_power, max_min, sidelobes):
        rows = []
        for seed in SEEDS:
            formula = case(np.random.default_rng(seed))
            (ours, own), (theirs, other) = timed(pdd.minimize, formula), timed(by_slsqp, formula)
            assert ours.status == "converged"
            rows.append([other / own, own, (theirs - ours.objective) / abs(ours.objective)])
        ratio, seconds, _ = np.median(rows, axis=0)
        worse = ", ".join(f"{row[2]:.2%}" for row in rows)
        print(f"{case.__name__}: {seconds:.2f} s, {ratio:.1f} times as fast as SLSQP")
        print(f"    SLSQP's objective is worse by {worse}")
    for case in (chain, tones, denoising):
        runs = [timed(pdd.minimize, case(np.random.default_rng(0), 10**n)) for n in range(2, 6)]
        assert all(result.status == "converged" for result, _ in runs), runs
        seconds = np.array([seconds for _, seconds in runs])
        ratios = ", ".join(f"{ratio:.1f}" for ratio in seconds[1:] / seconds[:-1])
        print(f"{case.__name__}: {seconds[0]:.2f} s at size 100, then times {ratios} a decade")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
