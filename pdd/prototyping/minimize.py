"""`pdd.minimize`, `maximize` and `formulate`: from a formula to an answer, or to a problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdd.engine.loop import Result, generator, solve
from pdd.engine.policies import Order, Rule, Stop, in_place_of
from pdd.engine.problem import Block, Problem
from pdd.errors import InputError, known_keywords, whole_number
from pdd.plugins.registry import lookup

_Function = Callable[..., Any]
_Constraints = _Function | Sequence[_Function] | Mapping[str, _Function] | None
_Derivative = _Function | Literal["numeric", "jax"] | None
_Blocks = Mapping[str, Block[Any] | str] | str | None
_Start = Mapping[str, ArrayLike] | Result[Any]

_ITERATIONS_BY_BLOCKS = 1000  # Blocks that take turns need more than one joint block does.


class _Options(NamedTuple):
    equal: _Constraints
    below_zero: _Constraints
    sets: Mapping[str, Any] | None
    blocks: _Blocks
    gradient: _Derivative
    jacobians: Mapping[str, _Derivative] | None
    rho: float | None
    stop: Stop | None
    name: str


@attrs.frozen(eq=False, repr=False)
class Minimum(Result[Any]):
    """A `Result` with the variables by name, and the KKT residual."""

    @property
    def x(self) -> dict[str, Any]:
        """Each variable's value."""
        fields = attrs.asdict(self.state, recurse=False)
        return {name: np.array(values)[()] for name, values in fields.items()}

    @property
    def kkt(self) -> float:
        """The worst of relative stationarity, violation and complementarity."""
        return float(self.history.optimality[-1]) if len(self.history) else math.inf

    def resume(self, **stop: Any) -> Minimum:
        """Continue the run. Keywords change fields of its `Stop`, such as `iterations=50`."""
        return _as_minimum(super().resume(**stop))

    def __repr__(self) -> str:
        return (
            f"Minimum(status='{self.status}', objective={self.objective:.9g}, "
            f"violation={self.violation:.2g}, kkt={self.kkt:.2g}, x={self.x})"
        )


@known_keywords
def minimize(
    objective: _Function,
    start: _Start,
    *,
    equal: _Constraints = None,
    below_zero: _Constraints = None,
    sets: Mapping[str, Any] | None = None,
    blocks: _Blocks = None,
    gradient: _Derivative = None,
    jacobians: Mapping[str, _Derivative] | None = None,
    rho: float | None = None,
    stop: Stop | None = None,
    name: str = "problem",
    starts: int = 1,
    seed: int | Generator = 0,
    order: Order | str | None = None,
    rule: Rule | str | None = None,
) -> Minimum:
    """Find a local minimum of `objective(**variables)`. Variables may be real or complex.

    Args:
        objective: a real function that takes some or all of the variables by name.
        start: each variable's first value, by name, which fixes its shape. Or an earlier result,
            whose duals and penalty are taken over too.
        equal: what must be zero: a function of the variables, or a list or a dict of functions.
            Each gives a number, an array, or a list of those.
        below_zero: what must be at most zero, in the same forms.
        sets: a set or a proximal term for some variables, such as `{"x": pdd_blocks.Box(0, 1)}`.
        blocks: "derive" gives each variable its own block, with the solver that suits it. A dict
            gives some variables a closed form `block(state, penalty)`, a solver's name, or
            "derive". The variables that it leaves out share one quasi-Newton block.
        gradient: a function that gives the objective's gradient, as a dict by variable, in place
            of autograd's. "numeric" (finite differences) and "jax" apply to every function.
        jacobians: the same for constraints, by name, with the shape `(*constraint, *variable)`.
        rho: the first penalty parameter, in place of the measured one.
        stop: a `Stop`, with the tolerances and the limits on iterations and time.
        name: the problem's name, under which plugins register its block solvers.
        starts: how many starts to try. The first is `start`, and the others are random.
        seed: draws those starts, and the small nudge that takes a start off a saddle point.
        order: the `Order` in which blocks take turns, or its name.
        rule: the `Rule` that updates the duals and the penalty, or its name.

    Returns:
        A `Minimum`, with the variables by name in `x`, and `objective`, `violation`, `duals` and
        `history`. Read its `status`, because a run that does not converge still gives a point.

    Raises:
        InputError: an argument breaks a rule, autograd cannot trace a function, or a derivative
            disagrees with finite differences.

    Example:
        The point of the line x + 2y = 5 that is nearest to the origin:

        >>> import pdd
        >>> result = pdd.minimize(
        ...     lambda x, y: x**2 + y**2, {"x": 0, "y": 0}, equal=lambda x, y: x + 2 * y - 5
        ... )
        >>> print(result.status, result.x["x"].round(3), result.x["y"].round(3))
        converged 1.0 2.0
    """
    options = _Options(equal, below_zero, sets, blocks, gradient, jacobians, rho, stop, name)
    problem = _problem(objective, start, options, test_given=True)
    return _solved(problem, starts, seed, order, rule)


