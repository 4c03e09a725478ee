"""The stage `blocks`: a few iterations of the paper's six blocks, the same whoever solves them."""

import math

import numpy as np
from attrs import evolve

from pdd import NotApplicable, Stop
from pdd_precoding.goals.objective import Objective
from pdd_precoding.methods.default.job import Job
from pdd_precoding.model.contract import BLOCKS, Solution
from pdd_precoding.model.system import System
from pdd_precoding.search.candidate import Candidate, scored
from pdd_precoding.search.surrogate import surrogate
from pdd_precoding.wmmse.problem import consistent_state, six_blocks, solution_from, with_swaps
from pdd_precoding.wmmse.state import State

# A start has X = V_RF V_BB and the best U_BB and W, so only U_RF and X can move at first.
_ORDER = [BLOCKS.index(name) for name in ("u_rf", "u_bb", "w", "x", "v_rf", "v_bb")]
_LEAST_NATS = 1e-9
_UNCOVERED = {"a codebook", "delay lines"}


def blocks_apply(job: Job, design: Candidate) -> bool:
    """They cover all but two kinds of hardware, and cannot better an exact design."""
    uncovered, steered = job.system.extras & _UNCOVERED, job.options.steers_blocks
    if uncovered and steered:
        raise NotApplicable(
            f"the six blocks do not cover {min(uncovered)}: leave out blocks, order and rule"
        )
    return not uncovered and (steered or design.refined_to > 0)


def run_blocks(job: Job, design: Candidate) -> Candidate:
    """They raise the weighted sum rate that stands in for the goal."""
    options, search, found, states = job.options, job.search, design.solution, list[State]()
    spent = 1.0 if job.system.aim.goal.spends_all else found.spent
    system = _for_the_blocks(job.system, found, spent)

    def solution(state: State) -> Solution:
        own = solution_from(system, state)
        return evolve(own, spent=own.spent * spent)

    stop = Stop(
        iterations=job.plan.block_iterations,
        sweeps=1,
        optimality=math.inf,
        callback=lambda progress: states.append(progress.state),
    )
    start = consistent_state(system, found.v_rf, found.v_bb, found.u_rf)  # type: ignore[arg-type]
    problem = six_blocks(
        system,
        # Near a solution, the penalty should weigh as much as the rate on a subcarrier.
        rho=1 / max(math.log(2) * float(design.rates @ system.weights), _LEAST_NATS),
        stop=stop,
        order=options.order or (lambda count, rng: _ORDER),
        sets={},  # The start lies in them already.
        finish=lambda state: state,
    )
    problem = with_swaps(problem, options.blocks)
    history = job.runs.solve(
        problem, lambda state: search.view(solution(state)), start=start, rule=options.rule
    ).history
    points = [design, *(scored(search.cost, solution(state)) for state in states)]
    costs = np.array([point.objective for point in points])
    history = evolve(history, objective=costs[1:], steps=evolve(history.steps, objective=costs))
    best = design.or_better(*points[1:])
    if not (design.histories or options.start):  # A fresh start has nothing to lose.
        best = max(points, key=lambda point: point.rates @ system.weights)
    return evolve(best, histories=(*design.histories, history))


def _for_the_blocks(system: System, design: Solution, spent: float) -> System:
    """A weighted sum rate under the limits on power, with any switches held as they are."""
    simple, limits = surrogate(system, spent), system.aim.antenna_limits
    if limits is not None:
        simple = evolve(simple, aim=Objective(antenna_limits=limits / spent))
    if "dynamic connections" not in system.extras:
        return simple
    tx, rx = system.tx_network.wired_as(design.v_rf), system.rx_network.wired_as(design.u_rf)  # type: ignore[arg-type]
    return evolve(simple, tx_handler=tx, rx_handler=rx)
