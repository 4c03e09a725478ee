"""The stages of the default method, in order. docs/method.md explains each."""

import math

import numpy as np
from attrs import evolve, frozen

from pdd import Array, ComplexArray, Status, Stop
from pdd_blocks import Discrete, least_squares
from pdd_blocks.phases.handlers import unmasked
from pdd_blocks.phases.quasi_newton import quasi_newton
from pdd_blocks.phases.smooth import Point, hardening, refinement
from pdd_precoding.formulation.problem import consistent_state, relaxed, six_blocks
from pdd_precoding.formulation.state import State
from pdd_precoding.methods.contract import Options, Solution
from pdd_precoding.methods.default import starts
from pdd_precoding.methods.default.closing import Candidate, better, settle
from pdd_precoding.methods.digital import digital, scattered, strongest_modes
from pdd_precoding.methods.stages import Stages
from pdd_precoding.model.single_changes import has_grid
from pdd_precoding.model.system import System
from pdd_precoding.uplink.rate import Uplink, audible, senders


@frozen
class _Effort:
    starts: int
    grid_starts: int
    six_block_iterations: int
    steps: int
    tolerance: float
    hardening_iterations: int
    settling_rounds: int


_EFFORTS = {
    "quick": _Effort(1, 1, 2, 120, 1e-4, 15, 2),
    "normal": _Effort(3, 1, 4, 2000, 1e-7, 70, 30),
    "thorough": _Effort(32, 10, 4, 4000, 1e-9, 120, 100),
}
_SWEEPS = 2
_DIGITAL_STEPS = 15
_RELAXED_STEPS = 40
_SCREENING_TOLERANCE = 1e-4
T = dict(loading=0.0, rho=1.0, six=True)


def pdd_default(system: System, options: Options) -> Solution:
    """PDD from the digital design's phases, PDD onto the grid, and a closing refinement."""
    if starts.matches_digital(system):
        given = options.start
        if given is not None and given.v_rf is not None:
            options = evolve(options, start=evolve(given, v_bb=given.v_rf @ given.v_bb))
        return starts.exactly(system, digital(system, options))
    return _Search(audible(system), options).run()


class _Search:
    def __init__(self, system: System, options: Options) -> None:
        self.system, self.options, self.free = system, options, relaxed(system)
        self.effort, self.stages = _EFFORTS[options.effort], Stages(options)
        self.uplink = Uplink(system)
        self.problem = six_blocks(system).with_blocks(options.blocks)

    def run(self) -> Solution:
        effort, stages = self.effort, self.stages
        count = effort.starts if self.free is self.system else effort.grid_starts
        if self.options.start is not None and self.options.effort != "thorough":
            count = 1
        attempts = []
        for attempt in range(count):
            attempts.append((self.attempt(attempt), stages.histories))
            stages.histories = []
            if stages.cut_short:
                break
        best, stages.histories = max(attempts, key=lambda pair: pair[0].rate)
        if not stages.cut_short:
            best = better(best, self.refine(best))
        status = best.status
        if has_grid(self.system):
            best, settled = settle(self.system, best, self.refine, effort.settling_rounds, stages)
            status = best.status if settled else Status.ITERATION_LIMIT
        return Solution(
            v_rf=best.v_rf,
            v_bb=best.v_bb,
            u_rf=best.u_rf,
            status=stages.cut_short or status,
            history=stages.take_history(),
        )

    def attempt(self, number: int) -> Candidate:
        """From one start to a feasible design, which is never worse than that start."""
        system, stages, given = self.system, self.stages, self.options.start
        if number == 0 and given is not None and given.v_rf is not None and given.u_rf is not None:
            first = consistent_state(system, given.v_rf, given.v_bb, given.u_rf)
        else:
            first = self.from_digital(number)
        best = self.candidate(self.problem.project(first))
        if T["six"]:
            stop = Stop(
                iterations=self.effort.six_block_iterations, sweeps=_SWEEPS, optimality=math.inf
            )
            result = stages.run(
                evolve(self.problem, stop=stop, rho=self.problem.rho * T["rho"]),
                lambda state: state,
                start=first,
                order=self.options.order,
                rule=self.options.rule,
            )
            best = better(best, self.candidate(result.state))
        if stages.cut_short:
            return best
        if self.free is system:
            return better(best, self.refine(best, _SCREENING_TOLERANCE))
        return better(best, self.harden(best if T["six"] else self.candidate(first)))

    def from_digital(self, number: int) -> State:
        """The phases of a rough digital design: from the strongest modes, then from random ones."""
        system, rng = self.system, self.stages.rng
        uplink = Uplink(system, digital=True)
        x = uplink.layout.join(scattered(system, rng) if number else strongest_modes(system)[0])
        x = quasi_newton(uplink, x, scale=uplink.landscape(x).scale(x), steps=_DIGITAL_STEPS)
        precoders, (combiners,) = uplink.v_bb(x), uplink.layout.split(x)
        v_rf = starts.phases_near(precoders, system.tx_mask, rng)
        u_rf = starts.phases_near(combiners, system.rx_mask, rng)
        return consistent_state(system, v_rf, least_squares(v_rf, precoders), u_rf)

    def harden(self, design: Candidate) -> Candidate:
        """Let the phases go, and bring them back to allowed values by PDD."""
        loading = T["loading"] * min(_rounding_noise(self.system), 0.2)
        loose = Uplink(self.free, loading=loading)
        x = self.point(design)
        landscape = loose.landscape(x)
        x = quasi_newton(
            landscape,
            x,
            circles=loose.layout.phases,
            scale=landscape.scale(x),
            steps=_RELAXED_STEPS,
        )
        landscape = Uplink(self.system, loading=loading).landscape(x)
        problem = hardening(landscape, x, self.effort.hardening_iterations)
        x = self.stages.run(problem, self.state).state.x
        landscape = self.uplink.landscape(x)
        point = self.stages.run(refinement(landscape, x, 40, _SCREENING_TOLERANCE), self.state)
        return self.candidate(self.state(point.state))

    def refine(self, design: Candidate, tolerance: float = 0.0) -> Candidate:
        """Quasi-Newton steps on V_BB and on every continuous phase."""
        x, tolerance = self.point(design), max(tolerance, self.effort.tolerance)
        problem = refinement(self.uplink.landscape(x), x, self.effort.steps, tolerance)
        result = self.stages.run(problem, self.state)
        return self.candidate(self.state(result.state), result.status)

    def point(self, design: Candidate) -> ComplexArray:
        state = consistent_state(self.system, design.v_rf, design.v_bb, design.u_rf)
        trace = np.broadcast_to(np.eye(*state.u_bb.shape[2:]), state.u_bb.shape)
        c = senders(self.system, state.u_bb, state.w, trace)
        return self.uplink.layout.join(state.v_rf, state.u_rf, c)

    def state(self, point: Point) -> State:
        v_rf, u_rf, _ = self.uplink.layout.split(point.x)
        return consistent_state(self.system, v_rf, self.uplink.v_bb(point.x), u_rf)

    def candidate(self, state: State, status: Status = Status.ITERATION_LIMIT) -> Candidate:
        return Candidate.of(self.system, state.v_rf, state.v_bb, state.u_rf, status)


def _rounding_noise(system: System) -> float:
    ends = [unmasked(end) for end in (system.tx_handler, system.rx_handler)]
    return max((math.pi / 2**end.bits) ** 2 / 3 if isinstance(end, Discrete) else 0 for end in ends)
