"""The default method: a list of stages, the earlier ones from several starts."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import pdd
from pdd import InputError
from pdd_precoding.formulation.problem import random_state
from pdd_precoding.methods.contract import Options, Solution, takes
from pdd_precoding.methods.default.job import Job, Step, solution_of
from pdd_precoding.methods.default.starts import matches_digital
from pdd_precoding.model.design import StageRecord
from pdd_precoding.model.rate import user_rates
from pdd_precoding.model.system import System
from pdd_precoding.uplink.hybrid import Candidate
from pdd_precoding.uplink.rate import is_faint

STAGES = ("start", "blocks", "harden", "refine", "polish")


class _Path(NamedTuple):
    """A design, and after each stage on the way to it: the name, the design and the seconds."""

    design: Candidate
    steps: tuple[tuple[str, Candidate, float], ...] = ()


@takes("stages")
def pdd_default(system: System, options: Options) -> Solution:
    """PDD from a digital design's phases, PDD onto the grid, and a closing refinement."""
    job, steps = Job(system, options), _steps(system, options)
    split = next((n for n, step in enumerate(steps) if step.on_best), len(steps))
    earlier = None
    if options.start and options.start.v_rf is not None and options.start.u_rf is not None:
        earlier = job.search.of(options.start.v_rf, options.start.v_bb, options.start.u_rf)
    ends: list[_Path] = []
    for plan in job.rounds:
        job.plan = plan
        if not (ends and (job.runs.cut_short or matches_digital(system))):
            first = _best_start(job, steps[:split], None if ends else earlier)
            ends.append(_followed(job, steps[split:], first))
    path = _best(ends)
    if earlier and options.stages is None and earlier.beats(path.design):
        path = _followed(job, steps[split:], _Path(earlier, (("start", earlier, 0.0),)))
    records = tuple(_record(job, *step) for step in path.steps)
    return solution_of(path.design, status=job.runs.cut_short or path.design.status, stages=records)


def _steps(system: System, options: Options) -> list[Step]:
    exact = matches_digital(system) and not options.steers_blocks
    steps = [
        Step.of(stage, pdd.lookup("stage", stage, "precoding"))
        if isinstance(stage, str)
        else Step.of(getattr(stage, "__name__", type(stage).__name__), stage)
        for stage in (STAGES[: 1 if exact else None] if options.stages is None else options.stages)
    ]
    if options.steers_blocks and not any(step.name == "blocks" for step in steps):
        raise InputError("blocks, order and rule steer the stage 'blocks', which stages leaves out")
    return steps


def _best_start(job: Job, steps: Sequence[Step], earlier: Candidate | None) -> _Path:
    varied = any(step.starts for step in steps) and not matches_digital(job.system)
    count, paths = job.plan.starts if varied else 1, []
    if earlier is not None:
        paths.append(_attempt(job, steps, earlier))
        # No local step brings back a user whom the old beams miss, but a fresh start does.
        count = int(varied and paths[0].design.has_idle_stream)
    for _ in range(count):
        if not (paths and job.runs.cut_short):
            paths = [_best([*paths, _attempt(job, steps, None)])]
    return paths[0]


def _attempt(job: Job, steps: Sequence[Step], design: Candidate | None) -> _Path:
    if steps and steps[0].starts:
        began, design = time.perf_counter(), steps[0].run(job, design)
        first = steps[0].name, design, time.perf_counter() - began
        return _followed(job, steps[1:], _Path(design, (first,)))
    if design is None:
        state = random_state(job.system, job.runs.rng)
        v_rf, u_rf = job.system.allowed(state.v_rf, state.u_rf)
        design = job.search.of(v_rf, state.v_bb, u_rf)
    return _followed(job, steps, _Path(design))


def _followed(job: Job, steps: Sequence[Step], path: _Path) -> _Path:
    for step in steps:
        began, design = time.perf_counter(), step.run(job, None if step.starts else path.design)
        path = _Path(design, (*path.steps, (step.name, design, time.perf_counter() - began)))
    return path


def _best(paths: Sequence[_Path]) -> _Path:
    best = paths[0].design.or_better(*(path.design for path in paths[1:]))
    return next(path for path in paths if path.design is best)


def _record(job: Job, name: str, design: Candidate, seconds: float) -> StageRecord:
    rate = design.rates.mean(0).sum() / math.log(2)
    if is_faint(job.given.h):
        rate = user_rates(job.given, design.state.x, design.state.u_rf).sum()
    return StageRecord(name, float(rate), seconds, sum(map(len, design.histories)))
