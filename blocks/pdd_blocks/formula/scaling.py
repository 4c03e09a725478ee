"""How large things are, measured by probing, so that no setting depends on the user's units."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial

from typing import NamedTuple

import numpy as np

from pdd import Array, Penalty, RealArray
from pdd.engine.penalty import read_only
from pdd.prototyping.formula.kinks import Kink, Simplex, positive
from pdd.prototyping.differences import OUTSIDE_DOMAIN, gaussian_like
from pdd.prototyping.formula.formula import Formula
from pdd_blocks.formula.functions import FormulaEvaluation, FormulaFunctions
from pdd_blocks.lbfgs.lagrangian import unit_weights
from pdd_blocks.lbfgs.space import Space, Values

_STIFFNESS = 10.0  # of the first penalty, relative to the objective
_EVEN_ENOUGH = 10.0  # the ratio of sizes up to which constraints need no weights
_PROBES = 6
_CHEAP_JACOBIAN = 100_000  # numbers, which take no longer than the probes
_DIFFERENCE = 1e-7  # of an entry's size, for a slope
_LONG_STEP = 0.3  # of an entry's size, to see past a flat spot such as a start of zeros
_FLAT_SPOT, _BENT, _LEAST_SHARE, _STEEPEST = 10, 3, 1e-2, 1e12
_UNFELT = 1e-10  # of the mean change, which is rounding
_LEAST_UNIT = 1e-3  # of the first one: what tends to zero still needs a size
_MANY_ENTRIES = 8  # from which their median says something
# A kink's first rho, over the size of its argument. A soft maximum is at first the mean of its
# pieces, which leads off plateaus and into wide valleys. A norm mostly has no tie at all.
_SOFT_MAXIMUM, _SOFT_NORM = 3.0, 0.1
_MOST_HARDENINGS = 20


class ObjectiveSize(NamedTuple):
    """How much the objective changes in one entry, and its steepest slope.

    At a kink the pieces' slopes cancel, so both count those too.
    """

    change: float
    slope: float


class Scales:
    """Measures a formula's functions, first at `near`.

    A size is how much a function changes over a step as long as the point.
    """

    def __init__(self, formula: Formula, near: Values) -> None:
        self.formula, self.near, self.space = formula, near, Space(formula.start)
        self.functions = FormulaFunctions(formula, self.space, near)
        self._units = self.space.spread(formula.units)
        self._first = np.maximum(abs(self.space.pack(near)), self._units)
        self._first_ratios = abs(self.space.pack(formula.project(formula.start))) / self._first
        self._directions = np.random.default_rng(0).normal(size=(_PROBES, self.space.size))
        self._latest: tuple[bytes, Penalty | None, ObjectiveSize] = b"", None, ObjectiveSize(0, 0)

    def units(self, x: RealArray) -> RealArray:
        """The least size that each entry counts as. It follows a variable that grows or shrinks."""
        units = self._units.copy()
        for span in self.space.spans.values():
            ratios = abs(x[span]) / self._first[span]
            if (most := ratios.max()) < (at_first := self._first_ratios[span].max()):
                units[span] *= max(most / at_first, _LEAST_UNIT)
            elif ratios.size >= _MANY_ENTRIES and most > 2:
                units[span] *= max(np.partition(ratios, ratios.size // 2)[ratios.size // 2], 1.0)
        return units

    def sizes(self, x: RealArray) -> RealArray:
        """What counts as a long step in each entry."""
        return np.maximum(abs(x), self.units(x))

    def objective(self, x: RealArray, penalty: Penalty | None) -> ObjectiveSize:
        """By slope and curvature."""
        penalty = penalty if self.formula.objective.kinks else None
        if self._latest[0] != x.tobytes() or self._latest[1] is not penalty:
            self._latest = x.tobytes(), penalty, self._objective(x, penalty)
        return self._latest[2]

    def _objective(self, x: RealArray, penalty: Penalty | None) -> ObjectiveSize:
        function, space, sizes = self.formula.objective, self.space, self.sizes(x)
        values, root = space.unpack(x), math.sqrt(x.size)
        here, direction = function.linearized(values, penalty), np.sign(self._directions[0]) / root
        one = np.ones(here.value.shape)
        gradient, weights = space.pack(here.vjp(one)), here.kink_weights(one)
        cost = abs(self.formula.cost(values))
        value = abs(here.value.item()) + cost

        def over(share: float) -> tuple[float, float]:
            """The change by slope and curvature, and that of the kinks' pieces."""
            try:
                there = function.afresh(space.unpack(x + share * sizes * direction), penalty)
                bend = space.pack(there.with_multipliers(here).vjp(one)) - gradient
            except OUTSIDE_DOMAIN:
                return math.nan, 0.0
            each = sizes * (abs(gradient) + abs(bend) * (root / share))
            return _typical(each, value), _pieces(here.kinks, there.kinks, weights) / share

        (near, pieces), (far, _) = over(1e-4), over(0.1)
        # A long step sees past a flat spot, but an exponential would blow it out of proportion.
        size = min(far, max(100 * near, value)) if math.isfinite(far) else near
        size = size + pieces + cost / root if math.isfinite(size) else value
        return ObjectiveSize(float(size), max(abs(gradient).max(), pieces / sizes.max()))

    def slopes(self, x: RealArray, penalty: Penalty | None) -> Values:
        """The size of each entry of each constraint, by its slope alone."""
        at, sizes = self.functions.at(x, penalty), self.sizes(x)
        return {
            name: self._slopes(
                output,
                partial(at.rows, name),
                partial(self._output, name, penalty),
                x,
                sizes,
                at.parts[name].row_cost,
            )
            for name, output in at.outputs.items()
        }

    def _output(self, name: str, penalty: Penalty | None, x: RealArray) -> Array:
        return self.formula.constraints[name].afresh(self.space.unpack(x), penalty).value

    def kinks(self, x: RealArray, names: Iterable[str], penalty: Penalty | None = None) -> Values:
        """The size of these kinks' arguments, for each of their values, with their axes kept."""
        at, sizes, found = self.functions.at(x, penalty), self.sizes(x), {}
        for name in names:
            dual_set, z, _ = at.kinks[name]
            rows, cost = partial(at.argument_rows, name), at.parts[at.owners[name]].row_cost
            slopes = self._slopes(
                np.asarray(z), rows, partial(self._argument, at, name, penalty), x, sizes, cost
            )
            found[name] = dual_set.size(slopes)
        return found

    def _argument(
        self, at: FormulaEvaluation, name: str, penalty: Penalty | None, x: RealArray
    ) -> Array:
        function = next(one for one in self.formula.functions if name in one.kinks)
        moved, own = (
            function.afresh(self.space.unpack(x), penalty).kinks.get(name),
            at.kinks[name].argument,
        )
        return moved.argument if moved and np.shape(moved.argument) == np.shape(own) else own

    def _slopes(
        self,
        output: Array,
        rows: Callable[[Array], RealArray],
        function: Callable[[RealArray], Array],
        x: RealArray,
        sizes: RealArray,
        row_cost: float,
    ) -> Array:
        """The norm of each entry's gradient: exact if that is cheap, and else by random probes."""
        if not output.size:
            return np.zeros(output.shape)
        if output.size <= _PROBES or output.size * (row_cost + x.size) <= _CHEAP_JACOBIAN:
            scaled = rows(unit_weights(np.ones(output.shape, bool), output)) * sizes
            squares = np.einsum("ij,ij->i", scaled, scaled).reshape(*output.shape, -1).mean(-1)
        else:
            squares = np.zeros(output.shape)
            for direction in self._directions:
                try:
                    change = function(x + _DIFFERENCE * sizes * direction) - output
                except OUTSIDE_DOMAIN:
                    continue
                squares += np.nan_to_num(abs(change) ** 2) / (_PROBES * _DIFFERENCE**2)
        return np.asarray(np.sqrt(np.where(np.isfinite(squares), squares, 0.0)))

    def _here_and_there(
        self, measure: Callable[[RealArray], Values], x: RealArray
    ) -> tuple[Values, Values]:
        """Some sizes at x, and the same a long step away."""
        here = measure(x)
        moved = self.space.unpack(x + _LONG_STEP * self.sizes(x) * np.sign(self._directions[1]))
        try:
            there = measure(self.space.pack(self.formula.project(moved))) if here else {}
        except (*OUTSIDE_DOMAIN, KeyError):
            return here, here
        return here, {
            n: there[n] if there[n].shape == size.shape else size for n, size in here.items()
        }

    def first_multipliers(self, x: RealArray, names: list[str]) -> Penalty:
        """The duals of these kinks at x, and their weights under a rho of one."""
        if not names:
            return Penalty(1.0, {})
        here, there = self._here_and_there(lambda point: self.kinks(point, names), x)
        sizes = {
            n: np.where(there[n] > _FLAT_SPOT * size, there[n], size) for n, size in here.items()
        }
        kinks, rhos = self.functions.at(x).kinks, dict[str, Array]()
        for name, size in sizes.items():
            dual_set, z, _ = kinks[name]
            pieces = np.size(z) / size.size
            share = (
                _SOFT_MAXIMUM * math.sqrt(pieces) if isinstance(dual_set, Simplex) else _SOFT_NORM
            )
            rhos[name] = share * positive(size)
        for _ in range(_MOST_HARDENINGS):
            duals = {
                name: read_only(dual_set.first_dual(z, rhos[name]))
                for name, (dual_set, z, _) in kinks.items()
                if name in rhos
            }
            penalty = Penalty(1.0, duals, {name: 1 / rho for name, rho in rhos.items()})
            at = self.functions.at(x, penalty)
            ones = {name: np.ones(output.shape) for name, output in at.outputs.items()}
            if all(
                np.isfinite(one).all()
                for one in (at.objective, at.gradient(ones), *at.outputs.values())
            ):
                break
            rhos = {
                name: 0.1 * rho for name, rho in rhos.items()
            }  # It left another function's domain.
        return penalty

    @cached_property
    def first_objective(self) -> float:
        """The objective's size near the start. On a plateau, it is that of the pieces around."""
        x = self.space.pack(self.near)
        return self.objective(
            x, self.first_multipliers(x, list(self.formula.objective.kinks))
        ).change

    @cached_property
    def first_constraints(self) -> Values:
        """The size of each entry of each constraint near the start.

        Where its slope is far steeper a long step away, that here says little. Its value, or its
        change over the step that doubles the slope, then counts instead.
        """
        x, sizes = self.space.pack(self.near), {}
        outputs = self.functions.at(x).outputs
        here, there = self._here_and_there(partial(self.slopes, penalty=None), x)
        for name, slope in here.items():
            own = np.maximum(abs(outputs[name]), _LONG_STEP * slope**2 / there[name])
            bent = np.clip(
                own, _LEAST_SHARE * np.minimum(there[name], _STEEPEST * own), there[name]
            )
            sizes[name] = np.where(there[name] > _BENT * slope, bent, slope)
        return sizes


