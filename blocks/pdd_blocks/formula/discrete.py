"""The search for a formula's discrete variables, which comes before its run."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from pdd import BlockError, InputError, Penalty, Problem, Runs, Status, Stop
from pdd.engine.steps import Step
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd.prototyping.formula.formula import Formula
from pdd_blocks.discrete.moves import Move
from pdd_blocks.discrete.point import Point
from pdd_blocks.discrete.search import Search
from pdd_blocks.formula.judge import KktJudge
from pdd_blocks.formula.parts import Part
from pdd_blocks.lbfgs.functions import Functions
from pdd_blocks.lbfgs.manifolds import Product
from pdd_blocks.lbfgs.scaling import Scaling
from pdd_blocks.lbfgs.space import Sets, Values, projected

_ROUGH = 1e-4  # the tolerance that tells one choice from another
_MOST_ITERATIONS = 25
_TIGHTER = 0.01  # With the duals known, a weak penalty only lets the point stray.
# An entry below the first share of its start has been switched off, and gets the second one back.
_OFF, _REVIVED = 1e-2, 0.3
_SLACK = 1e-2  # relative
# Hardening takes so many iterations for each discrete entry, within these limits.
_HARDENING, _LEAST_HARDENING, _MOST_HARDENING = 2.5, 20, 100


class _FormulaSearch(Search[Point]):
    """Refines as `minimize` would: `within` gives its problem for other sets and another stop.

    `steps` has the best feasible objective so far, after each choice that has been judged.
    """

    def __init__(
        self,
        whole: Part,
        within: Callable[..., Problem[Any]],
        state: Any,
        values: Values,
        runs: Runs,
    ) -> None:
        self._whole, self._within_sets, self._state = whole, within, type(state)
        self._judge, self._problem = KktJudge(whole), within(whole.all_sets)
        objective: Any = whole.formula.objective  # `_functions_of` reads the formula instead.
        super().__init__(objective, values, whole.sets, runs=runs)
        self._solved: dict[bytes, Point] = {}
        self._tried: set[bytes] = set()
        self._least_weights = self._problem.first_penalty(state).weights
        self.steps: list[Step] = []

    def _functions_of(self, function: Any, equal: Any, below_zero: Any) -> Functions:
        return self._whole.functions(self._whole.near)

    def point(self, values: Values) -> Point:
        objective = self._functions.at(self._space.pack(values)).objective
        violation = self._judge.worst(values)
        tolerance = _ROUGH if self._near.movable else 1e-9
        return Point(
            values=values,
            objective=math.inf if math.isnan(objective) else objective,
            violation=0.0 if violation <= tolerance else violation,
        )

    def _penalty(self, values: Values, known: Penalty | None) -> Penalty:
        first = self._problem.first_penalty(self._state(**values))
        # Beside a pole, one piece of a kink is so huge that the others would be smoothed away.
        weights = {n: np.maximum(one, self._least_weights[n]) for n, one in first.weights.items()}
        duals = {name: known.duals.get(name, y) if known else y for name, y in first.duals.items()}
        return Penalty(first.rho, duals, weights)

    def _scaling(self, values: Values, sets: Sets | None, known: Penalty | None) -> Scaling:
        scales, x = self._whole.scales, self._space.pack(values)
        manifold = Product(self._space, self.pieces(values, sets), scales.units(x))
        sensitivity = self.sensitivity(values)
        return Scaling(
            self._functions,
            manifold,
            x,
            sensitivity,
            self._penalty(values, known),
            scales.first_objective,
        )

    def _choice(self, values: Values) -> bytes:
        """What tells one discrete choice from another."""
        parts = (values[n] if grid.isolated else values[n] != 0 for n, grid in self._grids.items())
        return b"".join((part + 0).tobytes() for part in parts)

    def refine(self, point: Point, sets: Sets | None = None, **options: Any) -> Point:
        if sets is not None or point.refined_to < math.inf:
            return super().refine(point, sets, **options)
        if (choice := self._choice(point.values)) not in self._solved:
            revived = self._moved(point, self._revived(point.values))
            self._solved[choice] = self._noted(super().refine(revived, **options))
        return self._solved[choice].or_better(attrs.evolve(point, refined_to=0.0))

    def trial(self, point: Point, moves: Sequence[Move]) -> Point:
        trial = self._followed if self._near.movable else super().trial
        return self._noted(trial(point, moves))

    def _noted(self, point: Point) -> Point:
        best = self.steps[-1][1] if self.steps else math.inf
        best = best if point.violation else min(best, point.objective)
        self.steps.append((time.perf_counter(), best))
        return point

    def _followed(self, point: Point, moves: Sequence[Move]) -> Point:
        values = self.changed(point, moves)
        if (choice := self._choice(values)) in self._tried or self.runs.cut_short:
            return point
        self._tried.add(choice)
        try:
            if (
                self._near.rigid_violation(values)
                > self._near.rigid_violation(point.values) + self.feasible
            ):
                return point
            known = point.penalty and self._without_slack(point.penalty, values)
            scaling = self._scaling(self._revived(values), None, known)
            if (followed := self._near.followed(point, scaling)) is None:
                return point
        except OUTSIDE_DOMAIN:
            return point
        bar = math.inf if point.violation else point.objective - _ROUGH * abs(point.objective)
        found = self._run_from(
            attrs.evolve(self.point(followed), penalty=known), self.pieces(followed, None), bar
        )
        return attrs.evolve(found, refined_to=0.0) if found.objective < bar else point

    def _without_slack(self, penalty: Penalty, values: Values) -> Penalty:
        """With no dual on an inequality that a move has made slack, which would keep it binding."""
        outputs, sizes = (
            self._functions.at(self._space.pack(values)).outputs,
            self._whole.scales.first_constraints,
        )
        duals = {
            name: np.where(outputs[name] < -_SLACK * sizes[name], 0.0, penalty.duals[name])
            for name in self._functions.below_zero
        }
        return attrs.evolve(penalty, duals={**penalty.duals, **duals})

    def _revived(self, values: Values) -> Values:
        """Switches beams or bandwidths on again: at zero they have no slope, or too steep a one."""
        revived = {}
        for name in self._near.movable - self._grids.keys():
            off = abs(values[name]) < _OFF * abs(self.start[name])
            revived[name] = np.where(off, _REVIVED * self.start[name], values[name])
        return projected(values | revived, {n: s for n, s in self.sets.items() if n in revived})

    def _refined(self, point: Point, sets: Sets, steps: int, tolerance: float) -> Point:
        return self._run_from(point, sets, math.inf)

    def _run_from(self, point: Point, sets: Sets, bar: float) -> Point:
        """A rough solution. It is given up if an iterate is above the bar."""
        formula = self._whole.formula
        # Iterates near their constraints from outside, and so rise; those of a kink fall.
        bar = math.inf if any(function.kinks for function in formula.functions) else bar
        stop = Stop(
            violation=math.inf,
            optimality=_ROUGH,
            iterations=_MOST_ITERATIONS,
            callback=lambda progress: (
                progress.iteration > 1 and formula.sign * progress.objective > bar
            ),
        )
        try:
            penalty = self._penalty(point.values, point.penalty)
            penalty = penalty.tighten(_TIGHTER) if point.penalty else penalty
            problem = attrs.evolve(
                self._within_sets(sets, stop=stop), prepare=lambda state, *_: (state, penalty)
            )
            result = self.runs.solve(problem, start=self._state(**point.values))
        except (BlockError, InputError):  # A relaxed or rounded point may be outside the domain.
            return point
        made = self.point(formula.values(result.state))
        known = result._checkpoint.penalty if result.status is Status.CONVERGED else None
        return attrs.evolve(made, penalty=known, status=result.status)


def searched(
    whole: Part,
    within: Callable[..., Problem[Any]],
    warm: Callable[..., tuple[Any, Penalty]] | None,
    state: Any,
    penalty: Penalty,
    deadline: float,
) -> tuple[Any, Penalty, list[Step]]:
    """The best discrete choice that the search finds, with the rest and the duals solved for it.

    After a `warm` start, which gives the first state and penalty, it only makes local moves.
    """
    runs, formula = Runs(seconds=deadline - time.perf_counter()), whole.formula
    state, penalty = warm(state, penalty, deadline) if warm else (state, penalty)
    values = formula.values(state)
    with np.errstate(all="ignore"):
        if warm:
            search = _FormulaSearch(whole, within, state, values, runs)
            point = search.polish(search.point(search.start))
        else:
            search = _FormulaSearch(whole, within, state, _unrounded(formula, values), runs)
            wanted = int(_HARDENING * sum(values[name].size for name in whole.grids))
            point = search.solve(min(max(wanted, _LEAST_HARDENING), _MOST_HARDENING))
    return type(state)(**point.values), point.penalty or penalty, search.steps


def _unrounded(formula: Formula, values: Values) -> Values:
    """The engine has rounded the start, and a relaxation can use it as it was given."""
    rounded = formula.project(formula.start)
    same = all(
        np.allclose(values[n], x, 1e-2, 1e-2 * formula.units[n].max()) for n, x in rounded.items()
    )
    return values | {n: x for n, x in formula.start.items() if same and (x != rounded[n]).any()}
