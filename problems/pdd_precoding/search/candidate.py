"""A design on its way through a search."""

import math
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, History, RealArray
from pdd_blocks import Point
from pdd_blocks.compiled import dense
from pdd_precoding.model.contract import Solution
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.variables import Values


@frozen(eq=False, kw_only=True)
class Candidate(Point):
    """A point of a search, with the `solution` that it stands for and its rates in bit/s/Hz."""

    solution: Solution
    rates: RealArray


def candidate_at(cost: Cost, values: Values, v_bb: Array | None = None) -> Candidate:
    """These values, judged. V_BB follows from them unless it is given."""
    at, v_bb = cost.judged(values, cost.v_bb(values) if v_bb is None else v_bb)
    value = cost.goal.value(cost.weights, at)
    return Candidate(
        values={"level": np.array(value)} | values if cost.goal.has_level else values,
        objective=math.inf if math.isnan(value) else -value,
        violation=cost.system.aim.violation(at),
        solution=cost.analog.solution(values, v_bb, math.exp(at.log_power)),
        rates=at.rates,
    )


def values_of(cost: Cost, solution: Solution) -> Values:
    """A design's variables, but for the baseband one."""
    values = cost.analog.values(solution)
    if "log_power" in cost.like:
        x = cost.system.precoder(solution.v_rf, solution.v_bb, solution.delays)
        values["log_power"] = cost.system.power.log_loads(x, solution.spent)
    return values


def scored(cost: Cost, solution: Solution) -> Candidate:
    """A design, judged. Before any step, its values must be `completed`."""
    return candidate_at(cost, values_of(cost, solution), dense(solution.v_bb * cost.analog.unit))


def completed(cost: Cost, point: Candidate) -> Candidate:
    """With the baseband variable, which takes longer to find than the design does to judge."""
    if "baseband" in point.values:
        return point
    v_bb = dense(point.solution.v_bb * cost.analog.unit)
    baseband = dense(cost.link.baseband(*cost.analog.matrices(point.values), v_bb))
    return evolve(point, values={"baseband": baseband, **point.values})


def solution_of(design: Candidate, **fields: Any) -> Solution:
    """The candidate as a method returns it."""
    known: dict[str, Any] = {"status": design.status, "history": History.joined(design.histories)}
    known["multipliers"] = design.penalty and design.penalty.duals
    return evolve(design.solution, **known | fields)
