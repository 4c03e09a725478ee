"""`pdd.minimize`, `maximize` and `formulate`: from a formula to an answer, or to a problem."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdd.engine.loop import Result, generator, solve
from pdd.engine.policies import Order, Rule, Stop, in_place_of
from pdd.engine.problem import Block, Problem
from pdd.errors import InputError, unknown_name, whole_number
from pdd.plugins.registry import lookup

_Function = Callable[..., Any]
_Constraints = _Function | Sequence[_Function] | Mapping[str, _Function] | None
_Derivative = _Function | Literal["numeric", "jax"] | None
_Start = Mapping[str, ArrayLike] | Result[Any]

_ITERATIONS_BY_BLOCKS = 1000  # Blocks that take turns need more than one joint block does.


class _Options(TypedDict, total=False):
    equal: _Constraints
    below_zero: _Constraints
    sets: Mapping[str, Any] | None
    blocks: Mapping[str, Block[Any] | str] | str | None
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

    def resume(self, **stop: Any) -> "Minimum":
        """Continue the run. Keywords change fields of its `Stop`, such as `iterations=50`."""
        return _as_minimum(super().resume(**stop))

    def __repr__(self) -> str:
        return (
            f"Minimum(status='{self.status}', objective={self.objective:.9g}, "
            f"violation={self.violation:.2g}, kkt={self.kkt:.2g}, x={self.x})"
        )


def minimize(
    objective: _Function,
    start: _Start,
    *,
    starts: int = 1,
    seed: int | Generator = 0,
    order: Order | str | None = None,
    rule: Rule | str | None = None,
    **options: Unpack[_Options],
) -> Minimum:
    """Find a local minimum of `objective(**variables)`. Variables may be real or complex.

    Args:
        start: each variable's first value, by name. It fixes the shapes. Or an earlier result,
            whose duals and penalty are taken over too.
        equal, below_zero: what must be zero, and at most zero: a function of the variables, or a
            list or a dict of functions. Each gives a number, an array, or a list of those.
        sets: a set or a proximal term for some variables, such as `{"x": pdd_blocks.Box(0, 1)}`.
        blocks: closed forms `block(state, penalty)` for some variables. The rest stay automatic,
            in one block. "derive", for all variables or in place of a closed form, gives a variable
            its own block with the solver that suits it; a solver's name chooses that one.
        gradient: the objective's gradient, as a dict by variable, in place of autograd's;
            or, for every function, "numeric" for finite differences and "jax" for JAX.
        jacobians: the same for constraints, by name, with shape (*constraint, *variable).
        rho: the first penalty parameter, in place of the measured one.
        stop, order, rule: the engine's policies.
        starts: gives the best of the given start and so many in all, drawn to suit each variable's
            set and size. They share the time limit.
        seed: draws those, and the small nudge that takes the start off a saddle point.

    Raises:
        InputError: an argument breaks a rule, autograd cannot trace a function, or a derivative
            disagrees with finite differences.
    """
    problem = _problem(objective, start, options, test_given=True)
    return _solved(problem, starts, seed, order, rule)


def maximize(
    objective: _Function,
    start: _Start,
    *,
    starts: int = 1,
    seed: int | Generator = 0,
    order: Order | str | None = None,
    rule: Rule | str | None = None,
    **options: Unpack[_Options],
) -> Minimum:
    """Find a local maximum. The arguments are those of `minimize`.

    The result's objective, its history and its plot have the sign of `objective`. The duals and the
    blocks are those of minimising minus the objective, so a proximal term is still a cost.
    """
    problem = _problem(objective, start, options, test_given=True, sign=-1.0)
    return _solved(problem, starts, seed, order, rule)


def _solved(
    problem: Problem[Any], starts: int, seed: int | Generator, order: Any, rule: Any
) -> Minimum:
    run = partial(solve, seed=(rng := generator(seed)), order=order, rule=rule)
    if whole_number("starts", starts, 1) == 1:
        return _as_minimum(run(problem))
    return _as_minimum(lookup("method", "multistart", "formula")(problem, starts, rng, run))


def formulate(objective: _Function, start: _Start, **options: Unpack[_Options]) -> Problem[Any]:
    """The problem that `minimize` would solve, for `pdd.check`, `pdd.solve` or a plugin."""
    return _problem(objective, start, options, test_given=False)


def _problem(
    objective: _Function, start: _Start, options: _Options, *, test_given: bool, sign: float = 1.0
) -> Problem[Any]:
    # These load autograd, which `import pdd` must not.
    from pdd.prototyping.formula.formula import nudged
    from pdd.prototyping.formula.reading import read, require_derivatives

    for key in options.keys() - _Options.__optional_keys__:
        raise unknown_name("keyword", key, _Options.__optional_keys__)
    earlier = None
    if isinstance(start, Result):
        earlier, start = start._checkpoint, attrs.asdict(start.state, recurse=False)
    if isinstance(blocks := options.get("blocks"), str) and isinstance(start, Mapping):
        options = {**options, "blocks": dict.fromkeys(start, blocks)}
    sets, blocks, jacobians = (_mapping(options, key) for key in ("sets", "blocks", "jacobians"))
    usual = Stop(iterations=_ITERATIONS_BY_BLOCKS) if blocks else Stop()
    if not isinstance(stop := options.get("stop") or usual, Stop):
        raise InputError(f"stop={stop!r}: must be a pdd.Stop")
    equal, below_zero = options.get("equal"), options.get("below_zero")
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        formula = read(
            objective, start, equal, below_zero, sets, options.get("gradient"), jacobians, sign
        )
        require_derivatives(formula, nudged(formula, rng), rng, given=test_given)
    assemble = lookup("method", "pdd", "formula")
    problem: Problem[Any] = assemble(formula, blocks, in_place_of(usual, stop), earlier)
    rho = problem.rho if options.get("rho") is None else options["rho"]
    return attrs.evolve(problem, name=options.get("name", "problem"), rho=rho)  # type: ignore[arg-type]


def _mapping(options: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    if not isinstance(value := {} if options.get(key) is None else options[key], Mapping):
        raise InputError(f"{key}={value!r}: must be a dict, by name")
    return value


def _as_minimum(result: Result[Any]) -> Minimum:
    return Minimum(**{str(one.alias): getattr(result, one.name) for one in attrs.fields(Result)})
