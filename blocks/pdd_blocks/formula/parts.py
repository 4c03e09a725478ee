"""Some of a formula's variables, with the others held: what a block solver is given."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from attrs import frozen

from pdd import Penalty, RealArray
from pdd.prototyping.formula.formula import Formula
from pdd_blocks.discrete.grids import Grid, grid_of
from pdd_blocks.formula.functions import FormulaFunctions
from pdd_blocks.formula.scaling import Scales
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.manifolds import Product
from pdd_blocks.lbfgs.space import Sets, Space, Values


@frozen(eq=False, slots=False)
class Part:
    """The variables `names`, in their sets among `all_sets`."""

    scales: Scales
    all_sets: Sets
    names: list[str]

    @property
    def formula(self) -> Formula:
        return self.scales.formula

    @property
    def near(self) -> Values:
        """A point of all variables, near the start, at which the formula is smooth."""
        return self.scales.near

    @cached_property
    def space(self) -> Space:
        return Space({name: self.near[name] for name in self.names})

    @cached_property
    def sets(self) -> dict[str, Any]:
        return {name: where for name, where in self.all_sets.items() if name in self.names}

    @cached_property
    def grids(self) -> dict[str, Grid]:
        """Those of its sets that are in many pieces."""
        found = {
            name: grid_of(one, one.project(self.near[name])) for name, one in self.sets.items()
        }
        return {name: grid for name, grid in found.items() if grid}

    def functions(self, values: Values) -> FormulaFunctions:
        """With the other variables at these values."""
        return FormulaFunctions(self.formula, self.space, values)

    def augmented(self, values: Values, penalty: Penalty) -> Lagrangian:
        return Lagrangian(self.functions(values), penalty)

    def manifold(self, values: Values) -> Product:
        """Around these values, in which the discrete choices stay."""
        whole, units = self.scales.space, self.scales.units(self.scales.space.pack(values))
        if whole.size > self.space.size:
            units = self.space.pack(whole.unpack(units))
        pieces = {name: grid.piece(values[name]) for name, grid in self.grids.items()}
        return Product(self.space, self.sets | pieces, units)

    def output(self, x: RealArray) -> Any:
        """A vector of its space, as a block returns it."""
        parts = tuple(self.space.unpack(x).values())
        return parts if len(parts) > 1 else parts[0]
