"""The KKT residual of a formula's iterate, from the user's own functions and in no units."""

import math
from collections.abc import Mapping

import numpy as np
from attrs import frozen

from pdd import Array, Penalty, RealArray
from pdd.engine.judge import Reading
from pdd.engine.penalty import largest, peak
from pdd.prototyping.formula.formula import Formula
from pdd_blocks.formula.objective_size import ObjectiveSize
from pdd_blocks.formula.parts import Part
from pdd_blocks.formula.scaling import Scales
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.space import Values

_FLAT = 1e-8  # of its first size, for an entry that has no slope: this lets only rounding pass
_MOST_GROWTH = 1e3  # of a constraint's size since the start, that may excuse a violation
_TINY = 1e-140  # in place of a size of zero
_LEAST_OBJECTIVE = 1e-6  # of its change: an objective that tends to zero still needs a size
_IN_STEP = 30.0  # times the residuals: the error in stationarity that counts as a lag of one
_SHORT_STEP = 1e-3  # of an entry's size, over which every set looks flat
# In large units no floating-point x has a small gradient. So the change that a blur of its last
# digits causes is allowed for, up to this share of the objective's size, where that matters.
_BLUR, _ALLOWANCE, _MATTERS = 1e-13 * np.array([1, -0.6, 0.3]), 1e-9, 1e-8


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


def kkt_reading(part: Part, values: Values, penalty: Penalty, unsettled: float) -> KktReading:
    """With the duals after a dual step. `unsettled` is the error in the other variables."""
    formula, scales = part.formula, part.scales
    x = scales.space.pack(values)
    sizes, size = constraint_sizes(scales, x, penalty), scales.objective(x, penalty)
    outputs = {name: one.verified(values, sizes[name]) for name, one in formula.constraints.items()}
    objective = formula.sign * formula.objective.verified(values, size.change).item()
    excess, change = violations(formula, outputs), size.change or 1.0
    total = objective + formula.cost(values)
    unit = max(abs(total), min(change, 1.0), _LEAST_OBJECTIVE * change)

    lagrangian, point = part.augmented(values, penalty), part.space.pack(values)
    _, residuals, duals = lagrangian.local(point)
    at = scales.functions.at(x, penalty)
    # To first order, these are what the objective gains from each violation, and from smoothing.
    gains = {name: float(np.vdot(duals[name], h).real) for name, h in residuals.items()}
    gap = abs(sum(gains.values())) + abs(objective - at.smooth_objective)
    gap += sum(abs(np.vdot(y, outputs[name] - at.outputs[name]).real) for name, y in duals.items())

    errors = {n: max(peak(h / sizes[n]), abs(gains[n]) / unit) for n, h in residuals.items()}
    dual_steps = [peak(h * sizes[name] / penalty.rho_of(name)) for name, h in residuals.items()]
    # A kink's smoothing may hide that its constraint is violated, which then has no dual.
    hidden = at.kink_weights({name: change * (h != 0) / sizes[name] for name, h in excess.items()})
    weights, kinks = at.kink_weights(duals), at.kink_residuals(penalty)
    for name, pieces in scales.kinks(x, at.ties(penalty), penalty).items():
        weighted = weights[name] * kinks[name]
        errors[name] = max(peak(weighted), peak(hidden[name] * kinks[name])) / change
        dual_steps.append(peak(weighted * pieces / penalty.rho_of(name)))

    stationarity, dual_residual = _stationarity(part, lagrangian, point, values, size)
    stationarity, dual_residual = (
        max(stationarity, unsettled),
        max(dual_residual, change * unsettled),
    )
    relative = largest(relative_violations(scales, excess, sizes))
    worst = peak(np.array([stationarity, gap / unit, relative, *errors.values()]))
    return KktReading(
        objective=total,
        violation=max(largest(excess), largest(residuals)),
        relative_violation=math.inf if math.isnan(relative) else relative,
        errors=errors,
        optimality=math.inf if math.isnan(worst) else worst,
        gap=gap,
        sizes=sizes,
        change=size.change,
        lag=max(
            dual_residual / max([_TINY, *dual_steps]),
            stationarity / (_IN_STEP * max([_TINY, *errors.values()])),
        ),
    )


def constraint_sizes(scales: Scales, x: RealArray, penalty: Penalty | None = None) -> Values:
    """What a violation is compared with: its ratio to this is the relative step that removes it."""
    first = scales.first_constraints
    return {
        name: np.where(slope > 0, slope, _FLAT * np.minimum(first[name], 1.0) + _TINY)
        for name, slope in scales.constraints(x, penalty).items()
    }


def relative_violations(scales: Scales, excess: Values, sizes: Values) -> Values:
    """Near a pole a constraint is so steep that any violation looks small, so sizes are capped."""
    first = scales.first_constraints
    return {
        name: h / np.minimum(sizes[name], np.maximum(_MOST_GROWTH * first[name], 1.0))
        for name, h in excess.items()
    }


def violations(formula: Formula, outputs: Mapping[str, Array]) -> Values:
    """The constraints' values, with zeros where an inequality holds."""
    return {n: np.maximum(h, 0) if n in formula.below_zero else h for n, h in outputs.items()}


def _stationarity(
    part: Part, lagrangian: Lagrangian, x: RealArray, values: Values, size: ObjectiveSize
) -> tuple[float, float]:
    """The Lagrangian's gradient along the sets: relative, and times each entry's size."""
    at, _, duals = lagrangian.local(x)
    if not np.isfinite(gradient := at.gradient(duals)).all():
        return math.inf, math.inf
    if not x.size:
        return 0.0, 0.0
    manifold = part.manifold(values)
    sizes = manifold.sizes(x)
    units = size.gradient_units(sizes)
    here = manifold.iterate(x, 0.0, gradient, _SHORT_STEP * float((sizes / units).min()))
    error, residual = abs(here.gradient), peak(here.gradient * sizes)
    if not size.change:  # Under a flat objective, duals of zero will do.
        return 0.0, residual
    if ((allowance := _ALLOWANCE * size.change / sizes) > _MATTERS * units).any():
        blurred = manifold.retract(here, x * np.resize(_BLUR, x.size), 1.0)[0]
        there = lagrangian.functions.at(blurred, lagrangian.penalty).gradient(duals, at)
        error -= np.fmin(abs(there - gradient), allowance)
    return float((error / units).max(initial=0.0)), residual
