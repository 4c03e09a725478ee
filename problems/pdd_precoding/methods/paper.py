"""`pdd-paper`: Algorithm 2 on the published schedule."""

from attrs import evolve

from pdd_precoding.model.contract import Options, Solution, engine_runs, takes
from pdd_precoding.model.system import System
from pdd_precoding.wmmse.problem import consistent_state, published, solution_from, with_swaps


@takes("streams for each user", "users of different sizes", "stations")
def pdd_paper(system: System, options: Options) -> Solution:
    """PDD as published: a random start, and 20 continuous iterations before any grid."""
    problem = with_swaps(published(system), options.blocks)
    start, given = None, options.start
    if given is not None and given.v_rf is not None and given.u_rf is not None:
        start = consistent_state(system, given.v_rf, given.v_bb, given.u_rf)
    result = engine_runs(options).solve(
        problem, start=start, order=options.order, rule=options.rule
    )
    return evolve(solution_from(system, result.state), status=result.status, history=result.history)
