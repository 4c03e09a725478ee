"""From a point to a feasible one near it, whatever the objective."""

import numpy as np
from attrs import evolve

from pdd import Penalty
from pdd.prototyping.formula.function import Function
from pdd_blocks.formula.functions import FormulaFunctions
from pdd_blocks.formula.parts import Part
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.solver import descend
from pdd_blocks.lbfgs.space import Values
from pdd_blocks.lbfgs.structured import StructuredDescent

_STEPS = 200
_STIFFNESS = 1e4  # of the penalty against the metric, which makes the steps nearly Newton's
_RESTORED = 1e-11  # the relative violation at which it ends


def restored(part: Part, values: Values, sizes: Values) -> Values:
    """Lowers the sum of the squared violations, each over its size, within the part's sets."""
    formula, rho = part.formula, 1 / _STIFFNESS
    sets = {name: where for name, where in formula.sets.items() if not hasattr(where, "prox")}
    formula = evolve(formula, objective=Function("nothing", lambda: 0.0, []), sets=sets)
    duals = {name: 0 * np.asarray(one(values)) for name, one in formula.constraints.items()}
    penalty = Penalty(rho, duals, {name: size**-2.0 for name, size in sizes.items()})
    lagrangian = Lagrangian(FormulaFunctions(formula, part.space, values), penalty)
    manifold = evolve(
        part, all_sets={n: s for n, s in part.all_sets.items() if n in sets}
    ).manifold(values)
    end = descend(
        lagrangian,
        StructuredDescent(manifold, 1.0, lagrangian),
        part.space.pack(values),
        steps=_STEPS,
        enough=lambda here: here.value <= _RESTORED**2 / rho,
    )
    return values | part.space.unpack(end.x)
