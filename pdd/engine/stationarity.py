"""How far a run is from a stationary point, judged from its blocks alone and in no units.

A block that moves a coupling by m leaves a dual residual of about m / rho, as in ADMM, however
tight the penalty and short the step. A gradient in other directions lowers the Lagrangian.
"""

import math
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple

import numpy as np
from attrs import field, frozen

from pdd.arrays import Array
from pdd.engine.penalty import Penalty, largest, peak
from pdd.engine.problem import Problem, S, replaced

_ROUNDING = 4 * math.ulp(1.0)
_PROBE = 1e-3
_GOLDEN = (math.sqrt(5) - 1) / 2
_TIGHT = 10.0  # times as stiff as the objective
_OUT_OF_STEP = 100.0
# What tends to zero is compared with this share of the most that it has been.
_MEMORY = 1e-3


class Motion(NamedTuple):
    """What one sweep did.

    Attributes:
        fall: of the augmented Lagrangian.
        dual_residuals: by constraint, the most that one block moved an entry, over its rho.
        lag: the largest of those over the largest dual step. Above 1, the blocks are further
            from their minimum than the constraints are from holding.
    """

    fall: float
    dual_residuals: Mapping[str, float]
    lag: float


class Watcher(Generic[S]):
    """Follows the constraints through one sweep."""

    def __init__(self, problem: Problem[S], state: S, penalty: Penalty) -> None:
        self._problem, self._penalty = problem, penalty
        self._steps = self._dual_steps(state)
        self._dual_residuals, self._largest = dict.fromkeys(self._steps, 0.0), 0.0

    def see(self, state: S) -> None:
        """Note the state after a block."""
        before, self._steps = self._steps, self._dual_steps(state)
        moves = {name: step - before[name] for name, step in self._steps.items()}
        self._dual_residuals = _larger(
            {name: peak(move) for name, move in moves.items()}, self._dual_residuals
        )
        self._largest = max(self._largest, self._in_one_unit(moves))

    def motion(self, fall: float) -> Motion:
        return Motion(
            fall, self._dual_residuals, _share(self._largest, self._in_one_unit(self._steps))
        )

    def _in_one_unit(self, duals: Mapping[str, Array]) -> float:
        """The largest of them, once the weights have evened out the constraints' units."""
        if not (weights := self._penalty.weights):
            return largest(duals)
        return largest({name: y / np.sqrt(weights.get(name, 1.0)) for name, y in duals.items()})

    def _dual_steps(self, state: S) -> dict[str, Array]:
        residuals = self._problem.residuals(state, self._penalty)
        return {name: h / self._penalty.rho_of(name) for name, h in residuals.items()}


@frozen(eq=False)
class Extremes:
    """The range of the objective so far, and each constraint's largest dual residual and size."""

    lowest: float = math.inf
    highest: float = -math.inf
    dual_residuals: Mapping[str, float] = field(factory=dict)
    sizes: Mapping[str, float] = field(factory=dict)


class Stationarity(NamedTuple):
    """The worst of several relative errors, the sweep's lag, and the extremes with this iterate."""

    error: float
    lag: float
    seen: Extremes


def read(
    problem: Problem[S], state: S, penalty: Penalty, motion: Motion, seen: Extremes
) -> Stationarity:
    """Judge the iterate at which an inner loop ended."""
    objective, residuals = float(problem.objective(state)), problem.residuals(state, penalty)
    duals = penalty.ascend(residuals).duals
    slope, bend, sizes = _probe(problem, state, objective)
    seen = Extremes(
        min(seen.lowest, objective),
        max(seen.highest, objective),
        _larger(motion.dual_residuals, seen.dual_residuals),
        _larger(sizes, seen.sizes),
    )
    sizes = {name: max(size, _MEMORY * seen.sizes[name]) for name, size in sizes.items()}
    sizes = {name: size for name, size in sizes.items() if size}
    violation = max((peak(residuals[name]) / size for name, size in sizes.items()), default=0.0)
    span = seen.highest - seen.lowest
    if not (slope or span):  # Under a constant objective, feasible is optimal.
        return Stationarity(violation, motion.lag, seen)

    slope, errors, tight = max(slope, _MEMORY**2 * span), [violation], False
    for name, size in sizes.items():
        dual = max(peak(duals[name]), min(_MEMORY * seen.dual_residuals[name], slope / size))
        stiffness = size * peak(1 / penalty.rho_of(name))
        tightness = stiffness / max(dual, slope / size, bend / size)
        # Under too tight a penalty, rounding swallows the steps that would show a gradient.
        errors += [
            _share(motion.dual_residuals[name] - _ROUNDING * stiffness, dual),
            _ROUNDING * tightness,
        ]
        tight |= tightness > _TIGHT
    fall = motion.fall - 10 * _ROUNDING * max(abs(objective), slope)
    errors.append(math.sqrt(_share(fall, max(min(abs(objective), span), _MEMORY**2 * slope))))
    # A tight penalty also shortens steps along the constraints, unseen by the residual.
    lag = math.inf if tight and max(errors) > _OUT_OF_STEP * violation else motion.lag
    # To first order, this is what the objective gains from the violation.
    gain = abs(float(sum(np.vdot(duals[name], h).real for name, h in residuals.items())))
    errors.append(_share(gain, max(abs(objective), _MEMORY * max(span, slope))))
    return Stationarity(max(errors), lag, seen)


@np.errstate(all="ignore")
def _probe(problem: Problem[S], state: S, here: float) -> tuple[float, float, dict[str, float]]:
    """The objective's slope and curvature and each constraint's slope, over a variable's own size.

    The value of x - z shows neither what is small for it, nor what is rounding.
    """
    before = problem.constraints(state)
    slope, bend, sizes = 0.0, 0.0, dict.fromkeys(before, 0.0)
    for variable in _numeric(problem, state):
        values = getattr(state, variable)
        # Entries shrink unevenly, or a ratio or a sum that is zero would not notice.
        shares = np.arange(1, np.size(values) + 1).reshape(np.shape(values)) * _GOLDEN % 1
        try:
            step = values * shares * _PROBE
            near, far = (replaced(state, {variable: values - n * step}) for n in (1, 2))
            first, second = problem.objective(near) - here, problem.objective(far) - here
            after = problem.constraints(near)
        except (ArithmeticError, ValueError, TypeError):  # The probe left a function's domain.
            continue
        slope, bend = max(slope, _rate(first)), max(bend, _rate(second - 2 * first) / _PROBE)
        sizes = _larger(sizes, {name: _rate(after[name] - h) for name, h in before.items()})
    return slope, bend, sizes


def collapsed(problem: Problem[S], before: S, after: S, penalty: Penalty) -> bool:
    """Whether a variable all but vanished at the constraints' cost. A product never recovers."""
    old, new = (largest(problem.residuals(state, penalty)) for state in (before, after))
    return new > 0.01 * old and any(
        peak(getattr(after, name)) < _MEMORY * peak(getattr(before, name))
        for name in _numeric(problem, after)
    )


def _numeric(problem: Problem[S], state: S) -> list[str]:
    kinds = {name: np.asarray(getattr(state, name)).dtype.kind for name in problem.variables}
    return [name for name, kind in kinds.items() if kind in "fc"]


def _rate(change: Any) -> float:
    return rate if math.isfinite(rate := peak(change) / _PROBE) else 0.0


def _larger(new: Mapping[str, float], old: Mapping[str, float]) -> dict[str, float]:
    return {name: max(value, old.get(name, 0.0)) for name, value in new.items()}


def _share(part: float, whole: float) -> float:
    return 0.0 if part <= 0 else float(part / whole) if whole else math.inf
