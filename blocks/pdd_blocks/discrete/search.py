"""`Search`: the toolbox's solvers on one smooth function, over continuous and discrete sets."""

import math
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Generic, cast

import numpy as np
from attrs import evolve

from pdd import BlockError, InputError, Penalty, Problem, Runs, Status
from pdd.errors import unknown_name
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd_blocks.algebra import squared_norm
from pdd_blocks.discrete.grids import grid_of
from pdd_blocks.discrete.hardening import hardening
from pdd_blocks.discrete.moves import Move, improved
from pdd_blocks.discrete.neighbours import Neighbours
from pdd_blocks.discrete.point import P, Point
from pdd_blocks.lbfgs.circles import HISTORY_SIZE
from pdd_blocks.lbfgs.functions import Functions, GivenFunctions, Linearized
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.refinement import refinement
from pdd_blocks.lbfgs.scaling import Jacobian, Scaling, sensitivity_at
from pdd_blocks.lbfgs.solver import descend
from pdd_blocks.lbfgs.space import Sets, Space, Values, projected


class Search(Generic[P]):
    """Minimises a smooth function with known gradients, over continuous and discrete sets.

    `solve()` returns a `Point`, with the variables by name in `values`, and its `objective`,
    `violation` and `status`.

    A subclass that knows better can override `point`, `sensitivity`, `norms`, `pieces`, `moves`
    and `trial`. It may set `shortlist`, the number of moves that are ranked, and `patience`, the
    number that are tried although they promise no gain. A slow function gains from a longer
    `history_size` for L-BFGS.

    Without constraints, a function that takes microseconds can avoid the unpacking of its variables
    by a method `on_vector(x)`. That takes them end to end as one real vector, in which a complex
    entry is two, and gives the value and the gradient as such a vector. A function with kinks can
    offer `first_penalty(values)` and `smoothed(values, penalty)`: see `pdd.derivatives.Taped`.

    Args:
        function: takes the variables by name, and gives the value and a dict of gradients.
        start: the variables' first values, which fix their shapes and types.
        sets: a set or a proximal term for some variables, by name.
        equal, below_zero: constraints by name. Each gives its values, and the function that takes
            weights to the gradients of Re<weights, values>.
        runs: a `pdd.Runs`, with the clock, the random stream and the callback of all engine runs.

    Example:
        >>> import numpy as np
        >>> from pdd_blocks import Binary, Search
        >>> sizes = np.array([3.0, 5.0, 9.0])
        >>> def misfit(take):
        ...     error = sizes @ take - 12
        ...     return error**2, {"take": 2 * error * sizes}
        >>> print(Search(misfit, {"take": np.zeros(3)}, {"take": Binary()}).solve().values["take"])
        [1. 0. 1.]
    """

    feasible = 1e-7
    shortlist, patience, history_size = 256, 48, HISTORY_SIZE

    def __init__(
        self,
        function: Linearized,
        start: Mapping[str, Any],
        sets: Sets | None = None,
        *,
        equal: Mapping[str, Linearized | None] | None = None,
        below_zero: Mapping[str, Linearized | None] | None = None,
        runs: Runs | None = None,
    ) -> None:
        sets, self.runs = sets or {}, runs or Runs()
        for name in sets.keys() - start.keys():
            raise unknown_name("variable in sets", name, start)
        self.sets: dict[str, Any] = {
            name: getattr(where, "plain", where) for name, where in sets.items()
        }
        self.start = projected(
            {name: np.asarray(np.asarray(x) * 1.0) for name, x in start.items()}, self.sets
        )
        self._given = {name: np.array(x) for name, x in start.items()}
        self._space = Space(self.start)
        self._functions = self._functions_of(function, equal or {}, below_zero or {})
        self._jacobian = Jacobian(self._functions)
        grids = {name: grid_of(where, self.start[name]) for name, where in sets.items()}
        self._grids = {name: grid for name, grid in grids.items() if grid}
        self._near = Neighbours(self._functions, self._grids, self.start)
        self.hardening_steps = 5 if self._functions.names else 2
        self.relaxed = self._with_grids("relaxed")

    def _functions_of(self, function: Any, equal: Any, below_zero: Any) -> Functions:
        return GivenFunctions(self._space, function, equal, below_zero, self.sets)

    def point(self, values: Values) -> P:
        """These values, judged."""
        x = self._space.pack(values)
        objective, violation = float(self._functions.at(x).objective), self._functions.violation(x)
        objective = math.inf if math.isnan(objective) else objective
        violation = 0.0 if violation <= self.feasible else violation
        return cast(P, Point(values=values, objective=objective, violation=violation))

    def sensitivity(self, values: Values) -> float:
        """About how much the function changes when a variable changes at random by its own norm."""
        return sensitivity_at(self._functions, self._space.pack(values))

    def norms(self, values: Values, sensitivity: float) -> dict[str, Any]:
        """What counts as a long step, for variables whose own norm is no guide to that."""
        return {}

    def violation(self, tolerance: float) -> float:
        """How closely the constraints must hold in a refinement to this tolerance."""
        return self.feasible

    def shown(self, values: Values) -> Any:
        """The state that the callback sees."""
        return values

    @np.errstate(all="ignore")
    def solve(self, iterations: int = 100, tolerance: float = 1e-12) -> P:
        """From the start to a point that is no worse than relaxing, rounding and refining."""
        start, refine = self.point(self.start), partial(self.refine, tolerance=tolerance)
        if not math.isfinite(start.objective):
            raise InputError(f"the function is {start.objective} at the start: it must be finite")
        best, hulls = refine(start), self._with_grids("hull")
        if not self._grids:
            return best
        given = {name: x + 0 * self.start[name] for name, x in self._given.items()}
        free = refine(self.point(projected(given, self.relaxed)), self.relaxed)
        rounded = refine(self._rounded(free))
        # What rounding cost shows the curvature that is left once the rest has followed.
        pairs = [(free.values[name], rounded.values[name]) for name in self._grids]
        distance = sum(squared_norm(a - b) / (squared_norm(b) or 1.0) for a, b in pairs)
        cost = (rounded.objective - free.objective) / (distance or math.inf)
        usual = cost if 0 < cost < math.inf and not rounded.violation else None
        usual = usual or self.sensitivity(free.values) / 2
        # A free copy roams furthest, and under too soft a penalty it runs away: try two.
        hardened = (
            refine(self._rounded(self.harden(free, iterations, share * usual)))
            for share in (1.3, 2.2)
        )
        found = [best, rounded, *hardened]
        if hulls != self.relaxed:
            free = refine(self._within(free, hulls), hulls)
            found.append(refine(self._rounded(free)))
        found.append(refine(self._rounded(self.harden(free, iterations, usual / 2, hulls))))
        if not self._near.movable:  # Moves are cheap when nothing has to follow them.
            distinct = {self._space.pack(one.values).tobytes(): one for one in found}
            return best.or_better(*(self.polish(one) for one in distinct.values()))
        return self.polish(best.or_better(*found), tolerance=tolerance)

    def descend(
        self, values: Values, steps: int, sets: Sets | None = None, known: Penalty | None = None
    ) -> Values:
        """So many quasi-Newton steps outside the engine: for a start, which needs no record."""
        scaling = self._scaling(values, sets, known)
        lagrangian = Lagrangian(self._functions, scaling.penalty)
        descent = scaling.descent(lagrangian, scaling.x, steps=steps)
        end = descend(lagrangian, descent, scaling.x, steps=steps, deadline=self.runs.deadline)
        return self._space.unpack(end.x)

    def refine(
        self, point: P, sets: Sets | None = None, *, steps: int = 2000, tolerance: float = 1e-12
    ) -> P:
        """A local minimum within `sets`; by default the discrete choices stay as they are.

        It has converged when the decrease that is left is about `tolerance` times the function.
        """
        done = (sets is None and point.refined_to <= tolerance) or self.runs.cut_short
        if done or point.objective == math.inf:
            return point
        if sets is None and not self._near.movable:
            return evolve(point, status=Status.CONVERGED, refined_to=0.0)
        made = self._refined(point, self.pieces(point.values, sets), steps, tolerance)
        known = {"penalty": made.penalty, "status": made.status, "histories": made.histories}
        reached = tolerance if sets is None else math.inf
        return evolve(made.or_better(point), refined_to=reached, **known)  # type: ignore[arg-type]

    def _refined(self, point: P, sets: Sets, steps: int, tolerance: float) -> P:
        scaling = self._scaling(point.values, sets, point.penalty)
        problem = refinement(
            scaling, steps, tolerance, self.violation(tolerance), self.runs.deadline
        )
        return self._run(point, problem, scaling)

    def harden(
        self,
        point: P,
        iterations: int = 100,
        sensitivity: float | None = None,
        sets: Sets | None = None,
    ) -> P:
        """From any values to allowed ones by PDD, whose free copy stays within `sets`."""
        if self.runs.cut_short:
            return self._within(point, self.sets)
        sets = sets or self._with_grids("span")
        values = projected(point.values, {name: sets[name] for name in self._grids})
        scaling, grids = (
            self._scaling(values, sets, point.penalty),
            {n: self.sets[n] for n in self._grids},
        )
        try:
            stiffness = sensitivity or scaling.sensitivity
            made = self._run(
                point, hardening(scaling, grids, stiffness, iterations, self.hardening_steps)
            )
        except (BlockError, InputError):  # The copy has left the function's domain.
            return self._within(point, self.sets)
        return evolve(made, penalty=point.penalty, status=Status.ITERATION_LIMIT)

    def polish(self, point: P, passes: int = 200, **refining: Any) -> P:
        """Refine, and make local moves in between, until neither helps."""
        for _ in range(passes):
            point = self.refine(point, **refining)
            if self.runs.cut_short or not self._grids:
                return point
            moves = self.moves(point)
            better = improved(point, moves, self.trial, self.estimate, self._chains, self.patience)
            if better is point:
                return point
            point = evolve(better, histories=point.histories)
        return evolve(self.refine(point, **refining), status=Status.ITERATION_LIMIT)

    def moves(self, point: P) -> list[Move]:
        """The local moves that are worth a trial, with the most promising first."""
        return self._near.ranked(point, self.shortlist)

    def _chains(self, point: P) -> list[list[Move]]:
        return self._near.chains(point, self.shortlist) if self._near.rigid else []

    def estimate(self, point: P, moves: Sequence[Move]) -> tuple[float, float]:
        """After these moves: the violation that nothing can follow, and the Lagrangian."""
        return self._near.estimate(point, moves)

    def changed(self, point: P, moves: Sequence[Move]) -> Values:
        """The values after these moves."""
        return self._near.changed(point, moves)

    def trial(self, point: P, moves: Sequence[Move]) -> P:
        """The point after these moves, once the continuous variables have followed them."""
        values = self.changed(point, moves)
        try:
            if (
                self.runs.cut_short
                or self._near.rigid_violation(values) > point.violation + self.feasible
            ):
                return point
            if not self._near.movable:
                return self.point(values)
            scaling = self._scaling(values, None, point.penalty)
            followed = self._near.followed(point, scaling)
            if followed is None:
                return point
            moved = self._moved(point, followed)
            return (
                self.refine(moved, tolerance=point.refined_to) if scaling.penalty.duals else moved
            )
        except OUTSIDE_DOMAIN:
            return point

    def _rounded(self, point: P) -> P:
        """At the nearest allowed values that meet the constraints on those alone."""
        rounded = self._within(point, self.sets)
        if self._near.rigid_violation(rounded.values) <= self.feasible or self.runs.cut_short:
            return rounded
        seconds = self.runs.deadline - time.perf_counter()
        return self._moved(point, self._near.feasible_near(rounded, point.values, seconds))

    def _with_grids(self, region: str) -> dict[str, Any]:
        return self.sets | {name: getattr(grid, region) for name, grid in self._grids.items()}

    def pieces(self, values: Values, sets: Sets | None) -> Sets:
        """The sets that steps from these values keep to. By default the discrete choices stay."""
        if sets is not None:
            return sets
        return self.sets | {name: grid.piece(values[name]) for name, grid in self._grids.items()}

    def _scaling(self, values: Values, sets: Sets | None, known: Penalty | None) -> Scaling:
        sets, x = self.pieces(values, sets), self._space.pack(values)
        sensitivity = self.sensitivity(values)
        return Scaling.measured(
            self._jacobian, sets, x, sensitivity, known, self.norms(values, sensitivity)
        )._replace(history_size=self.history_size)

    def _within(self, point: P, sets: Sets) -> P:
        return self._moved(point, projected(point.values, sets))

    def _moved(self, point: P, values: Values) -> P:
        return evolve(self.point(values), penalty=point.penalty, histories=point.histories)

    def _run(self, point: P, problem: Problem[Any], scaling: Scaling | None = None) -> P:
        result = self.runs.solve(problem, lambda state: self.shown(self._space.unpack(state.x)))
        x = (
            scaling.restored(result.state.x, result._checkpoint.penalty.duals)
            if scaling
            else result.state.x
        )
        return evolve(
            self.point(self._space.unpack(x)),
            penalty=result._checkpoint.penalty,
            status=result.status,
            histories=(*point.histories, result.history),
        )
