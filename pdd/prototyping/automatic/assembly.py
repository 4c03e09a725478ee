"""Makes a formula into a problem for the engine."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from pdd.engine.diagnosis import ran_away
from pdd.engine.policies import Cyclic, Stop
from pdd.engine.problem import Block, Problem, variables_of
from pdd.errors import InputError, unknown_name
from pdd.prototyping.automatic.balance import Balance
from pdd.prototyping.automatic.block import AutomaticBlock
from pdd.prototyping.automatic.descent import FAR
from pdd.prototyping.automatic.grids import Grid
from pdd.prototyping.automatic.optimality import KktResidual
from pdd.prototyping.automatic.scales import Gauge, first_penalty, refined_units
from pdd.prototyping.automatic.space import Space
from pdd.prototyping.differences import OUTSIDE_DOMAIN, gaussian_like
from pdd.prototyping.formula.formula import Formula
from pdd.prototyping.formula.function import Values

_NUDGE = 1e-4


@np.errstate(all="ignore")
def nudged(formula: Formula, rng: Generator) -> Values:
    """The start, moved a little: zeros and other symmetric starts are often saddle points."""
    start, pushes = formula.start, {}
    for name, array in start.items():
        sizes = np.where(array == 0, formula.units[name], abs(array))
        pushes[name] = _NUDGE * sizes * gaussian_like(array, rng)
    # At the edge of a function's domain only one side may do.
    for side in (np.positive, np.abs, lambda push: -abs(push)):
        values = formula.project(
            {name: np.asarray(start[name] + side(pushes[name])) for name in start}
        )
        try:
            pairs = [
                one.linearized(values) for one in (formula.objective, *formula.constraints.values())
            ]
            parts = [[value, *pull(np.ones(value.shape)).values()] for value, pull in pairs]
        except OUTSIDE_DOMAIN:
            continue
        except Exception:  # require_derivatives explains it.
            return values
        if all(np.isfinite(array).all() for part in parts for array in part):
            return values
    return formula.project(start)


@np.errstate(all="ignore")
def assemble(
    formula: Formula, near: Values, blocks: Mapping[str, Block[Any]], stop: Stop, name: str
) -> Problem[Any]:
    """The problem with the user's `blocks` and one for the other variables, scaled at `near`."""
    state = attrs.make_class("State", list(formula.start), frozen=True, eq=False)
    formula = attrs.evolve(formula, units=refined_units(formula, near))
    near = nudged(formula, np.random.default_rng(0))
    gauge = Gauge(formula)
    grids = {
        variable: grid
        for variable, where in formula.sets.items()
        if not hasattr(where, "prox") and (grid := Grid.of(where, near[variable]))
    }

    def continuous(variables: list[str]) -> Space | None:
        smooth = [variable for variable in variables if variable not in grids]
        return Space(near, smooth, formula.sets, formula.units) if smooth else None

    def on_state(function: Callable[[Values], Any]) -> Callable[[Any], Any]:
        return partial(_on_state, formula, function)

    sizes = gauge.sizes(near)
    chosen = dict(blocks)
    if rest := _without_block(formula, blocks):
        own_grids = {variable: grid for variable, grid in grids.items() if variable in rest}
        automatic = AutomaticBlock(gauge, rest, continuous(rest), own_grids, near, sizes)
        chosen = {",".join(rest): automatic} | chosen
    kkt = KktResidual(gauge, continuous(list(near)), sizes)
    # A closed form is derived for the plain penalty, so it must not meet weights.
    rho, weights = first_penalty(
        gauge.objective(near), gauge.constraints(near), even_out=not blocks
    )
    # Blocks that take turns, and searches on a grid, freeze if the penalty tightens fast.
    shrink, rho = (0.6, 10 * rho) if blocks or grids else (0.2, rho)
    if not blocks:
        stop = attrs.evolve(stop, sweeps=1)
    elif kkt.space is None:
        # With every variable on a grid, only blocks that stand still show a solution.
        stop = attrs.evolve(stop, inner_progress=0.0)
    return Problem(
        name=name,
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


def _without_block(formula: Formula, blocks: Mapping[str, Block[Any]]) -> list[str]:
    taken = set()
    for name, block in blocks.items():
        if not callable(block):
            raise InputError(f"blocks[{name!r}]={block!r}: must be a function(state, penalty)")
        for variable in variables_of(name):
            if variable not in formula.start:
                raise unknown_name("variable in blocks", variable, formula.start)
            taken.add(variable)
    return [variable for variable in formula.start if variable not in taken]
