"""The experiment of a problem that brings none: its seeded example, solved by the engine."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from attrs import evolve

from pdd.engine.loop import Result, solve
from pdd.engine.policies import named
from pdd.engine.problem import Problem
from pdd.errors import InputError
from pdd.plugins.registry import available, lookup
from pdd.studies.experiment import Experiment, Outcome, Trial

_LIMITS = ("iterations", "sweeps", "violation", "optimality")


class ExampleExperiment(Experiment):
    """[system] holds the example's settings, and [solver] the engine's."""

    def __init__(self, problem: str, folder: Path) -> None:
        super().__init__(folder)
        self.problem = problem

    def keys(self) -> list[str]:
        blocks = {name.partition(".")[0] for name in available("block solver", self.problem)}
        return [
            *(f"system.{name}" for name in keywords(lookup("problem", self.problem), ["seed"])),
            *(f"solver.{name}" for name in ("rho", *_LIMITS)),
            *solver_keys(blocks),
        ]

    def check(self, trial: Trial) -> None:
        _problem(self.problem, trial)

    def prepare(self, trial: Trial) -> Callable[[], Outcome]:
        return partial(_run, self.problem, trial)


def keywords(function: Callable[..., Any], but: Collection[str]) -> list[str]:
    """The names that a function takes by keyword, and "*" if it takes any."""
    return [
        "*" if one.kind is one.VAR_KEYWORD else name
        for name, one in inspect.signature(function).parameters.items()
        if name not in but and one.kind not in (one.POSITIONAL_ONLY, one.VAR_POSITIONAL)
    ]


def solver_keys(blocks: Collection[str]) -> list[str]:
    """The keys that `solver_choices` reads."""
    names = ["order", "rule", "blocks", *(f"blocks.{block}" for block in blocks)]
    return [f"solver.{name}" for name in names]


def solver_choices(trial: Trial, blocks: Collection[str]) -> dict[str, Any]:
    """The `blocks`, `order` and `rule` that the trial names, as keywords."""
    solver = trial.section("solver")
    together = solver.get("blocks", {})
    if isinstance(together, str):
        together = dict.fromkeys(blocks, together)
    if not isinstance(together, Mapping):
        raise InputError(f"blocks={together!r}: must be a solver's name, or a table of them")
    chosen = {**together, **trial.section("solver.blocks")}
    choices: dict[str, Any] = {
        "blocks": {block: name for block, name in chosen.items() if name != "default"}
    }
    for kind in ("order", "rule"):
        if (name := solver.get(kind, "default")) != "default":
            choices[kind] = named(kind, name)
    return choices


def _problem(name: str, trial: Trial) -> tuple[Problem[Any], dict[str, Any]]:
    """The example as the trial wants it, and the policies to solve it with."""
    problem = lookup("problem", name)(seed=trial.seed, **trial.section("system"))
    solver, policies = trial.section("solver"), solver_choices(trial, problem.blocks)
    problem = evolve(
        problem.with_blocks(policies.pop("blocks")),
        rho=solver.get("rho", problem.rho),
        stop=evolve(problem.stop, **{key: solver[key] for key in _LIMITS if key in solver}),
    )
    return problem, policies


def _run(name: str, trial: Trial) -> Outcome:
    problem, policies = _problem(name, trial)
    return outcome_of(solve(problem, seed=trial.seed, **policies))


def outcome_of(result: Result[Any]) -> Outcome:
    """What a study records of a result: the problem's own metrics, and then the engine's."""
    own = result.problem.metrics
    metrics = {
        **(own(result.state) if own else {}),
        "objective": result.objective,
        "violation": result.violation,
        "iterations": result.iterations,
    }
    return Outcome(metrics, result.status, result.history)
