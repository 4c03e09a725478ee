"""A block that nobody wrote: a registered solver, held to the contract."""

from __future__ import annotations

from typing import Any

import numpy as np
from attrs import evolve, frozen

import pdd
from pdd import Block, NotApplicable, Penalty, Problem
from pdd.errors import unknown_name
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd_blocks.formula.parts import Part
from pdd_blocks.formula.subproblem import Subproblem
from pdd_blocks.lbfgs.space import projected

_SCOPE = "formula.variable"
_GENERAL = "quasi-newton"
_ROUGHEST = 1e-2  # tolerance, for a stop that asks for none
# From the most to the least exact. Solvers from plugins come before all of them.
_PREFERRED = ("projection", "conjugate-gradients", "secular", "coordinate-descent", "majorize")


@frozen(eq=False)
class Automatic:
    """The solver `name` for a part. A step of it that goes uphill is left to the `general` one.

    With `relaxed`, the part's set stands in for a discrete one, which a solver was named for.
    """

    part: Part
    name: str
    solver: Block[Any]
    general: Block[Any]
    first_note: Any = None
    relaxed: bool = False

    @classmethod
    def of(cls, part: Part, name: str = _GENERAL) -> Automatic:
        """With the solver of this name or, for "derive", the first that applies."""
        general = pdd.lookup("block solver", _GENERAL, _SCOPE)(part)
        if name == _GENERAL:
            return cls(part, name, general, general)
        if not isinstance(part, Subproblem):
            raise NotApplicable(f"{name} needs a block of one variable: use blocks='derive'")
        if name not in (names := {"derive", *pdd.available("block solver", _SCOPE)}):
            raise unknown_name("block solver", name, names)
        plugins = names - {"derive", *_PREFERRED, _GENERAL}
        for choice in [*sorted(plugins), *_PREFERRED] if name == "derive" else [name]:
            try:
                with np.errstate(all="ignore"):
                    return cls(
                        part, choice, pdd.lookup("block solver", choice, _SCOPE)(part), general
                    )
            except NotApplicable as reason:
                if name != "derive":
                    raise NotApplicable(f"{name} cannot solve {part.name}: {reason}") from None
        return cls(part, _GENERAL, general, general)

    def for_problem(self, problem: Problem[Any], name: str) -> Automatic:
        """With quasi-Newton steps that go as far as the problem's stop needs."""
        tolerance = min(problem.stop.optimality, _ROUGHEST)
        if getattr(self.general, "tolerance", tolerance) == tolerance:
            return self
        general = evolve(self.general, tolerance=tolerance)  # type: ignore[misc]
        return evolve(
            self, general=general, solver=general if self.name == _GENERAL else self.solver
        )

    def with_solver(self, name: str) -> Automatic:
        try:
            return evolve(self.of(self.part, name), relaxed=self.relaxed)
        except NotApplicable:
            if not self.relaxed:
                raise
            return self.with_solver("derive")

    @property
    def summary(self) -> str:
        """What was found and chosen."""
        return (
            f"{self.part.summary}: {self.name}" if isinstance(self.part, Subproblem) else self.name
        )

    @np.errstate(all="ignore")
    def __call__(self, state: Any, penalty: Penalty) -> Any:
        if self.solver is self.general:
            return self.general(state, penalty)
        part, values = self.part, self.part.formula.values(state)
        lagrangian = part.augmented(values, penalty)
        before = lagrangian.value(part.space.pack(values))
        try:
            new = part.space.pack({part.names[0]: self.solver(state, penalty)})
            # Outside its set, a step could look lower than any that is allowed.
            new = part.space.pack(projected(part.space.unpack(new), part.sets))
            rise = lagrangian.value(new) - before
        except OUTSIDE_DOMAIN:
            rise = np.nan
        if np.isfinite(rise) and rise <= 1e-13 * (abs(before) + part.scales.first_objective):
            return part.output(new)
        return self.general(state, penalty)

    def noting(self, state: Any, penalty: Penalty, note: Any) -> tuple[Any, ...]:
        """The engine keeps a solver's note, such as the curvature that it has learnt."""
        if self.solver is self.general and hasattr(self.general, "noting"):
            return self.general.noting(state, penalty, note or self.first_note)  # type: ignore[no-any-return]
        return self(state, penalty), None

    def gradient(self, state: Any, penalty: Penalty) -> Any:
        """Of the augmented Lagrangian without its proximal terms, for `pdd.check`."""
        values = self.part.formula.values(state)
        x = self.part.space.pack(values)
        return self.part.output(self.part.augmented(values, penalty)(x)[1])
