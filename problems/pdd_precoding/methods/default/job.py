"""What the stages of one design share, and what a stage declares."""

import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from typing import Any

from attrs import evolve, frozen

import pdd
from pdd import PluginError, Runs
from pdd_precoding.methods.default.plans import Plan, plans
from pdd_precoding.methods.finishing import callback_state, made_feasible
from pdd_precoding.model.contract import Options, Solution, engine_runs
from pdd_precoding.model.system import System
from pdd_precoding.search.candidate import Candidate, solution_of
from pdd_precoding.search.conditioning import conditioned
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.search import DesignSearch
from pdd_precoding.search.variables import HYBRID

STAGES = ("start", "blocks", "harden", "refine", "polish")


@frozen
class Job:
    """One round of a design for the `given` system, at its start number `attempt`."""

    given: System
    options: Options
    plan: Plan
    search: DesignSearch
    attempt: int = 0

    @classmethod
    def rounds(cls, given: System, options: Options, runs: Runs) -> Iterator["Job"]:
        cost, first = Cost(conditioned(given), HYBRID), 0
        for plan in plans(cost.system, options.effort):
            search = DesignSearch(cost, runs, plan.least_gain, partial(callback_state, cost.system))
            yield cls(given, options, plan, search, first)
            first += plan.starts

    @property
    def system(self) -> System:
        return self.search.system

    @property
    def runs(self) -> Runs:
        return self.search.runs

    def options_now(self) -> Options:
        """The caller's options, with the time that is left."""
        return evolve(self.options, time_limit=max(self.runs.deadline - time.perf_counter(), 0.0))

    def candidate(self, solution: Solution, source: str) -> Candidate:
        """Any solution, made feasible."""
        design = self.search.of(made_feasible(self.system, solution, source))
        return evolve(design, status=solution.status, histories=(solution.history,))


@frozen
class Stage:
    """A step of the default method. Called as any stage is, it makes a job of its own.

    Attributes:
        has_work: whether there is anything to do for this design. If not, it shows as skipped.
        draws_start: it needs no design, and draws another for each start.
        on_best: it and all later stages run once, on the best of the starts.
        keeps_analog: as the first stage, it needs the caller's start to keep.
        takes_blocks: the caller's block solvers, order and rule reach it.
    """

    name: str
    run: Callable[[Job, Any], Candidate]
    has_work: Callable[[Job, Candidate], bool] = lambda job, design: True
    draws_start: bool = False
    on_best: bool = False
    keeps_analog: bool = False
    takes_blocks: bool = False

    def __call__(self, system: System, options: Options, solution: Solution) -> Solution:
        job = next(Job.rounds(system, options, engine_runs(options)))
        if self.draws_start:
            return solution_of(self.run(job, None))
        design = job.candidate(solution, "the caller")
        return solution_of(self.run(job, design) if self.has_work(job, design) else design)


def stages_of(options: Options) -> list[Stage]:
    """The caller's stages, or the default ones."""
    return [
        _as_stage(stage, pdd.lookup("stage", stage, "precoding"))
        if isinstance(stage, str)
        else _as_stage(getattr(stage, "__name__", type(stage).__name__), stage)
        for stage in (STAGES if options.stages is None else options.stages)
    ]


def _as_stage(name: str, stage: Callable[[System, Options, Solution], Solution]) -> Stage:
    def run(job: Job, design: Candidate) -> Candidate:
        options = evolve(job.options_now(), seed=int(job.runs.rng.integers(2**62)), stages=None)
        answer = stage(job.given, options, deepcopy(evolve(design.solution, status=design.status)))
        if not isinstance(answer, Solution):
            raise PluginError(f"stage {name!r} returned a {type(answer).__name__}, not a Solution")
        made = job.candidate(answer, f"stage {name!r}")
        return evolve(made, histories=design.histories + made.histories)

    return stage if isinstance(stage, Stage) else Stage(name, run, takes_blocks=True)
