"""The stages of the default method, in order. docs/method.md explains each."""

import math

from attrs import evolve, frozen

from pdd import Status, Stop
from pdd_blocks import least_squares
from pdd_blocks.phases.quasi_newton import quasi_newton
from pdd_blocks.phases.smooth import Point, hardening, refinement
from pdd_precoding.formulation.problem import relaxed, six_blocks
from pdd_precoding.formulation.state import State
from pdd_precoding.methods.contract import Options, Solution
from pdd_precoding.methods.default import starts
from pdd_precoding.methods.default.candidate import Candidate, best
from pdd_precoding.methods.default.closing import with_helpful_changes
from pdd_precoding.methods.digital import digital, scattered, strongest_modes
from pdd_precoding.methods.stages import Stages
from pdd_precoding.model.single_changes import has_grid
from pdd_precoding.model.system import System
from pdd_precoding.uplink.rate import Uplink, audible


@frozen
class _Effort:
    starts: int
    grid_starts: int
    six_block_sweeps: int
    hardening_iterations: int
    tolerance: float
    steps: int
    closing_rounds: int


_EFFORTS = {
    "quick": _Effort(1, 1, 2, 15, 3e-4, 200, 2),
    "normal": _Effort(3, 1, 4, 70, 1e-7, 2000, 40),
    "thorough": _Effort(32, 10, 4, 120, 1e-9, 4000, 100),
}
_DIGITAL_STEPS = 10
_RELAXED_STEPS = 30
# Enough to rank starts: only the best is refined further.
_ROUGH_TOLERANCE = 1e-4


def pdd_default(system: System, options: Options) -> Solution:
    """PDD from a digital design's phases, PDD onto the grid, and a closing refinement."""
    if starts.matches_digital(system):
        given = options.start
        if given is not None and given.v_rf is not None:
            options = evolve(options, start=evolve(given, v_bb=given.v_rf @ given.v_bb))
        return starts.exactly(system, digital(system, options))
    return _Search(audible(system), options).run()


class _Search:
    """Every stage keeps the better of what it got and what it made, so any can be the last."""

    def __init__(self, system: System, options: Options) -> None:
        self.system, self.options, self.free = system, options, relaxed(system)
        self.effort, self.stages = _EFFORTS[options.effort], Stages(options)
        self.uplink, self.modes = Uplink(system), strongest_modes(system)[0]
        stop = Stop(iterations=self.effort.six_block_sweeps // 2, sweeps=2, optimality=math.inf)
        self.six_blocks = evolve(six_blocks(system).with_blocks(options.blocks), stop=stop)

    def run(self) -> Solution:
        effort, stages = self.effort, self.stages
        count = effort.starts if self.free is self.system else effort.grid_starts
        attempts = []
        if (given := self.options.start) and given.v_rf is not None and given.u_rf is not None:
            earlier = Candidate.of(self.system, given.v_rf, given.v_bb, given.u_rf)
            attempts.append((self.attempt(earlier), stages.histories))
            if self.options.effort != "thorough":
                # No local step brings back a user whom the old beams miss, but a fresh start does.
                count = 1 if attempts[0][0].has_idle_stream else 0
        for number in range(count):
            if attempts and stages.cut_short:
                break
            stages.histories = []
            attempts.append((self.attempt(self.from_digital(number)), stages.histories))
        design, stages.histories = max(attempts, key=lambda pair: pair[0].rate)
        design, status = self.close(design)
        return Solution(
            v_rf=design.state.v_rf,
            v_bb=design.state.v_bb,
            u_rf=design.state.u_rf,
            status=status,
            history=stages.history,
        )

    def attempt(self, first: Candidate) -> Candidate:
        """From a start to a roughly refined design."""
        system, stages, options = self.system, self.stages, self.options
        state = stages.run(
            self.six_blocks,
            lambda state: state,
            start=first.state,
            order=options.order,
            rule=options.rule,
        ).state
        design = best(Candidate.of(system, state.v_rf, state.v_bb, state.u_rf), first)
        if self.free is not system and not stages.cut_short:
            return best(design, self.refine(self.harden(design), _ROUGH_TOLERANCE)[0])
        return self.refine(design, _ROUGH_TOLERANCE)[0]

    def from_digital(self, number: int) -> Candidate:
        """The phases of a rough digital design: from the strongest modes, then from random ones."""
        system, rng = self.system, self.stages.rng
        uplink = Uplink(system, digital=True)
        x = uplink.layout.join(scattered(system, rng) if number else self.modes)
        landscape = uplink.landscape(x)
        x = quasi_newton(landscape, x, scale=landscape.scale(x), steps=_DIGITAL_STEPS)
        precoders, (combiners,) = uplink.v_bb(x), uplink.layout.split(x)
        v_rf = system.tx_handler.project(starts.phases_near(precoders, system.tx_mask, rng))
        u_rf = system.rx_handler.project(starts.phases_near(combiners, system.rx_mask, rng))
        return Candidate.of(system, v_rf, least_squares(v_rf, precoders), u_rf)

    def harden(self, design: Candidate) -> Candidate:
        """Let the phases go, and bring them back to allowed values by PDD."""
        x, circles = design.point(self.uplink), self.uplink.layout.phases
        landscape = self.uplink.landscape(x)
        x = quasi_newton(
            landscape, x, circles=circles, scale=landscape.scale(x), steps=_RELAXED_STEPS
        )
        problem = hardening(self.uplink.landscape(x), x, self.effort.hardening_iterations)
        return Candidate.at(self.uplink, self.stages.run(problem, self.shown).state.x)

    def refine(self, design: Candidate, tolerance: float) -> tuple[Candidate, Status]:
        """Quasi-Newton steps on V_BB and on every continuous phase."""
        if reason := self.stages.cut_short:
            return design, reason
        x, effort = design.point(self.uplink), self.effort
        tolerance = max(tolerance, effort.tolerance)
        problem = refinement(self.uplink.landscape(x), x, effort.steps, tolerance)
        result = self.stages.run(problem, self.shown)
        return best(Candidate.at(self.uplink, result.state.x), design), result.status

    def close(self, design: Candidate) -> tuple[Candidate, Status]:
        """Refine, and on a grid make single changes in between, until neither helps."""
        for _ in range(self.effort.closing_rounds):
            design, status = self.refine(design, 0.0)
            if self.stages.cut_short or not has_grid(self.system):
                return design, self.stages.cut_short or status
            if (changed := with_helpful_changes(self.system, design)) is None:
                return design, status
            design = changed
        return design, Status.ITERATION_LIMIT

    def shown(self, point: Point) -> State:
        return Candidate.at(self.uplink, point.x).state
