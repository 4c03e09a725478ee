"""The stages of the default method, in order. docs/method.md explains each."""

import math

from attrs import evolve

from pdd import ComplexArray, Status, Stop
from pdd_blocks import least_squares, quasi_newton
from pdd_blocks.phases.smooth import Point, hardening, refinement
from pdd_precoding.formulation.problem import six_blocks
from pdd_precoding.formulation.state import State
from pdd_precoding.methods.contract import Options, Solution
from pdd_precoding.methods.default import starts
from pdd_precoding.methods.default.candidate import Candidate, best
from pdd_precoding.methods.default.closing import with_helpful_changes
from pdd_precoding.methods.default.efforts import Round, has_fine_grids, rounds
from pdd_precoding.methods.digital import digital, scattered, strongest_modes
from pdd_precoding.methods.stages import Stages
from pdd_precoding.model.single_changes import has_grid
from pdd_precoding.model.system import System
from pdd_precoding.uplink.rate import Uplink, conditioned

_DIGITAL_STEPS = 10
_RANKING_TOLERANCE = 1e-4


def pdd_default(system: System, options: Options) -> Solution:
    """PDD from a digital design's phases, PDD onto the grid, and a closing refinement."""
    given = options.start
    if starts.matches_digital(system):
        if given is not None and given.v_rf is not None:
            options = evolve(options, start=evolve(given, v_bb=given.v_rf @ given.v_bb))
        return starts.exactly(system, digital(system, options))
    search = _Search(conditioned(system), options)
    earlier = None
    if given is not None and given.v_rf is not None and given.u_rf is not None:
        earlier = Candidate.of(search.system, given.v_rf, given.v_bb, given.u_rf)
    first, *further = rounds(system, options.effort)
    design = search.run(first, earlier)
    for plan in further:
        if not search.stages.cut_short:
            design = best(design, search.run(plan, None))
    return Solution(
        v_rf=design.state.v_rf,
        v_bb=design.state.v_bb,
        u_rf=design.state.u_rf,
        status=search.stages.cut_short or design.status,
        history=design.history,
    )


class _Search:
    """Every stage keeps the better of what it got and what it made, so any can be the last."""

    def __init__(self, system: System, options: Options) -> None:
        self.system, self.options, self.stages = system, options, Stages(options)
        self.six_blocks = six_blocks(system).with_blocks(options.blocks)
        self.uplink, self.started = Uplink(system), False

    def run(self, plan: Round, earlier: Candidate | None) -> Candidate:
        count, designs = plan.starts, []
        if earlier is not None:
            designs.append(self.attempt(earlier, plan))
            # No local step brings back a user whom the old beams miss, but a fresh start does.
            count = 1 if designs[0].has_idle_stream else 0
        for _ in range(count):
            if designs and self.stages.cut_short:
                break
            designs = [best(*designs, self.attempt(self.fresh_start(), plan))]
        design = best(*designs)
        if plan.rehardening and not self.stages.cut_short:
            design = self.harden(design, design.point(self.uplink), plan.rehardening, plan)
        return self.close(design, plan)

    def fresh_start(self) -> Candidate:
        """The phases of a rough digital design: first from the strongest modes, then at random."""
        system, rng = self.system, self.stages.rng
        uplink = Uplink(system, digital=True)
        directions = scattered(system, rng) if self.started else strongest_modes(system)[0]
        x, self.started = self.descend(uplink, uplink.layout.join(directions), _DIGITAL_STEPS), True
        precoders, (combiners,) = uplink.v_bb(x), uplink.layout.split(x)
        v_rf = system.tx_handler.project(starts.phases_near(precoders, system.tx_mask, rng))
        u_rf = system.rx_handler.project(starts.phases_near(combiners, system.rx_mask, rng))
        return Candidate.of(system, v_rf, least_squares(v_rf, precoders), u_rf)

    def attempt(self, first: Candidate, plan: Round) -> Candidate:
        """From a start to a design that is refined enough to rank it."""
        stop = Stop(iterations=plan.six_block_iterations, sweeps=2, optimality=math.inf)
        result = self.stages.run(
            evolve(self.six_blocks, stop=stop),
            lambda state: state,
            start=first.state,
            order=self.options.order,
            rule=self.options.rule,
        )
        state = result.state
        design = first.after(result, Candidate.of(self.system, state.v_rf, state.v_bb, state.u_rf))
        if not plan.hardening or self.stages.cut_short:
            return self.refine(design, plan.steps, max(_RANKING_TOLERANCE, plan.tolerance))
        free = self.descend(self.uplink, design.point(self.uplink), plan.relaxed_steps)
        return self.harden(design, free, plan.hardening, plan)

    def harden(self, design: Candidate, x: ComplexArray, iterations: int, plan: Round) -> Candidate:
        """PDD from any phases to allowed ones. `design` stays if that ends no better."""
        result = self.stages.run(hardening(self.uplink.landscape(x), x, iterations), self.shown)
        hardened = Candidate.at(self.uplink, result.state.x)
        hardened = evolve(hardened, histories=(*design.histories, result.history))
        return best(self.refine(hardened, plan.steps, _RANKING_TOLERANCE), design)

    def refine(self, design: Candidate, steps: int, tolerance: float) -> Candidate:
        """Quasi-Newton steps on V_BB and on every continuous phase."""
        if self.stages.cut_short or design.refined_to <= tolerance:
            return design
        x = design.point(self.uplink)
        problem = refinement(self.uplink.landscape(x), x, steps, tolerance, self.stages.deadline)
        result = self.stages.run(problem, self.shown)
        design = design.after(result, Candidate.at(self.uplink, result.state.x))
        return evolve(design, status=result.status, refined_to=tolerance)

    def close(self, design: Candidate, plan: Round) -> Candidate:
        """Refine, and on a grid make single changes in between, until neither helps."""
        # On a fine grid, ever smaller changes would go on helping, as steps on free phases do.
        share = plan.tolerance if has_fine_grids(self.system) else 0.0
        for _ in range(plan.closing_passes):
            design = self.refine(design, plan.steps, plan.tolerance)
            if self.stages.cut_short or not has_grid(self.system):
                return design
            if (changed := with_helpful_changes(self.system, design, share)) is None:
                return design
            design = evolve(changed, histories=design.histories)
        design = self.refine(design, plan.steps, plan.tolerance)
        return evolve(design, status=Status.ITERATION_LIMIT)

    def descend(self, uplink: Uplink, x: ComplexArray, steps: int) -> ComplexArray:
        landscape = uplink.landscape(x)
        return quasi_newton(
            landscape,
            x,
            circles=uplink.layout.phases,
            scale=landscape.scale(x),
            steps=steps,
            deadline=self.stages.deadline,
        )

    def shown(self, point: Point) -> State:
        return Candidate.at(self.uplink, point.x).state
