"""From free analog entries to allowed values."""

from typing import Any

import numpy as np
from attrs import evolve

from pdd_blocks import Subspace
from pdd_precoding.rates.downlink import Downlink
from pdd_precoding.search.candidate import Candidate, completed
from pdd_precoding.search.feasibility import refined
from pdd_precoding.search.search import DesignSearch
from pdd_precoding.search.surrogate import rate_weights, surrogate
from pdd_precoding.search.variables import Values

_RELAXED_TOLERANCE = 1e-3
# A pass of rounding takes so many steps to this tolerance, and counts as so many iterations.
_PASS_STEPS, _PASS_TOLERANCE, _PASS_ITERATIONS = 16, 3e-3, 3
_PASSES_A_DUAL_UPDATE = 3  # Multipliers change little in one pass, and cost most to find.
# The share still free is this power of the share of passes left. V_RF can make up for U_RF.
_PACES = {"v_rf": 2.5, "u_rf": 4.0}
_DELAY_A_RANK = 0.1  # as a distance from an allowed value, for each chain that is stronger


def hardened(
    search: DesignSearch, design: Candidate, relaxed_steps: int, iterations: int
) -> Candidate:
    """Free the analog entries for some steps, and draw them back to allowed values by PDD."""
    aim, design, relaxed, spans = search.system.aim, completed(search.cost, design), {}, {}
    for name, end in search.cost.analog.networks.items():
        relaxed[name], spans[name] = end.loosened(design.values[name])
        if aim.is_sum_rate and end.entries.collinear and end.entries.even:
            # Free phases would lead all starts to one design, which signs cannot follow.
            relaxed[name] = spans[name]
    if aim.is_sum_rate:
        values = search.descend(design.values, relaxed_steps, search.sets | relaxed)
    else:
        if relaxed_steps:
            design = refined(
                search, design, relaxed, steps=relaxed_steps, tolerance=_RELAXED_TOLERANCE
            )
        if not isinstance(search.cost.link, Downlink):
            # Near here, the goal is the sum rate with its multipliers as weights, which is quicker.
            spent, weights = design.solution.spent, rate_weights(search.cost, design)
            simpler = search.on(evolve(surrogate(search.system, spent), weights=weights))
            made = hardened(simpler, simpler.of(design.solution), 0, iterations).solution
            return search.of(evolve(made, spent=spent), design)
        values = design.values
    free = evolve(design, values=_free_copies(search, values))
    if not isinstance(search.cost.link, Downlink):
        return search.harden(free, iterations, sets=search.sets | spans)
    return _rounded_gradually(search, free, relaxed, max(iterations // _PASS_ITERATIONS, 1))


def _free_copies(search: DesignSearch, values: Values) -> Values:
    """Relaxed values, scaled to suit the allowed ones. The baseband variable makes up for that."""
    networks, behind = search.cost.analog.networks, search.cost.link.behind
    copies = {name: end.free_copy(values[name]) for name, end in networks.items() if end.hardens}
    if behind in copies and (behind == "v_rf" or not networks[behind].entries.even):
        inverse = np.linalg.pinv(copies[behind], rtol=1e-6)
        copies["baseband"] = inverse @ values[behind] @ values["baseband"]
    return values | copies


def _rounded_gradually(
    search: DesignSearch, point: Candidate, relaxed: dict[str, Any], passes: int
) -> Candidate:
    """Round some entries at a time, so that those still free can make up for it.

    In the downlink, X hangs on fine cancellations, which the two copies of hardening would never
    settle. Entries near an allowed value go first, and those of the strongest chains.
    """
    networks, values = search.cost.analog.networks, point.values
    ends = {name: end for name, end in networks.items() if end.hardens and values[name].any()}
    ranks = np.argsort(np.argsort(-(abs(values["baseband"]) ** 2).sum((0, -1))))
    later = {"v_rf": _DELAY_A_RANK * ranks[..., None, :], "u_rf": np.zeros(())}
    wired = {name: values[name] != 0 for name in ends}
    free = dict(wired)
    for count, left in enumerate(np.linspace(1, 0, passes + 1)[1:]):
        values, sets = dict(point.values), search.sets | relaxed
        for name, end in ends.items():
            allowed = end.where.project(values[name])
            order = np.where(free[name], abs(values[name] - allowed) + later[name], -1)
            free[name] = order > np.quantile(order[wired[name]], 1 - left ** _PACES[name])
            values[name] = np.where(free[name], values[name], allowed)
            sets[name] = Subspace(free[name], values[name], within=relaxed[name])
        updates_duals = count % _PASSES_A_DUAL_UPDATE == 0
        if left and not updates_duals and not search.runs.cut_short:
            values = search.descend(values, _PASS_STEPS, sets, point.penalty)
        point = evolve(search.point(values), penalty=point.penalty, histories=point.histories)
        if left and updates_duals:
            # Its own result counts, even if the rounded point has the higher goal before it.
            bar = evolve(point, violation=np.inf)
            point = search.refine(bar, sets, steps=_PASS_STEPS, tolerance=_PASS_TOLERANCE)
    return point
