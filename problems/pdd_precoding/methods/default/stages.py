"""The built-in stages. docs/method.md explains each."""

import math
from functools import partial
from typing import cast

from attrs import evolve

from pdd import Penalty, Stop
from pdd_blocks import Subspace
from pdd_precoding.methods.candidate import Candidate
from pdd_precoding.methods.default.exact import exactly, matches_digital
from pdd_precoding.methods.default.job import Job, Step
from pdd_precoding.methods.default.plans import has_fine_grids
from pdd_precoding.methods.default.starts import fresh_start
from pdd_precoding.methods.digital import digital
from pdd_precoding.model.contract import Solution
from pdd_precoding.uplink.hybrid import Settled
from pdd_precoding.wmmse.problem import six_blocks

_RANKING_TOLERANCE = 1e-4


def _start(job: Job, earlier: Candidate | None) -> Candidate:
    """Beams along a rough digital design: first from the strongest modes, then at random."""
    if matches_digital(system := job.system):
        if (given := job.options.start) is not None:
            given = evolve(given, v_bb=system.precoder(given.v_rf, given.v_bb, given.delays))
        exact = exactly(system, digital(system, evolve(job.options, start=given)))
        known = None if exact.multipliers is None else Penalty(1.0, exact.multipliers)
        return evolve(job.candidate(exact, "the start"), refined_to=0.0, penalty=known)
    return fresh_start(job) if earlier is None else earlier


def _blocks(job: Job, design: Candidate) -> Candidate:
    """The paper's six blocks: briefly or, if the caller has chosen any part, to their own end."""
    options = job.options
    sweeps = job.plan.sweeps if "refine" in (options.stages or ["refine"]) else 2
    if not (isinstance(design, Settled) and (sweeps or options.steers_blocks)):
        return design
    problem = six_blocks(job.system).with_blocks(options.blocks)
    if not options.steers_blocks:
        stop = Stop(iterations=1, sweeps=sweeps, optimality=math.inf)
        problem = evolve(problem, stop=stop)
    result = job.runs.solve(problem, start=design.state, order=options.order, rule=options.rule)
    state = result.state
    made: Candidate = job.search.of(Solution(v_rf=state.v_rf, v_bb=state.v_bb, u_rf=state.u_rf))
    made = evolve(made, status=result.status) if options.steers_blocks else made.or_better(design)
    return evolve(made, histories=(*design.histories, result.history))


def _harden(job: Job, design: Candidate) -> Candidate:
    """Relax a discrete network, and take it back onto its values by PDD."""
    return _hardened(job, design, job.plan.relaxed_steps, job.plan.hardening)


def _hardened(job: Job, design: Candidate, relaxed_steps: int, iterations: int) -> Candidate:
    hardens = job.system.tx_network.hardens or job.system.rx_network.hardens
    if not (iterations and hardens) or job.runs.cut_short:
        return design
    hardened = job.search.hardened(design, relaxed_steps, iterations)
    if not job.plan.ranking_passes:
        return design.or_better(_refine(job, hardened))
    polish = partial(
        job.search.polish, passes=job.plan.ranking_passes, tolerance=_RANKING_TOLERANCE
    )
    return cast(Candidate, polish(design).or_better(polish(hardened)))


def _refine(job: Job, design: Candidate) -> Candidate:
    """Quasi-Newton steps on all that is continuous, far enough to rank the start."""
    ranked = job.plan.starts > 1 or not job.system.is_plain
    tolerance = max(_RANKING_TOLERANCE * ranked, job.plan.tolerance)
    return cast(Candidate, job.search.refine(design, steps=job.plan.steps, tolerance=tolerance))


def _polish(job: Job, design: Candidate) -> Candidate:
    """Refine to the end, with single changes of discrete entries in between."""
    plan, search = job.plan, job.search
    design = _hardened(job, design, 0, plan.rehardening)
    # On a fine grid, ever smaller changes would go on helping, as steps on free phases do.
    search.least_gain = plan.least_gain or plan.tolerance * has_fine_grids(job.system)
    made = search.polish(design, plan.closing_passes, steps=plan.steps, tolerance=plan.tolerance)
    return cast(Candidate, made)


def _baseband(job: Job, design: Candidate) -> Candidate:
    """New digital matrices behind the analog ones as they are."""
    analog = design.values.keys() & {"v_rf", "u_rf", "delays"}
    held = job.search.sets | {name: Subspace(False, design.values[name]) for name in analog}
    made = job.search.refine(design, held, steps=job.plan.steps, tolerance=job.plan.tolerance)
    return cast(Candidate, made)


start = Step("start", _start, starts=True)
blocks = Step("blocks", _blocks)
harden = Step("harden", _harden)
refine = Step("refine", _refine)
polish = Step("polish", _polish, on_best=True)
baseband = Step("baseband", _baseband)
