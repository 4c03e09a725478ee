"""What the built-in stages of one design share, and how they meet stages from elsewhere."""

import time
from collections.abc import Callable
from copy import deepcopy
from typing import Any

from attrs import evolve, frozen

from pdd import PluginError, Runs
from pdd_precoding.methods.candidate import Candidate, solution_of
from pdd_precoding.methods.default.plans import rounds
from pdd_precoding.methods.finishing import made_feasible
from pdd_precoding.model.contract import Options, Solution
from pdd_precoding.model.system import System
from pdd_precoding.pursuit.search import Pursuit
from pdd_precoding.uplink.hybrid import Hybrid
from pdd_precoding.uplink.rate import conditioned


class Job:
    """One design in the making. `plan` is the round that it is in."""

    def __init__(self, system: System, options: Options, runs: Runs | None = None) -> None:
        self.given, self.system, self.options = system, conditioned(system), options
        self.runs = runs or Runs(options.seed, options.time_limit, options.callback)
        self.search: Any = (Hybrid if system.is_plain else Pursuit)(self.system, self.runs)
        self.rounds = rounds(self.system, options.effort)
        self.plan, self.fresh_starts = self.rounds[0], 0

    def options_now(self) -> Options:
        """The caller's options, with the time that is left."""
        return evolve(self.options, time_limit=max(self.runs.deadline - time.perf_counter(), 0.0))

    def candidate(self, solution: Solution, source: str) -> Candidate:
        """Any solution, made feasible."""
        design: Candidate = self.search.of(made_feasible(self.system, solution, source))
        return evolve(design, status=solution.status, histories=(solution.history,))


@frozen
class Step:
    """A stage as the method runs it. Called as any stage is, it makes a job of its own.

    Attributes:
        starts: it needs no design, and draws another for each start.
        on_best: it and all later stages run once, on the best of the starts.
    """

    name: str
    run: Callable[[Job, Any], Candidate]
    starts: bool = False
    on_best: bool = False

    def __call__(self, system: System, options: Options, solution: Solution) -> Solution:
        job = Job(system, options)
        return solution_of(
            self.run(job, None if self.starts else job.candidate(solution, "the caller"))
        )

    @classmethod
    def of(cls, name: str, stage: Callable[[System, Options, Solution], Solution]) -> "Step":
        """Any stage as a step."""

        def run(job: Job, design: Candidate) -> Candidate:
            seed = int(job.runs.rng.integers(2**62))
            options = evolve(job.options_now(), seed=seed, stages=None)
            answer = stage(
                job.given, options, deepcopy(evolve(design.solution, status=design.status))
            )
            if not isinstance(answer, Solution):
                raise PluginError(
                    f"stage {name!r} returned a {type(answer).__name__}, not a Solution"
                )
            made = job.candidate(answer, f"stage {name!r}")
            return evolve(made, histories=design.histories + made.histories)

        return stage if isinstance(stage, Step) else cls(name, run)
