"""The built-in stages. docs/method.md explains each."""

import math

from attrs import evolve

from pdd import Stop
from pdd_blocks import least_squares
from pdd_precoding.formulation.problem import six_blocks
from pdd_precoding.methods.default import starts
from pdd_precoding.methods.default.efforts import has_fine_grids
from pdd_precoding.methods.default.job import Job, Step
from pdd_precoding.methods.digital import digital
from pdd_precoding.methods.digital_starts import scattered, strongest_modes
from pdd_precoding.model.single_changes import has_grid
from pdd_precoding.uplink.hybrid import Candidate

_DIGITAL_STEPS = 10
_RANKING_TOLERANCE = 1e-4


def _start(job: Job, earlier: Candidate | None) -> Candidate:
    """Beams along a rough digital design: first from the strongest modes, then at random."""
    system, rng = job.system, job.runs.rng
    if starts.matches_digital(system):
        given = job.options.start
        if given is not None and given.v_rf is not None:
            given = evolve(given, v_bb=given.v_rf @ given.v_bb)
        exact = starts.exactly(system, digital(system, evolve(job.options, start=given)))
        return evolve(job.candidate(exact, "the start"), refined_to=0.0)
    if earlier is not None:
        return earlier
    directions = scattered(system, rng) if job.fresh_starts else strongest_modes(system)[0]
    job.fresh_starts += 1
    values = job.digital.descend({"c": directions}, _DIGITAL_STEPS)
    precoders = job.digital.v_bb(values)
    v_rf = system.tx_entries.beams(starts.phases_near(precoders, system.tx_mask, rng))
    u_rf = system.rx_entries.beams(starts.phases_near(values["c"], system.rx_mask, rng))
    return job.search.of(v_rf, least_squares(v_rf, precoders), u_rf)


def _blocks(job: Job, design: Candidate) -> Candidate:
    """The paper's six blocks: briefly or, if the caller has chosen any part, to their own end."""
    options = job.options
    problem = six_blocks(job.system).with_blocks(options.blocks)
    if not options.steers_blocks:
        stop = Stop(iterations=job.plan.six_block_iterations, sweeps=2, optimality=math.inf)
        problem = evolve(problem, stop=stop)
    result = job.runs.solve(problem, start=design.state, order=options.order, rule=options.rule)
    made = job.search.of(result.state.v_rf, result.state.v_bb, result.state.u_rf)
    made = evolve(made, status=result.status) if options.steers_blocks else made.or_better(design)
    return evolve(made, histories=(*design.histories, result.history))


def _harden(job: Job, design: Candidate) -> Candidate:
    """Relax a discrete network, and take it back onto its values by PDD."""
    return _hardened(job, design, job.plan.relaxed_steps, job.plan.hardening)


def _hardened(job: Job, design: Candidate, relaxed_steps: int, iterations: int) -> Candidate:
    if not (iterations and has_grid(job.system)) or job.runs.cut_short:
        return design
    hardened = job.search.hardened(design, relaxed_steps, iterations)
    return design.or_better(_refine(job, hardened))


def _refine(job: Job, design: Candidate) -> Candidate:
    """Quasi-Newton steps on all that is continuous, far enough to rank the start."""
    tolerance = max(_RANKING_TOLERANCE, job.plan.tolerance)
    return job.search.refine(design, steps=job.plan.steps, tolerance=tolerance)


def _polish(job: Job, design: Candidate) -> Candidate:
    """Refine to the end, with single changes of discrete entries in between."""
    plan, search = job.plan, job.search
    design = _hardened(job, design, 0, plan.rehardening)
    # On a fine grid, ever smaller changes would go on helping, as steps on free phases do.
    search.least_gain = plan.tolerance if has_fine_grids(job.system) else 0.0
    return search.polish(design, plan.closing_passes, steps=plan.steps, tolerance=plan.tolerance)


start = Step("start", _start, starts=True)
blocks = Step("blocks", _blocks)
harden = Step("harden", _harden)
refine = Step("refine", _refine)
polish = Step("polish", _polish, on_best=True)
