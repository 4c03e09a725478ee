"""The built-in stages. docs/method.md explains each."""

from functools import partial
from typing import Any

from attrs import evolve

from pdd import Penalty, Status
from pdd_blocks import Subspace
from pdd_precoding.methods.default.blocks import blocks_apply, run_blocks
from pdd_precoding.methods.default.exact import exactly, matches_digital
from pdd_precoding.methods.default.job import Job, Stage
from pdd_precoding.methods.default.starts import fresh_start
from pdd_precoding.methods.digital import digital_design
from pdd_precoding.search.candidate import Candidate
from pdd_precoding.search.feasibility import polished, refined, settled
from pdd_precoding.search.quantisation import hardened


def _start(job: Job, earlier: Candidate | None) -> Candidate:
    """Beams along a rough digital design or, with chains enough, the digital design itself."""
    if not matches_digital(system := job.system):
        return fresh_start(job) if earlier is None else earlier
    if (given := job.options.start) is not None:
        given = evolve(given, v_bb=system.precoder(given.v_rf, given.v_bb, given.delays))
    exact = exactly(system, digital_design(system, evolve(job.options, start=given), job.runs))
    known = None if exact.multipliers is None else Penalty(1.0, exact.multipliers)
    return evolve(job.candidate(exact, "the start"), refined_to=0.0, penalty=known)


def _can_harden(job: Job, design: Candidate) -> bool:
    networks = job.system.tx_network, job.system.rx_network
    return any(network.hardens for network in networks) and not job.runs.cut_short


def _harden(job: Job, design: Candidate) -> Candidate:
    """Relax a discrete network, and take it back onto its values by PDD."""
    return _or_hardened(job, design, job.plan.relaxed_steps, job.plan.hardening)


def _or_hardened(job: Job, design: Candidate, relaxed_steps: int, iterations: int) -> Candidate:
    made = hardened(job.search, design, relaxed_steps, iterations)
    if not job.plan.ranking_passes:
        return design.or_better(_refine(job, made))
    polish = partial(
        polished,
        job.search,
        steps=job.plan.steps,
        passes=job.plan.ranking_passes,
        tolerance=job.plan.ranking_tolerance,
    )
    return polish(design).or_better(polish(made))


def _ranking_tolerance(job: Job) -> float:
    """A lone start of a plain system is refined to the end at once, which saves a second run."""
    ranked = job.plan.starts > 1 or not job.system.is_plain
    return max(job.plan.ranking_tolerance * ranked, job.plan.tolerance)


def _can_refine(job: Job, design: Candidate) -> bool:
    return design.refined_to > _ranking_tolerance(job) and not job.runs.cut_short


def _refine(job: Job, design: Candidate) -> Candidate:
    """Quasi-Newton steps on all that is continuous, far enough to rank the start."""
    return refined(job.search, design, steps=job.plan.steps, tolerance=_ranking_tolerance(job))


def _can_polish(job: Job, design: Candidate) -> bool:
    unfinished = job.search.cost.analog.is_discrete or design.refined_to > job.plan.tolerance
    unfinished |= design.status is Status.ITERATION_LIMIT and job.plan.further_rounds > 0
    return unfinished and not job.runs.cut_short


def _polish(job: Job, design: Candidate) -> Candidate:
    """Refine to the end, with single changes of discrete entries in between."""
    plan = job.plan
    if plan.rehardening and _can_harden(job, design):
        design = _or_hardened(job, design, 0, plan.rehardening)
    budget: dict[str, Any] = {
        "passes": plan.passes,
        "steps": plan.steps,
        "tolerance": plan.tolerance,
    }
    design = polished(job.search, design, **budget)
    return settled(job.search, design, plan.further_rounds, plan.least_progress, **budget)


def _baseband(job: Job, design: Candidate) -> Candidate:
    """New digital matrices behind the analog ones as they are."""
    held = {name: Subspace(False, design.values[name]) for name in job.search.cost.analog.like}
    return refined(job.search, design, held, steps=job.plan.steps, tolerance=job.plan.tolerance)


start = Stage("start", _start, draws_start=True)
blocks = Stage("blocks", run_blocks, blocks_apply, takes_blocks=True)
harden = Stage("harden", _harden, _can_harden)
refine = Stage("refine", _refine, _can_refine)
polish = Stage("polish", _polish, _can_polish, on_best=True)
baseband = Stage("baseband", _baseband, keeps_analog=True)
