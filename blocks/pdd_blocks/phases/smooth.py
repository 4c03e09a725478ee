"""Two engine problems for any smooth function of phase matrices and free numbers.

`refinement` turns the phases by quasi-Newton steps. `hardening` takes them onto their handlers'
values by PDD: a free copy lowers the function, an allowed copy is its projection, and a coupling
draws the two together. Its duals let each entry's rounding error be made up by the others.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve, field, frozen

from pdd import Array, ComplexArray, Cyclic, Penalty, Problem, RealArray, Set, Stop
from pdd.engine.penalty import read_only
from pdd_blocks.algebra import squared_norm
from pdd_blocks.phases.handlers import is_continuous, is_real
from pdd_blocks.phases.quasi_newton import Smooth, quasi_newton, stationarity

_STEPS_AN_ITERATION = 100
# The penalty's curvature, relative to the function's, in the first and the last iteration.
_FIRST_STIFFNESS, _LAST_STIFFNESS = 0.3, 1.3
_STEPS_A_SWEEP = 2


class Layout:
    """Arrays laid end to end in one vector: one for each handler, then one that is free."""

    def __init__(self, shapes: Sequence[tuple[int, ...]], handlers: Sequence[Set] = ()) -> None:
        ends = list(itertools.accumulate(map(math.prod, shapes), initial=0))
        self.shapes, self.handlers = tuple(shapes), tuple(handlers)
        self.parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.phases = ends[len(handlers)]
        """How many leading entries belong to handlers."""

    def split(self, x: Array) -> list[Array]:
        """Views of the arrays."""
        return [x[part].reshape(shape) for part, shape in zip(self.parts, self.shapes, strict=True)]

    def join(self, *arrays: Array) -> ComplexArray:
        """The vector of these arrays."""
        return np.concatenate([array.ravel() for array in arrays], dtype=complex)

    def project(self, values: Array, /) -> ComplexArray:
        """The leading entries, each array projected by its handler."""
        each = zip(self.handlers, self.parts, self.shapes, strict=False)
        return self.join(
            *(where.project(values[part].reshape(shape)) for where, part, shape in each)
        )


@frozen(eq=False)
class Landscape:
    """A smooth function on a layout.

    Attributes:
        sensitivity: about how much the function rises when one of the arrays changes at random
            by its own norm. It sets the length of first steps, and the penalty.
    """

    function: Smooth
    layout: Layout
    sensitivity: float
    _last: list[tuple[ComplexArray, float, ComplexArray]] = field(init=False, factory=list)

    def __call__(self, x: ComplexArray) -> tuple[float, ComplexArray]:
        # The engine asks for the value at the point where a block has just ended.
        if not (self._last and self._last[0][0] is x):
            self._last[:] = [(x, *self.function(x))]
        return self._last[0][1:]

    def scale(self, x: ComplexArray) -> RealArray:
        """Step lengths that make the curvature about 1; zero for entries that are not wired."""
        scale = np.empty(x.size)
        for part in self.layout.parts:
            scale[part] = math.sqrt(squared_norm(x[part]) / (2 * self.sensitivity))
        if phases := self.layout.phases:
            scale[:phases] *= self.layout.project(np.ones(phases, complex)) != 0
        return scale


@frozen(eq=False)
class Point:
    """The state of both problems. `allowed` is the copy of the leading entries in their sets."""

    x: ComplexArray
    allowed: ComplexArray = field(factory=lambda: np.empty(0, complex))


def refinement(
    landscape: Landscape,
    start: ComplexArray,
    steps: int,
    tolerance: float,
    deadline: float = math.inf,
) -> Problem[Point]:
    """Quasi-Newton steps on the free array and the continuous phases; other phases stay.

    It has converged when the decrease that is left is about `tolerance` times the function.
    """
    layout, scale = landscape.layout, landscape.scale(start)
    for handler, part in zip(layout.handlers, layout.parts, strict=False):
        if not is_continuous(handler):
            scale[part] = 0

    def descend(state: Point, penalty: Penalty) -> ComplexArray:
        return quasi_newton(
            landscape,
            state.x,
            circles=layout.phases,
            scale=scale,
            steps=min(steps, _STEPS_AN_ITERATION),
            tolerance=tolerance * abs(landscape(state.x)[0]),
            deadline=deadline,
        )

    def optimality(state: Point, penalty: Penalty) -> float:
        value, gradient = landscape(state.x)
        return stationarity(state.x, gradient, layout.phases, scale) / max(abs(value), 1e-300)

    return Problem(
        start=lambda rng: Point(start),
        objective=lambda state: landscape(state.x)[0],
        blocks={"x": descend},
        optimality=optimality,
        stop=Stop(
            optimality=tolerance, iterations=math.ceil(steps / _STEPS_AN_ITERATION), sweeps=1
        ),
    )


@frozen
class FadingDuals:
    """A dual step and a tighter penalty, with old duals slowly forgotten.

    On a coarse grid, duals that never fade keep entries jumping between two values.
    """

    shrink: float
    keep: float

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        duals = {
            name: read_only(self.keep * penalty.duals[name] + h * (1 / penalty.rho_of(name)))
            for name, h in residuals.items()
        }
        return evolve(penalty, rho=penalty.rho * self.shrink, duals=duals)


def hardening(landscape: Landscape, start: ComplexArray, iterations: int) -> Problem[Point]:
    """PDD from any phases to allowed ones, with the penalty spread over this many iterations."""
    layout, phases = landscape.layout, landscape.layout.phases
    scale = landscape.scale(start)
    # Each array counts by its relative error, however many entries it has.
    weight = np.empty(phases)
    for part in layout.parts[: len(layout.handlers)]:
        weight[part] = 1 / math.sqrt(np.count_nonzero(scale[part]))
    squared, real_parts = weight**2, _real_parts(layout)

    def free_copy(state: Point, penalty: Penalty) -> ComplexArray:
        target = state.allowed - penalty.duals["copies"] * (penalty.rho / weight)
        stiffness = squared / penalty.rho

        def lagrangian(x: ComplexArray) -> tuple[float, ComplexArray]:
            value, gradient = landscape(x)
            gap, gradient = x[:phases] - target, gradient.copy()
            pull = stiffness * gap
            gradient[:phases] += pull
            for part in real_parts:
                gradient[part].imag = 0
            return value + np.vdot(gap, pull).real / 2, gradient

        shorter = scale.copy()
        shorter[:phases] /= math.sqrt(1 + 1 / (2 * penalty.rho * landscape.sensitivity))
        return quasi_newton(lagrangian, state.x, scale=shorter, steps=_STEPS_A_SWEEP)

    def allowed_copy(state: Point, penalty: Penalty) -> ComplexArray:
        return layout.project(state.x[:phases] + penalty.duals["copies"] * (penalty.rho / weight))

    first = start.copy()
    for part in real_parts:
        mean_size = abs(start[part].real).sum() / np.count_nonzero(scale[part])
        first[part] = start[part].real / max(mean_size, 1e-9)
    return Problem(
        start=lambda rng: Point(first, layout.project(first)),
        objective=lambda state: landscape(state.x)[0],
        couplings={"copies": lambda state: weight * (state.x[:phases] - state.allowed)},
        blocks={"x": free_copy, "allowed": allowed_copy},
        finish=lambda state: Point(layout.join(state.allowed, state.x[phases:]), state.allowed),
        rho=1 / (2 * _FIRST_STIFFNESS * landscape.sensitivity),
        order=Cyclic(),
        rule=FadingDuals(
            (_FIRST_STIFFNESS / _LAST_STIFFNESS) ** (1 / iterations), 1 - 0.5 / iterations**0.5
        ),
        stop=Stop(iterations=iterations, sweeps=1, optimality=math.inf),
    )


def _real_parts(layout: Layout) -> list[slice]:
    """With values +1 and -1, a complex free copy would promise what the grid cannot give."""
    each = zip(layout.handlers, layout.parts, layout.shapes, strict=False)
    return [part for handler, part, shape in each if is_real(handler, shape)]
