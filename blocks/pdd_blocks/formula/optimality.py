"""The judge of a formula's iterates: feasibility in no units, and the KKT residual."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from pdd import Array, Block, Penalty, Problem, RealArray, Status
from pdd.engine.judge import Incumbent, Judge, Reading
from pdd.engine.penalty import largest, peak
from pdd.engine.problem import variables_of
from pdd.prototyping.formula.formula import NUDGE
from pdd_blocks.formula.parts import Part
from pdd_blocks.formula.restoration import restored
from pdd_blocks.formula.scaling import ObjectiveSize, gradient_units
from pdd_blocks.formula.smoothing import closed_variables
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.space import Values

_FLAT = 1e-8  # of its first size, for an entry that has no slope: this lets only rounding pass
_TINY = 1e-140  # for one that never had any
_EXACT = 1e-9  # the relative violation of a point that is feasible without a dual to price it
_SAME_OBJECTIVE = 1e-5  # relative: ten times what the default tolerances leave
_UNREACHABLE = 10.0  # the relative violation from which a constraint's slope is of no help


@frozen(eq=False, kw_only=True)
class KktReading(Reading):
    """With what the rule needs.

    Attributes:
        sizes, change: of the constraints' entries, and of the objective.
        lag: the dual residual over the next dual step. Above 1, the blocks are further from their
            minimum than the couplings are from holding.
    """

    sizes: Values
    change: float
    lag: float


@frozen(eq=False)
class KktJudge(Judge[Any]):
    """The worst error in the optimality conditions, from the user's own functions.

    Attributes:
        part: the variables whose constraints the formula knows in full.
        confined: blocks with constraints of their own, for the other variables.
        closed: the variables whose blocks the user wrote.
    """

    part: Part
    confined: Mapping[str, Block[Any]] = field(factory=dict)
    closed: frozenset[str] = frozenset()

    def for_problem(self, problem: Problem[Any], name: str) -> KktJudge:
        """For the problem's blocks as they now are."""
        closed = closed_variables(problem.blocks)
        confined = {n: one for n, one in problem.blocks.items() if hasattr(one, "feasible")}
        if not (confined or self.confined):
            return self if closed == self.closed else evolve(self, closed=closed)
        hidden = {variable for block in confined for variable in variables_of(block)}
        names = [variable for variable in self.part.near if variable not in hidden]
        return KktJudge(evolve(self.part, names=names), confined, closed)

    @np.errstate(all="ignore")
    def read(self, state: Any, penalty: Penalty) -> KktReading:
        formula, scales = self.part.formula, self.part.scales
        x = scales.space.pack(values := formula.values(state))
        sizes, size = self._sizes(x, penalty), scales.objective(x, penalty)
        change = size.change
        own = {name: one.verified(values, sizes[name]) for name, one in formula.constraints.items()}
        objective = formula.sign * formula.objective.verified(values, change).item()
        objective += formula.cost(values)

        lagrangian, point = self.part.augmented(values, penalty), self.part.space.pack(values)
        at, residuals, duals = lagrangian.local(point)
        excess, kinks = self._excess(own), at.kink_residuals(penalty)
        errors = {name: peak(h / sizes[name]) for name, h in residuals.items()}
        dual_steps = [peak(h * sizes[name] / penalty.rho_of(name)) for name, h in residuals.items()]
        # A kink's smoothing may hide that its constraint is violated, which then has no dual.
        hidden = {name: (change or 1.0) * (h != 0) / sizes[name] for name, h in excess.items()}
        weights, if_active = at.kink_weights(duals), at.kink_weights(hidden)
        for name, own_size in scales.kinks(x, list(at.ties(penalty)), penalty).items():
            pull = weights[name] * kinks[name]
            errors[name] = max(peak(pull), peak(if_active[name] * kinks[name])) / (change or 1.0)
            dual_steps.append(peak(pull * own_size / penalty.rho_of(name)))
        # To first order, this is what the objective gains from the violation and the smoothing.
        gap = abs(sum(np.vdot(duals[name], h).real for name, h in residuals.items()))
        gap += abs(objective - at.objective - formula.cost(values) + at.cost)
        gap += sum(abs(np.vdot(y, own[name] - at.outputs[name]).real) for name, y in duals.items())
        unsettled = [self._unsettled(name, state, penalty, change) for name in self.confined]
        stationarity, dual_residual = self._stationarity(lagrangian, point, values, size)
        stationarity = max([stationarity, *unsettled])
        dual_residual = max([dual_residual, *(change * one for one in unsettled)])
        unit = max(abs(objective), min(change or 1.0, 1.0), 1e-6 * change)
        for name, h in residuals.items():
            errors[name] = max(errors[name], abs(np.vdot(duals[name], h).real) / unit)
        lag = dual_residual / max([_TINY, *dual_steps])
        lag = max(lag, stationarity / (30 * max([_TINY, *errors.values()])))
        formula.forget()
        return KktReading(
            objective=objective,
            violation=max(largest(excess), largest(residuals)),
            relative_violation=_relative(excess, sizes),
            errors=errors,
            optimality=max(stationarity, gap / unit, _relative(excess, sizes), *errors.values()),
            gap=float(gap),
            sizes=sizes,
            change=change,
            lag=lag,
        )

    def _sizes(self, x: RealArray, penalty: Penalty | None) -> Values:
        scales = self.part.scales
        return {
            name: np.where(
                slope > 0, slope, _FLAT * np.minimum(scales.first_constraints[name], 1.0)
            )
            + _TINY
            for name, slope in scales.slopes(x, penalty).items()
        }

    def _excess(self, outputs: Values) -> Values:
        return outputs | {
            name: np.maximum(outputs[name], 0) for name in self.part.formula.below_zero
        }

    def _stationarity(
        self, lagrangian: Lagrangian, x: RealArray, values: Values, size: ObjectiveSize
    ) -> tuple[float, float]:
        """The Lagrangian's gradient along the sets: relative, and times each entry's size."""
        at, _, duals = lagrangian.local(x)
        change, gradient = size.change, at.gradient(duals)
        if not x.size:
            return 0.0, 0.0
        if not np.isfinite(gradient).all():
            return math.inf, math.inf
        manifold = self.part.manifold(values)
        sizes = manifold.sizes(x)
        unit = gradient_units(size, sizes)
        here = manifold.iterate(x, 0.0, gradient, float((1e-3 * sizes / unit).min()))
        error, residual = abs(here.gradient), peak(here.gradient * sizes)
        if not change:  # Under a flat objective, duals of zero will do.
            return 0.0, residual
        # In large units no floating-point x has a small gradient: allow for its last digits.
        if ((allowance := 1e-9 * change / sizes) > 1e-8 * unit).any():
            blurred = manifold.retract(here, 1e-13 * x * np.resize([1, -0.6, 0.3], len(x)), 1.0)[0]
            there = lagrangian.functions.at(blurred, lagrangian.penalty).gradient(duals, at)
            error -= np.fmin(abs(there - gradient), allowance)
        return float((error / unit).max(initial=0.0)), residual

    def _unsettled(self, name: str, state: Any, penalty: Penalty, change: float) -> float:
        """Stationarity, from what one more step of this block would gain."""
        names, output = variables_of(name), self.confined[name](state, penalty)
        before, block = self.part.formula.values(state), evolve(self.part, names=names)
        after = dict(zip(names, output if len(names) > 1 else [output], strict=True))
        old, new = (
            block.augmented(before, penalty).value(block.space.pack(v)) for v in (before, after)
        )
        # A gain is the square of a slope. The last 1e-10 of it is the solver's error.
        return math.sqrt(max(abs(old - new) / (change or 1.0) - 1e-10, 0.0))

    @np.errstate(all="ignore")
    def violations(self, values: Values) -> dict[str, float]:
        """Of each constraint, as a share of its size there."""
        formula, scales = self.part.formula, self.part.scales
        excess = self._excess({name: one(values) for name, one in formula.constraints.items()})
        if not largest(excess):
            return {}
        sizes = self._sizes(scales.space.pack(values), None)
        shares = {name: peak(h / sizes[name]) for name, h in excess.items()}
        return {name: math.inf if math.isnan(one) else one for name, one in shares.items()}

    def missed(self, state: Any, tolerance: float) -> str | None:
        shares = self.violations(self.part.formula.values(state))
        return (
            max(shares, key=shares.__getitem__) if max([0, *shares.values()]) > tolerance else None
        )

    @np.errstate(all="ignore")
    def first_incumbent(self, start: Any) -> Incumbent | None:
        formula = self.part.formula
        values, given = formula.values(start), formula.project(formula.start)
        reach = {
            name: 10 * NUDGE * np.maximum(abs(x), formula.units[name]) for name, x in given.items()
        }
        if all((abs(values[name] - x) <= reach[name]).all() for name, x in given.items()):
            values = given
        # A confined block's own constraints may not hold at the start.
        if self.confined or max([0, *self.violations(values).values()]) > _EXACT:
            return None
        return Incumbent(formula.total(values), type(start)(**values))

    def beats(self, incumbent: Incumbent, reading: Reading) -> bool:
        assert isinstance(reading, KktReading)
        share = max(_SAME_OBJECTIVE, 10 * reading.optimality if reading.optimality < 1e-2 else 0)
        return incumbent.bound < reading.objective - share * max(
            abs(reading.objective), 1e-3 * reading.change
        )

    @np.errstate(all="ignore")
    def better(self, state: Any, incumbent: Incumbent, tolerance: float) -> Any:
        formula = self.part.formula
        values = last = formula.values(state)
        bound = formula.total(formula.values(incumbent.state))
        if self.missed(state, tolerance) is not None and not self.confined:
            values = restored(self.part, last, self._sizes(self.part.scales.space.pack(last), None))
        if (
            max([0, *self.violations(values).values()]) <= tolerance
            and formula.total(values) <= bound
        ):
            return None if values is last else type(state)(**values)
        return incumbent.state

    @np.errstate(all="ignore")
    def strayed(self, before: Any, after: Any, penalty: Penalty) -> bool:
        formula = self.part.formula
        old, new = formula.values(before), formula.values(after)
        if not any(peak(new[name]) < 0.1 * peak(old[name]) for name in old):
            return False
        then, now = (max([0, *self.violations(values).values()]) for values in (old, new))
        return now > _UNREACHABLE * max(then, 1.0)

    def advice(self, status: Status) -> str:
        if status not in (Status.STALLED, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            return ""
        for function in self.part.formula.functions:
            if function.hides_kinks or any(
                reads & self.closed for reads in function.kinks.values()
            ):
                return (
                    f"If {function.label} has a kink, as of max, abs or a comparison, that is the "
                    "likely cause. Kinks are solved in automatic blocks, for functions that "
                    "autograd differentiates and that write them as min, max, abs, norms or clip."
                )
        return ""


def _relative(residuals: Mapping[str, Array], sizes: Values) -> float:
    return max((peak(h / sizes[name]) for name, h in residuals.items()), default=0.0)
