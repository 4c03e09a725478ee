"""The default method: a list of stages, the earlier ones from several starts."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import pdd
from pdd import InputError, NotApplicable
from pdd_blocks import herm
from pdd_precoding.methods.candidate import Candidate, solution_of
from pdd_precoding.methods.default.exact import matches_digital
from pdd_precoding.methods.default.job import Job, Step
from pdd_precoding.methods.default.starts import rivals, without_floors
from pdd_precoding.methods.default.subsampling import subsets, widened
from pdd_precoding.model.contract import Options, Solution, takes
from pdd_precoding.model.design import StageRecord
from pdd_precoding.model.system import EXTRAS, STREAM_EXTRAS, System, own_streams
from pdd_precoding.rates.exact import orthonormal, user_rates
from pdd_precoding.rates.single_changes import note_settled
from pdd_precoding.uplink.rate import is_faint
from pdd_precoding.wmmse.problem import random_state

STAGES = ("start", "blocks", "harden", "refine", "polish")
_NEAR_MISS = 0.3  # of a floor, within which another start may reach it


class _Path(NamedTuple):
    """A design, and after each stage on the way to it: the name, the design and the seconds."""

    design: Candidate
    steps: tuple[tuple[str, Candidate, float], ...] = ()


@takes("stages", *EXTRAS)
def pdd_default(system: System, options: Options) -> Solution:
    """PDD from a digital design's phases, PDD onto the grid, and a closing refinement."""
    job, steps = Job(system, options), _steps(system, options)
    path = None if matches_digital(system) else _thinned(job, steps)
    if path is None or options.effort == "thorough":
        path = _searched(job, steps, path and path.design)
    if (found := getattr(job.search, "settled", None)) is not None:
        note_settled(system, found.v_rf, found.v_bb, found.u_rf)
    records = tuple(_record(job, *step) for step in path.steps)
    return solution_of(path.design, status=job.runs.cut_short or path.design.status, stages=records)


def _thinned(job: Job, steps: Sequence[Step]) -> _Path | None:
    """A design that starts from a few subcarriers or samples, if a few will do."""
    for chosen, few in subsets(job):
        path, began = _searched(few, steps), time.perf_counter()
        if (whole := widened(job, chosen, path.design)) is not None:
            # Of faint channels, the search knows only amplified rates.
            earlier = () if job.given.is_plain and is_faint(job.given.h) else path.steps
            return _Path(whole, (*earlier, ("baseband", whole, time.perf_counter() - began)))
    return None


def _searched(job: Job, steps: Sequence[Step], earlier: Candidate | None = None) -> _Path:
    system, options = job.given, job.options
    split = next((n for n, step in enumerate(steps) if step.on_best), len(steps))
    if options.start and options.start.v_rf is not None and options.start.u_rf is not None:
        earlier = job.search.of(options.start)
    ends: list[_Path] = []
    for plan in job.rounds:
        job.plan = plan
        if not (ends and (job.runs.cut_short or matches_digital(system))):
            first = _best_start(job, steps[:split], None if ends else earlier, not ends)
            ends.append(_followed(job, steps[split:], first))
    path = _best(ends)
    nearly = 0 < path.design.violation < _NEAR_MISS and system.aim.floors is not None
    if nearly and options.stages is None and not job.runs.cut_short:
        other = job.candidate(without_floors(system, job.options_now()), "a rival")
        path = _best([path, _attempt(job, steps, other)])
    if earlier and options.stages is None and earlier.beats(path.design):
        path = _followed(job, steps[split:], _Path(earlier, (("start", earlier, 0.0),)))
    return path


def _steps(system: System, options: Options) -> list[Step]:
    exact = matches_digital(system) and not options.steers_blocks
    steps = [
        Step.of(stage, pdd.lookup("stage", stage, "precoding"))
        if isinstance(stage, str)
        else Step.of(getattr(stage, "__name__", type(stage).__name__), stage)
        for stage in (STAGES[: 1 if exact else None] if options.stages is None else options.stages)
    ]
    if steps and steps[0].name == "baseband" and options.start is None:
        raise InputError("stages='baseband' needs start: the design whose analog matrices are kept")
    if options.steers_blocks and not system.is_plain:
        raise NotApplicable(
            f"the six blocks do not cover {min(system.extras - STREAM_EXTRAS)}: "
            "leave out blocks, order and rule"
        )
    if options.steers_blocks and not any(step.name == "blocks" for step in steps):
        raise InputError("blocks, order and rule steer the stage 'blocks', which stages leaves out")
    return steps


def _best_start(job: Job, steps: Sequence[Step], earlier: Candidate | None, first: bool) -> _Path:
    varied = any(step.starts for step in steps) and not matches_digital(job.system)
    count, paths = job.plan.starts if varied else 1, []
    if earlier is not None:
        paths.append(_attempt(job, steps, earlier))
        # No local step brings back a user whom the old beams miss, but a fresh start does.
        count = int(varied and _has_idle_stream(job.system, paths[0].design))
    for rival in rivals(job.system, job.options_now()) if first and varied else ():
        paths = [_best([*paths, _attempt(job, steps, job.candidate(rival, "a rival"))])]
    for _ in range(count):
        if not (paths and job.runs.cut_short):
            paths = [_best([*paths, _attempt(job, steps, None)])]
    return paths[0]


def _has_idle_stream(system: System, design: Candidate) -> bool:
    """Whether some stream carries next to nothing on every subcarrier, or the users may change."""
    found = design.solution
    heard = own_streams(system.heard(system.precoder(found.v_rf, found.v_bb, found.delays)))
    gains = np.linalg.svdvals(herm(orthonormal(design.values["u_rf"])) @ heard).max(0)
    return system.chooses_streams or bool(gains[system.sent].min() < 0.03 * gains.max())


def _attempt(job: Job, steps: Sequence[Step], design: Candidate | None) -> _Path:
    if steps and steps[0].starts:
        began, design = time.perf_counter(), steps[0].run(job, design)
        first = steps[0].name, design, time.perf_counter() - began
        return _followed(job, steps[1:], _Path(design, (first,)))
    if design is None:
        state, chosen = random_state(job.system, job.runs.rng), job.system.sent.ravel().cumsum()
        v_rf, u_rf = job.system.allowed(state.v_rf, state.u_rf)
        design = job.search.of(
            Solution(v_rf=v_rf, v_bb=state.v_bb * (chosen <= job.system.tx_rf), u_rf=u_rf)
        )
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
    rate, found = design.rates.sum(), design.solution
    if job.given.is_plain and is_faint(job.given.h):
        rate = user_rates(job.given, job.given.precoder(found.v_rf, found.v_bb), found.u_rf).sum()
    return StageRecord(name, float(rate), seconds, sum(map(len, design.histories)))