def _typical(changes: RealArray, value: float) -> float:
    """Their root mean square, unless a few steep entries make that larger than the value itself."""
    mean = float(np.linalg.norm(changes)) / math.sqrt(changes.size)
    if not mean > value:
        return mean
    felt = changes[changes > _UNFELT * mean]
    return (
        min(mean, max(value, np.partition(felt, felt.size // 4)[felt.size // 4]))
        if felt.size
        else mean
    )


def _pieces(here: Mapping[str, Kink], there: Mapping[str, Kink], weights: Values) -> float:
    """The norm of the weighted changes of the kinks' arguments, among the pieces that count."""
    total = 0.0
    for name, (dual_set, z, u) in here.items():
        if name in there and np.shape(moved := there[name].argument) == np.shape(z):
            shares = (
                u
                if isinstance(dual_set, Simplex)
                else dual_set.tied(u) * (np.size(weights[name]) / np.size(z))
            )
            total += np.nansum(shares * abs(weights[name] * (moved - z)) ** 2)
    return math.sqrt(total)


def gradient_units(objective: ObjectiveSize, sizes: RealArray) -> RealArray:
    """The gradient that counts as one in each entry.

    It is the usual max(1, slope), or less if the objective changes by less over a long step.
    """
    return np.asarray(np.minimum(max(1.0, objective.slope), (objective.change or 1.0) / sizes))


def suitable_rho(constraint: Array | float, objective: float) -> Array:
    """The rho that makes the penalty somewhat stiffer than the objective, from their sizes."""
    return np.asarray(constraint**2 / (_STIFFNESS * (objective or 1.0)))


def first_penalty(objective: float, sizes: Values, plain: Iterable[str]) -> tuple[float, Values]:
    """The first rho and the weights, from the sizes of the objective and the constraints.

    There are weights only if the constraints' units are far apart, and none on the `plain` ones.
    """

    def moving(names: Iterable[str]) -> RealArray:
        return np.concatenate([[], *(sizes[name][sizes[name] > 0] for name in names)])

    if not (every := moving(sizes)).size:
        return 1.0, {}
    own = moving(plain := list(plain))
    usual, weights = float(np.exp(np.log(own if own.size else every).mean())), {}
    if every.max() > _EVEN_ENOUGH * every.min():
        weights = {
            name: (usual / np.where(size > 0, size, usual)) ** 2
            for name, size in sizes.items()
            if name not in plain
        }
    return float(suitable_rho(usual, objective)), weights
