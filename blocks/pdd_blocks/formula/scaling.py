"""How large things are, measured by probing, so that no setting depends on the user's units."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from pdd import Array, Penalty, RealArray
from pdd.engine.penalty import read_only
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd.prototyping.formula.formula import Formula
from pdd.prototyping.formula.kinks import Simplex, positive
from pdd_blocks.formula.functions import FormulaFunctions
from pdd_blocks.formula.objective_size import ObjectiveSize, objective_size
from pdd_blocks.lbfgs.jacobians import unit_weights
from pdd_blocks.lbfgs.space import Space, Values

_PROBES = 6
_CHEAP_JACOBIAN = 100_000  # numbers, which take no longer than the probes
_DIFFERENCE = 1e-7  # of an entry's size, for a slope
_LONG_STEP = 0.3  # of an entry's size, to see past a flat spot such as a start of zeros
# Over that step, a constraint that bends and a kink at a flat spot get so many times as steep.
_BENT, _FLAT_SPOT = 3, 10
# A bent constraint keeps this share of its size a long step away, unless that is an exponential's.
_LEAST_SHARE, _EXPONENTIAL = 1e-2, 1e12
_LEAST_UNIT = 1e-3  # of the first one: what tends to zero still needs a size
_MANY_ENTRIES = 8  # from which their median says something
# A kink's first rho, over the size of its argument. A soft maximum is at first the mean of its
# pieces, which leads off plateaus and into wide valleys. A norm mostly has no tie at all.
_SOFT_MAXIMUM, _SOFT_NORM = 3.0, 0.1
_HARDER, _MOST_HARDENINGS = 0.1, 20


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
            elif ratios.size >= _MANY_ENTRIES and most > 1:
                units[span] *= max(np.partition(ratios, ratios.size // 2)[ratios.size // 2], 1.0)
        return units

    def sizes(self, x: RealArray) -> RealArray:
        """What counts as a long step in each entry."""
        return np.asarray(np.maximum(abs(x), self.units(x)))

    def objective(self, x: RealArray, penalty: Penalty | None) -> ObjectiveSize:
        """Remembered, since a block starts where the judge has just looked."""
        penalty = penalty if self.formula.objective.kinks else None
        key, under, size = self._latest
        if key != x.tobytes() or under is not penalty:
            step = self.sizes(x) * np.sign(self._directions[0])
            size = objective_size(self.formula, self.space, x, step, penalty)
            self._latest = x.tobytes(), penalty, size
        return size

    def constraints(self, x: RealArray, penalty: Penalty | None = None) -> Values:
        """The size of each entry of each constraint, by its slope alone."""
        at = self.functions.at(x, penalty)

        def value(name: str, point: RealArray) -> Array:
            return self.formula.constraints[name].afresh(self.space.unpack(point), penalty).value

        return {
            name: self._slopes(
                x, output, partial(value, name), partial(at.rows, name), at.parts[name].row_cost
            )
            for name, output in at.outputs.items()
        }

    def kinks(self, x: RealArray, names: Iterable[str], penalty: Penalty | None = None) -> Values:
        """The size of these kinks' arguments, for each of their values, with their axes kept."""
        at, sizes = self.functions.at(x, penalty), {}

        def argument(name: str, point: RealArray) -> Array:
            function = next(one for one in self.formula.functions if name in one.kinks)
            moved = function.afresh(self.space.unpack(point), penalty).kinks.get(name)
            own = at.kinks[name].argument
            return moved.argument if moved and np.shape(moved.argument) == np.shape(own) else own

        for name in names:
            (dual_set, z, _), cost = at.kinks[name], at.parts[at.owners[name]].row_cost
            rows = partial(at.argument_rows, name)
            slopes = self._slopes(x, np.asarray(z), partial(argument, name), rows, cost)
            sizes[name] = dual_set.size(slopes)
        return sizes

    def _slopes(
        self,
        x: RealArray,
        output: Array,
        function: Callable[[RealArray], Array],
        rows: Callable[[Array], RealArray],
        row_cost: float,
    ) -> Array:
        """The norm of each entry's gradient: exact if that is cheap, and else by random probes."""
        sizes, squares = self.sizes(x), np.zeros(output.shape)
        if output.size > _PROBES and output.size * (row_cost + x.size) > _CHEAP_JACOBIAN:
            for direction in self._directions:
                try:
                    change = function(x + _DIFFERENCE * sizes * direction) - output
                except OUTSIDE_DOMAIN:
                    continue
                squares += np.nan_to_num(abs(change) ** 2) / (_PROBES * _DIFFERENCE**2)
        elif output.size:
            scaled = rows(unit_weights(np.ones(output.shape, bool), output)) * sizes
            squares = np.einsum("ij,ij->i", scaled, scaled).reshape(*output.shape, -1).mean(-1)
        return np.asarray(np.sqrt(np.where(np.isfinite(squares), squares, 0.0)))

    def _far(self, measure: Callable[[RealArray], Values], x: RealArray, here: Values) -> Values:
        """The sizes that `measure` gives a long step from x, or those `here` if it gives none."""
        moved = self.space.unpack(x + _LONG_STEP * self.sizes(x) * np.sign(self._directions[1]))
        try:
            far = measure(self.space.pack(self.formula.project(moved))) if here else {}
        except (*OUTSIDE_DOMAIN, KeyError):  # A function that branches may have other kinks there.
            return here
        return {
            name: far[name] if far[name].shape == one.shape else one for name, one in here.items()
        }

    def kink_penalty(self, x: RealArray, names: list[str]) -> Penalty:
        """The first duals of these kinks at x, and their weights under a rho of one."""
        if not names:
            return Penalty(1.0, {})
        here, kinks, rhos = self.kinks(x, names), self.functions.at(x).kinks, dict[str, Array]()
        for name, far in self._far(partial(self.kinks, names=names), x, here).items():
            dual_set, z, _ = kinks[name]
            soft = _SOFT_MAXIMUM * math.sqrt(np.size(z) / far.size)
            size = positive(np.where(far > _FLAT_SPOT * here[name], far, here[name]))
            rhos[name] = size * (soft if isinstance(dual_set, Simplex) else _SOFT_NORM)
        # A smoothed kink may leave the domain of the function around it.
        for _ in range(_MOST_HARDENINGS):
            duals = {name: read_only(kinks[name].first_dual(rho)) for name, rho in rhos.items()}
            penalty = Penalty(1.0, duals, {name: 1 / rho for name, rho in rhos.items()})
            if self.functions.at(x, penalty).is_finite():
                break
            rhos = {name: _HARDER * rho for name, rho in rhos.items()}
        return penalty

    @cached_property
    def first_objective(self) -> float:
        """The objective's size near the start. On a plateau, it is that of the pieces around."""
        x = self.space.pack(self.near)
        return self.objective(x, self.kink_penalty(x, [*self.formula.objective.kinks])).mean

    @cached_property
    def first_constraints(self) -> Values:
        """The size of each entry of each constraint near the start.

        Where its slope is far steeper a long step away, that here says little. Its value, or its
        change over the step that doubles the slope, then counts instead.
        """
        x, sizes = self.space.pack(self.near), {}
        here, outputs = self.constraints(x), self.functions.at(x).outputs
        for name, far in self._far(self.constraints, x, here).items():
            own = np.maximum(abs(outputs[name]), _LONG_STEP * here[name] ** 2 / far)
            least = _LEAST_SHARE * np.where(own > 0, np.minimum(far, _EXPONENTIAL * own), far)
            sizes[name] = np.where(far > _BENT * here[name], np.clip(own, least, far), here[name])
        return sizes
