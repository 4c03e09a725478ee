"""Makes a formula into a problem for the engine."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from pdd import Adaptive, Block, Cyclic, InputError, Penalty, Problem, Stage, Stop
from pdd.engine.checkpoint import Checkpoint
from pdd.engine.diagnosis import ran_away
from pdd.engine.problem import variables_of
from pdd.errors import unknown_name
from pdd.prototyping.formula.formula import Formula, nudged
from pdd_blocks.automatic.balance import Balance
from pdd_blocks.automatic.derived import Automatic
from pdd_blocks.automatic.discrete import searched
from pdd_blocks.automatic.optimality import KktResidual
from pdd_blocks.automatic.parts import Part
from pdd_blocks.automatic.scales import Gauge, first_penalty, refined_units
from pdd_blocks.automatic.solvers.stepping import FAR
from pdd_blocks.automatic.subproblem import Subproblem
from pdd_blocks.automatic.warm import continued
from pdd_blocks.smooth.space import Values

Blocks = Mapping[str, Block[Any] | str]

_RELAXED_ITERATIONS = 20


@np.errstate(all="ignore")
def assemble(
    formula: Formula, near: Values, blocks: Blocks, stop: Stop, earlier: Checkpoint[Any] | None
) -> Problem[Any]:
    """The problem with these `blocks` and one for the other variables, scaled at `near`.

    `earlier` is the end of a run that this one goes on from.
    """
    state = attrs.make_class("State", list(formula.start), frozen=True, eq=False)
    formula = attrs.evolve(formula, units=refined_units(formula, near))
    near = nudged(formula, np.random.default_rng(0)) if earlier is None else near
    problem, whole = _problem(formula, near, state, blocks, stop)
    if earlier is not None:
        # A closed form must not meet weights.
        penalty = attrs.evolve(earlier.penalty, weights={}) if blocks else earlier.penalty
        problem = continued(problem, state(**near), penalty, earlier.notes)
    elif whole.grids and any(isinstance(block, str) for block in blocks.values()):
        # Blocks that take turns would leave a discrete variable where it starts.
        loose = {name: grid.relaxed for name, grid in whole.grids.items()}
        relaxed = attrs.evolve(formula, sets={**formula.sets, **loose})
        named = {name: one for name in loose if isinstance(one := blocks.get(name), str)}
        derived = {**blocks, **dict.fromkeys(named, "derive")}
        stage = _problem(relaxed, relaxed.project(near), state, derived, stop)[0]
        lenient: Any = {name: stage.blocks[name] for name in named}
        stage = stage.with_blocks(
            {n: attrs.evolve(lenient[n], relaxed=True).with_solver(named[n]) for n in named}
        )
        problem = attrs.evolve(problem, warm_up=[Stage(stage, _RELAXED_ITERATIONS)])
    if whole.grids and not blocks:

        def within(sets: Mapping[str, Any], start: Values, known: Penalty | None) -> Problem[Any]:
            other = attrs.evolve(formula, sets=sets, start=start)
            smooth_at = nudged(other, np.random.default_rng(0))
            inner = _problem(other, smooth_at, state, {}, attrs.evolve(stop, callback=None))[0]
            if known is None:
                return inner
            # With the duals known, a weak penalty only lets the point stray.
            tight = Penalty(0.01 * inner.rho, known.duals, inner.weights)
            return continued(inner, state(**start), tight)

        problem = attrs.evolve(
            problem, prepare=partial(searched, whole, within, stop, earlier is None)
        )
    formula.forget()
    return problem


def _problem(
    formula: Formula, near: Values, state: type, blocks: Blocks, stop: Stop
) -> tuple[Problem[Any], Part]:
    def on_state(function: Callable[[Values], Any]) -> Callable[[Any], Any]:
        return partial(_on_state, formula, function)

    gauge = Gauge(formula, near)
    # A closed form is derived for the plain penalty, so it must not meet weights.
    rho, weights = first_penalty(gauge.first_change, gauge.constraints(near), even_out=not blocks)
    # Blocks that take turns freeze if the penalty tightens fast.
    shrink, rho = (0.6, 10 * rho) if blocks else (0.2, rho)
    chosen = {
        name: Automatic.of(Subproblem(gauge, [name], near, rho), block)
        if isinstance(block, str)
        else block
        for name, block in _checked(formula, blocks).items()
    }
    taken = {variable for name in blocks for variable in variables_of(name)}
    if rest := [variable for variable in near if variable not in taken]:
        chosen = {",".join(rest): Automatic.of(Part(gauge, rest, near))} | chosen
    confined = [name for name, block in blocks.items() if hasattr(block, "for_problem")]
    hidden = {variable for name in confined for variable in variables_of(name)}
    whole = Part(gauge, [variable for variable in near if variable not in hidden], near)
    kkt = KktResidual(whole, gauge.first_sizes)
    if not blocks:
        stop = attrs.evolve(stop, sweeps=1)
    elif len(whole.grids) == len(near):
        # With every variable on a grid, only blocks that stand still show a solution.
        stop = attrs.evolve(stop, inner_progress=0.0)
    problem = Problem(
        start=lambda rng: state(**nudged(formula, rng)),
        objective=on_state(partial(_objective, formula, formula.total(near))),
        couplings={key: on_state(function) for key, function in formula.equal.items()},
        below_zero={key: on_state(function) for key, function in formula.below_zero.items()},
        sets=formula.sets,
        blocks=chosen,
        optimality=kkt,
        rho=rho,
        weights=weights,
        order=Cyclic(),
        rule=Balance(kkt, shrink, 1e6 * rho, may_weigh=not blocks),
        stop=stop,
    )
    if any(isinstance(block, str) for block in blocks.values()):
        problem = attrs.evolve(problem, rule=Adaptive(), extrapolation="momentum")
    return problem, whole


def _objective(formula: Formula, first: float, values: Values) -> float:
    """Minus infinity once the iterate runs away, which the value of -log(x) would never show."""
    if any(
        abs(values[name]).max() > FAR * abs(x).max(initial=1) for name, x in formula.start.items()
    ):
        return -np.inf
    return -np.inf if ran_away(total := formula.total(values), first) else total


def _on_state(formula: Formula, function: Callable[[Values], Any], state: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(formula.values(state))


def _checked(formula: Formula, blocks: Blocks) -> Blocks:
    for name, block in blocks.items():
        if not (callable(block) or (isinstance(block, str) and "," not in name)):
            raise InputError(
                f"blocks[{name!r}]={block!r}: must be a function(state, penalty) or, for one "
                "variable, 'derive' or a solver's name"
            )
        for variable in variables_of(name):
            if variable not in formula.start:
                raise unknown_name("variable in blocks", variable, formula.start)
    return blocks