@known_keywords
def maximize(
    objective: _Function,
    start: _Start,
    *,
    equal: _Constraints = None,
    below_zero: _Constraints = None,
    sets: Mapping[str, Any] | None = None,
    blocks: _Blocks = None,
    gradient: _Derivative = None,
    jacobians: Mapping[str, _Derivative] | None = None,
    rho: float | None = None,
    stop: Stop | None = None,
    name: str = "problem",
    starts: int = 1,
    seed: int | Generator = 0,
    order: Order | str | None = None,
    rule: Rule | str | None = None,
) -> Minimum:
    """Find a local maximum. `minimize` takes the same arguments, and describes them in full.

    Args:
        objective: the real function to maximise, which takes the variables by name.
        start: each variable's first value, by name, or an earlier result.
        equal, below_zero: functions that must be zero, and at most zero.
        sets: a set or a proximal term for some variables, by name.
        blocks: "derive", or closed forms and solvers' names by variable.
        gradient, jacobians: derivatives in place of autograd's, or "numeric" or "jax".
        rho, stop, name: the first penalty parameter, a `Stop`, and the problem's name.
        starts, seed: how many starts to try, and what draws all but the first.
        order, rule: the engine's policies, or their names.

    Returns:
        A `Minimum`, whose objective, history and plot have the sign of `objective`. The duals and
        the blocks are those of minimising minus the objective, so a proximal term is still a cost.

    Example:
        Water-filling shares a power of 2 among three channels:

        >>> import numpy as np
        >>> import pdd
        >>> from pdd_blocks import Simplex
        >>> noise = np.array([0.5, 1.0, 4.0])
        >>> result = pdd.maximize(
        ...     lambda p: np.sum(np.log2(1 + p / noise)), {"p": np.ones(3)}, sets={"p": Simplex(2)}
        ... )
        >>> print(result.x["p"].round(3))
        [1.25 0.75 0.  ]
    """
    options = _Options(equal, below_zero, sets, blocks, gradient, jacobians, rho, stop, name)
    problem = _problem(objective, start, options, test_given=True, sign=-1.0)
    return _solved(problem, starts, seed, order, rule)


def _solved(
    problem: Problem[Any], starts: int, seed: int | Generator, order: Any, rule: Any
) -> Minimum:
    run = partial(solve, seed=(rng := generator(seed)), order=order, rule=rule)
    if whole_number("starts", starts, 1) == 1:
        return _as_minimum(run(problem))
    return _as_minimum(lookup("method", "multistart", "formula")(problem, starts, rng, run))


@known_keywords
def formulate(
    objective: _Function,
    start: _Start,
    *,
    equal: _Constraints = None,
    below_zero: _Constraints = None,
    sets: Mapping[str, Any] | None = None,
    blocks: _Blocks = None,
    gradient: _Derivative = None,
    jacobians: Mapping[str, _Derivative] | None = None,
    rho: float | None = None,
    stop: Stop | None = None,
    name: str = "problem",
) -> Problem[Any]:
    """The problem that `minimize` would solve. `minimize` describes the arguments in full.

    Args:
        objective: the real function to minimise, which takes the variables by name.
        start: each variable's first value, by name, or an earlier result.
        equal, below_zero: functions that must be zero, and at most zero.
        sets: a set or a proximal term for some variables, by name.
        blocks: "derive", or closed forms and solvers' names by variable.
        gradient, jacobians: derivatives in place of autograd's, or "numeric" or "jax".
        rho, stop, name: the first penalty parameter, a `Stop`, and the problem's name.

    Returns:
        A `Problem`, for `solve`, `check` or a plugin. Printing it shows its blocks and kinks.

    Example:
        >>> import pdd
        >>> from pdd_blocks import Box
        >>> problem = pdd.formulate(
        ...     lambda x: (x - 3) ** 2,
        ...     {"x": 0, "z": 0},
        ...     equal=lambda x, z: x - z,
        ...     sets={"z": Box(0, 1)},
        ...     blocks="derive",
        ... )
        >>> list(problem.blocks)
        ['x', 'z']
        >>> round(pdd.solve(problem).objective, 3)
        4.0
    """
    options = _Options(equal, below_zero, sets, blocks, gradient, jacobians, rho, stop, name)
    return _problem(objective, start, options, test_given=False)


def _problem(
    objective: _Function, start: _Start, options: _Options, *, test_given: bool, sign: float = 1.0
) -> Problem[Any]:
    # These load autograd, which `import pdd` must not.
    from pdd.prototyping.formula.formula import nudged
    from pdd.prototyping.formula.reading import read, require_derivatives

    earlier = None
    if isinstance(start, Result):
        earlier, start = start._checkpoint, attrs.asdict(start.state, recurse=False)
    if isinstance(options.blocks, str) and isinstance(start, Mapping):
        options = options._replace(blocks=dict.fromkeys(start, options.blocks))
    sets, blocks, jacobians = (_mapping(options, key) for key in ("sets", "blocks", "jacobians"))
    usual = Stop(iterations=_ITERATIONS_BY_BLOCKS) if blocks else Stop()
    if not isinstance(stop := options.stop or usual, Stop):
        raise InputError(f"stop={stop!r}: must be a pdd.Stop")
    equal, below_zero = options.equal, options.below_zero
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        formula = read(objective, start, equal, below_zero, sets, options.gradient, jacobians, sign)
        require_derivatives(formula, nudged(formula, rng), rng, given=test_given)
    assemble = lookup("method", "pdd", "formula")
    problem: Problem[Any] = assemble(formula, blocks, in_place_of(usual, stop), earlier)
    rho = problem.rho if options.rho is None else options.rho
    return attrs.evolve(problem, name=options.name, rho=rho)


def _mapping(options: _Options, key: str) -> Mapping[str, Any]:
    if (value := getattr(options, key)) is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key}={value!r}: must be a dict, by name")
    return value


def _as_minimum(result: Result[Any]) -> Minimum:
    return Minimum(**{str(one.alias): getattr(result, one.name) for one in attrs.fields(Result)})
