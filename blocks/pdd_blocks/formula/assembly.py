"""Makes a formula into a problem for the engine."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from pdd import Adaptive, Block, Cyclic, InputError, Problem, Stage, Stop
from pdd.engine.checkpoint import Checkpoint
from pdd.engine.problem import variables_of
from pdd.errors import unknown_name
from pdd.prototyping.formula.formula import Formula, nudged
from pdd_blocks.formula.derived import Automatic
from pdd_blocks.formula.discrete import searched
from pdd_blocks.formula.judge import KktJudge
from pdd_blocks.formula.parts import Part
from pdd_blocks.formula.penalties import first_penalty
from pdd_blocks.formula.rule import Balance
from pdd_blocks.formula.scaling import Scales
from pdd_blocks.formula.smoothing import FormulaSmoothing, bounded, closed_variables, unweighted
from pdd_blocks.formula.subproblem import Subproblem
from pdd_blocks.formula.units import refined_units
from pdd_blocks.formula.warm import continued
from pdd_blocks.lbfgs.space import Sets, Values

Blocks = Mapping[str, Block[Any] | str]

_RELAXED_ITERATIONS = 20
# Blocks that take turns freeze if the penalty starts tight, or tightens fast.
_JOINT_SHRINK, _SHRINK_BY_BLOCKS, _LOOSER_BY_BLOCKS = 0.2, 0.6, 10


@np.errstate(all="ignore")
def assemble(
    formula: Formula, blocks: Blocks, stop: Stop, earlier: Checkpoint[Any] | None
) -> Problem[Any]:
    """The problem with these `blocks` and one for the other variables.

    `earlier` is the end of a run that this one goes on from.
    """
    state = attrs.make_class("State", list(formula.start), frozen=True, eq=False)
    units = refined_units(formula, nudged(formula, np.random.default_rng(0)))
    formula = attrs.evolve(formula, units=units)
    scales = Scales(formula, nudged(formula, np.random.default_rng(0)))
    build = partial(_problem, scales, state, stop=stop)
    problem, whole = (
        build(formula.sets, _checked(formula, blocks)),
        Part(scales, formula.sets, [*units]),
    )
    if earlier is not None:
        start = state(**formula.project(formula.start))
        problem = continued(problem, start, earlier.penalty, earlier.notes)
    elif any(isinstance(block, str) for block in blocks.values()) and whole.grids:
        # Blocks that take turns would leave a discrete variable where it starts.
        loose = {name: grid.relaxed for name, grid in whole.grids.items()}
        named = {name: one for name in loose if isinstance(one := blocks.get(name), str)}
        stage = build({**formula.sets, **loose}, {**blocks, **dict.fromkeys(named, "derive")})
        lenient: Any = {name: stage.blocks[name] for name in named}
        stage = stage.with_blocks(
            {n: attrs.evolve(lenient[n], relaxed=True).with_solver(named[n]) for n in named}
        )
        problem = attrs.evolve(problem, warm_up=[Stage(stage, _RELAXED_ITERATIONS)])
    if not blocks and whole.grids:
        search = partial(searched, whole, partial(build, blocks={}), problem.prepare)
        problem = attrs.evolve(problem, prepare=search)
    formula.forget()
    return problem


def _problem(scales: Scales, state: type, sets: Sets, blocks: Blocks, stop: Stop) -> Problem[Any]:
    formula, variables = scales.formula, list(scales.near)

    def on_state(function: Callable[[Values], Any]) -> Callable[[Any], Any]:
        return partial(_on_state, formula, function)

    plain = unweighted(formula, closed_variables(blocks))
    rho, weights = first_penalty(scales.first_objective, scales.first_constraints, plain)
    rho *= _LOOSER_BY_BLOCKS if blocks else 1
    chosen = {
        name: Automatic.of(Subproblem(scales, sets, [name], rho, weights), block)
        if isinstance(block, str)
        else block
        for name, block in blocks.items()
    }
    taken = {variable for name in blocks for variable in variables_of(name)}
    whole, rest = Part(scales, sets, variables), [name for name in variables if name not in taken]
    if rest:
        part = Part(scales, sets, rest) if taken else whole
        chosen = {",".join(rest): Automatic.of(part)} | chosen
    if not blocks:
        stop = attrs.evolve(stop, sweeps=1)
    elif len(whole.grids) == len(variables):
        # With every variable on a grid, only blocks that stand still show a solution.
        stop = attrs.evolve(stop, inner_progress=0.0)
    first = scales.functions.at(scales.space.pack(scales.near)).objective
    balance = Balance(_SHRINK_BY_BLOCKS if blocks else _JOINT_SHRINK, rho, not blocks)
    derived = any(isinstance(block, str) for block in blocks.values())
    return Problem(
        start=lambda rng: state(**nudged(formula, rng)),
        objective=on_state(lambda values: bounded(formula, values, formula.total(values), first)),
        couplings={key: on_state(function) for key, function in formula.equal.items()},
        below_zero={key: on_state(function) for key, function in formula.below_zero.items()},
        sets=sets,
        blocks=chosen,
        optimality=KktJudge(whole),
        smoothing=FormulaSmoothing(scales, first, plain=bool(blocks)),
        maximized=formula.sign < 0,
        rho=rho,
        weights=weights,
        order=Cyclic(),
        rule=Adaptive() if derived else balance,
        extrapolation="momentum" if derived else 0.0,
        stop=stop,
    )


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
