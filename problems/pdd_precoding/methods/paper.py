"""`pdd-paper`: Algorithm 2 on the published schedule."""

from pdd import Runs
from pdd_precoding.model.contract import Options, Solution, takes
from pdd_precoding.model.system import System
from pdd_precoding.wmmse.problem import consistent_state, published


@takes("streams for each user", "users of different sizes")
def pdd_paper(system: System, options: Options) -> Solution:
    """PDD as published: a random start, and 20 continuous iterations before any grid."""
    problem = published(system).with_blocks(options.blocks)
    start, given = None, options.start
    if given is not None and given.v_rf is not None and given.u_rf is not None:
        start = consistent_state(system, given.v_rf, given.v_bb, given.u_rf)
    runs = Runs(options.seed, options.time_limit, options.callback)
    result = runs.solve(problem, start=start, order=options.order, rule=options.rule)
    state = result.state
    return Solution(
        v_rf=state.v_rf,
        v_bb=state.v_bb,
        u_rf=state.u_rf,
        status=result.status,
        history=result.history,
    )
