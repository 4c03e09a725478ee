"""The size of each entry of a formula's variables, from the slopes of its functions."""

import math

import numpy as np

from pdd import Array
from pdd.prototyping.differences import defined, gaussian_like
from pdd.prototyping.formula.formula import Formula
from pdd_blocks.lbfgs.space import Values
from pdd_blocks.sets.simple import Box

_ROUNDED_ZERO = 1e-10  # of a unit: a smaller reach comes from a value that is zero but for rounding
_FAR_LARGER = 100.0  # times the unit, from which an entry's reach is put to the test
_LINEAR = 0.1  # of that reach, over which the functions must be nearly linear


def refined_units(formula: Formula, near: Values) -> Values:
    """The units, changed for entries to which every function is far more sensitive, or far less.

    A small or zero start alone says little: it may only be a poor guess. An entry's reach is the
    step that would change a function by its value, or by as much as any entry's start does.
    """
    rng, start = np.random.default_rng(0), formula.project(formula.start)
    longest = {name: np.zeros(unit.shape) for name, unit in formula.units.items()}
    shortest = {name: np.full(unit.shape, np.inf) for name, unit in formula.units.items()}
    probes = []
    for function in formula.functions:
        output = function.afresh(start).value
        weights = gaussian_like(output, rng)
        probes.append((weights, gradient := function.linearized(near).vjp(weights)))
        effects = [abs(slope * start[name]).max() for name, slope in gradient.items()]
        effect = max([abs(weights * output).max(initial=0.0), *effects])
        for name, slope in gradient.items():
            reach = np.where(slope != 0, effect / abs(slope), np.nan)
            longest[name] = np.fmax(longest[name], reach if effect else np.inf)
            shortest[name] = np.fmin(shortest[name], reach if effect else np.nan)
    units = {}
    for name, unit in formula.units.items():
        units[name] = np.where(
            longest[name] > _ROUNDED_ZERO * unit, np.minimum(longest[name], unit), unit
        )
        larger = (_FAR_LARGER * unit < shortest[name]) & (shortest[name] < math.inf)
        if larger.any() and isinstance(formula.sets.get(name, Box()), Box):
            step = np.where(larger, _LINEAR * shortest[name], 0.0)
            step = _confirmed(formula, near, name, step, probes)
            units[name] = np.maximum(units[name], step)
    return units


def _confirmed(
    formula: Formula, near: Values, name: str, step: Array, probes: list[tuple[Array, Values]]
) -> Array:
    """As much of the step as the set allows, or zeros if some function bends over it."""
    moved = formula.project(near | {name: np.asarray(near[name] + step)})
    step = moved[name] - near[name]
    for function, (weights, gradient) in zip(formula.functions, probes, strict=True):
        if name in function.names:
            slopes = np.conj(gradient.get(name, 0.0)) * step
            change = np.vdot(weights, defined(function, moved) - function(near)).real
            if not abs(change - slopes.real.sum()) <= 0.5 * abs(slopes).sum():
                return np.zeros(step.shape)
    return np.asarray(abs(step))
