"""The default method: a list of stages, the earlier ones from several starts."""

import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from attrs import evolve

from pdd import InputError, Runs
from pdd_blocks import herm
from pdd_precoding.methods.default.exact import matches_digital
from pdd_precoding.methods.default.job import Job, Stage, stages_of
from pdd_precoding.methods.default.starts import warm_starts
from pdd_precoding.methods.default.subsampling import subsets, widened
from pdd_precoding.methods.limits import within_limits
from pdd_precoding.model.contract import Options, Solution, engine_runs, takes
from pdd_precoding.model.design import StageRecord
from pdd_precoding.model.system import EXTRAS, System, own_streams
from pdd_precoding.rates.exact import orthonormal, user_rates
from pdd_precoding.search.candidate import Candidate, solution_of
from pdd_precoding.search.conditioning import amplification, unamplified
from pdd_precoding.wmmse.problem import random_state

_IDLE = 0.03  # of the strongest stream's amplitude at its user


class _Path(NamedTuple):
    """A design, and the record of each stage on the way to it."""

    design: Candidate
    records: tuple[StageRecord, ...] = ()


@takes("stages", *EXTRAS)
def pdd_default(system: System, options: Options) -> Solution:
    """The six blocks from a digital design's phases, PDD onto the grid, and a refinement."""
    stages = stages_of(options)
    if stages and stages[0].keeps_analog and options.start is None:
        raise InputError(
            f"stages={stages[0].name!r} needs start: the design whose analog matrices are kept"
        )
    if options.steers_blocks and not any(stage.takes_blocks for stage in stages):
        raise InputError("blocks, order and rule steer the stage 'blocks', which stages leaves out")
    if options.stages is None:
        return within_limits(partial(_designed, stages), system, options, engine_runs(options))
    return _designed(stages, system, options, engine_runs(options))


def _designed(stages: Sequence[Stage], system: System, options: Options, runs: Runs) -> Solution:
    jobs = list(Job.rounds(system, options, runs))
    path = None if matches_digital(system) else _subsampled(jobs[0], stages)
    if path is None or len(jobs) > 1:
        path = _searched(jobs, stages, path and path.design)
    status = runs.cut_short or path.design.status
    return unamplified(system, solution_of(path.design, status=status, stages=path.records))


def _subsampled(job: Job, stages: Sequence[Stage]) -> _Path | None:
    """A design that starts from a few subcarriers or samples, if a few will do."""
    for chosen, few in subsets(job):
        path, began = _searched([few], stages), time.perf_counter()
        if (whole := widened(job, chosen, path.design)) is not None:
            return _recorded(job, path, "baseband", whole, time.perf_counter() - began)
    return None


def _searched(jobs: list[Job], stages: Sequence[Stage], earlier: Candidate | None = None) -> _Path:
    job, start = jobs[0], jobs[0].options.start
    split = next((n for n, stage in enumerate(stages) if stage.on_best), len(stages))
    if start and start.v_rf is not None and start.u_rf is not None:
        earlier = job.search.of(start)
    ends: list[_Path] = []
    for job in jobs:
        if not (ends and (job.runs.cut_short or matches_digital(job.system))):
            first = _best_start(job, stages[:split], None if ends else earlier)
            ends.append(_followed(job, stages[split:], first))
    path = _best(ends)
    if earlier and job.options.stages is None and earlier.beats(path.design):
        path = _followed(job, stages[split:], _recorded(job, _Path(earlier), "start", earlier, 0.0))
    return path


def _best_start(job: Job, stages: Sequence[Stage], earlier: Candidate | None) -> _Path:
    varied = any(stage.draws_start for stage in stages) and not matches_digital(job.system)
    count, paths = job.plan.starts if varied else 1, []
    if earlier is not None:
        paths.append(_attempt(job, stages, earlier))
        # No local step brings back a user whom the old beams miss, but a fresh start does.
        count = int(varied and _has_idle_stream(job.system, paths[0].design.solution))
    elif varied and not job.attempt:
        paths = [_attempt(job, stages, job.candidate(one, "a start")) for one in warm_starts(job)]
    for attempt in range(job.attempt, job.attempt + count):
        if not (paths and job.runs.cut_short):
            paths = [_best([*paths, _attempt(evolve(job, attempt=attempt), stages, None)])]
    return _best(paths)


def _has_idle_stream(system: System, found: Solution) -> bool:
    """Whether some stream carries next to nothing on every subcarrier, or the users may change."""
    heard = own_streams(system.heard(system.precoder(found.v_rf, found.v_bb, found.delays)))
    gains = np.linalg.svdvals(herm(orthonormal(found.u_rf)) @ heard).max(0)  # type: ignore[arg-type]
    return system.chooses_streams or bool(gains[system.sent].min() < _IDLE * gains.max())


def _attempt(job: Job, stages: Sequence[Stage], design: Candidate | None) -> _Path:
    if stages and stages[0].draws_start:
        began, design = time.perf_counter(), stages[0].run(job, design)
        first = _recorded(job, _Path(design), stages[0].name, design, time.perf_counter() - began)
        return _followed(job, stages[1:], first)
    if design is None:
        system, state = job.system, random_state(job.system, job.runs.rng)
        chosen = system.sent.ravel().cumsum() <= system.tx_rf if system.chooses_streams else 1
        v_rf, u_rf = system.allowed(state.v_rf, state.u_rf)
        design = job.search.of(Solution(v_rf=v_rf, v_bb=state.v_bb * chosen, u_rf=u_rf))
    return _followed(job, stages, _Path(design))


def _followed(job: Job, stages: Sequence[Stage], path: _Path) -> _Path:
    for stage in stages:
        began, design, seconds = time.perf_counter(), path.design, 0.0
        if stage.has_work(job, design):
            design = stage.run(job, None if stage.draws_start else design)
            seconds = time.perf_counter() - began
        path = _recorded(job, path, stage.name, design, seconds)
    return path


def _best(paths: Sequence[_Path]) -> _Path:
    best = paths[0].design.or_better(*(path.design for path in paths[1:]))
    return next(path for path in paths if path.design is best)


def _recorded(job: Job, path: _Path, name: str, design: Candidate, seconds: float) -> _Path:
    rates, found = design.rates, design.solution
    if amplification(job.given) > 1:
        rates = user_rates(job.given, job.given.precoder(found.v_rf, found.v_bb), found.u_rf)
    record = StageRecord(name, float(rates.sum()), seconds, sum(map(len, design.histories)))
    return _Path(design, (*path.records, record))
