"""A cheap problem and experiment for the runner's tests. As a script, it is `pdd` with them."""

import os
import time
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
from attrs import frozen

import pdd
from pdd.studies import Experiment, Outcome


@frozen
class Copies:
    x: np.ndarray
    z: np.ndarray


def nearest_positive(seed=0, *, size=3, shift=0.0):
    """Minimise |x - a|^2 with x = z and z >= 0."""
    a = np.random.default_rng(seed).normal(size=size) + shift

    def x(state, penalty):
        rho = penalty.rho
        return (2 * rho * a + state.z - rho * penalty.duals["copy"]) / (2 * rho + 1)

    return pdd.Problem(
        name="positive",
        start=lambda rng: Copies(rng.random(size), rng.random(size)),
        objective=lambda state: float(((state.x - a) ** 2).sum()),
        couplings={"copy": lambda state: state.x - state.z},
        blocks={"x": x, "z": lambda s, p: np.maximum(s.x + p.rho * p.duals["copy"], 0)},
        metrics=lambda state: {"total": float(state.z.sum())},
    )


def value_of(method, seed, level=0):
    rng = np.random.default_rng(seed)
    return (10 + level + rng.random()) * (1 if method == "best" else 0.5 + 0.1 * rng.random())


def roll(trial):
    """With a `log` folder, notes its process there, and from drop 3 waits for a file "go"."""
    system = trial.section("system")
    if log := system.get("log"):
        Path(log, f"{trial.method}-{trial.drop}-{os.getpid()}").touch()
        deadline = time.monotonic() + 120
        while trial.drop >= 3 and not Path(log, "go").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
    if trial.method == "picky":
        raise pdd.NotApplicable("needs a full moon")
    if trial.drop == 1 and trial.method == "flaky":
        raise ZeroDivisionError("=no luck")
    if trial.drop == 1 and trial.method == "crashing":
        os._exit(7)
    value = value_of(trial.method, trial.seed, system.get("level", 0))
    return Outcome({"value": np.nan if trial.method == "nan" else value})


class Dice(Experiment):
    problem = "dice"
    reference = "best"
    arrays: ClassVar = {"system.vector": 1}

    def methods(self):
        return ["best", "half", "picky", "flaky", "crashing", "nan"]

    def keys(self):
        return [f"system.{name}" for name in ("level", "label", "seed", "vector", "log")]

    def prepare(self, trial):
        return partial(roll, trial)


def register():
    return pdd.register(
        name="toy",
        problems={"positive": nearest_positive},
        block_solvers={"positive.z.zero": lambda data: lambda state, penalty: 0 * state.z},
        experiments={"dice": Dice},
    )


if __name__ == "__main__":
    from pdd.cli.shell import main

    register()
    main()
