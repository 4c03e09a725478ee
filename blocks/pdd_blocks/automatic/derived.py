"""A block that nobody wrote: a registered solver, held to the contract."""

from __future__ import annotations

from typing import Any

import numpy as np
from attrs import evolve, frozen

import pdd
from pdd import Block, NotApplicable, Penalty
from pdd.errors import unknown_name
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd_blocks.automatic.parts import Part
from pdd_blocks.automatic.subproblem import Subproblem
from pdd_blocks.smooth.space import projected

_SCOPE = "formula.variable"
_GENERAL = "quasi-newton"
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
        part, values = self.part, self.part.gauge.formula.values(state)
        landscape, x = part.landscape(values), part.space.pack(values)
        before = landscape.height(penalty, x)
        try:
            new = part.space.pack({part.names[0]: self.solver(state, penalty)})
            # Outside its set, a step could look lower than any that is allowed.
            new = part.space.pack(projected(part.space.unpack(new), part.sets))
            rise = landscape.height(penalty, new) - before
        except OUTSIDE_DOMAIN:
            rise = np.nan
        if np.isfinite(rise) and rise <= 1e-13 * (abs(before) + part.gauge.first_change):
            return part.output(new)
        return self.general(state, penalty)

    def noting(self, state: Any, penalty: Penalty, note: Any) -> tuple[Any, Any]:
        """The engine keeps a solver's note, such as the curvature that it has learnt."""
        if self.solver is self.general and hasattr(self.general, "noting"):
            return self.general.noting(state, penalty, note or self.first_note)  # type: ignore[no-any-return]
        return self(state, penalty), None

    def gradient(self, state: Any, penalty: Penalty) -> Any:
        """Of the augmented Lagrangian without its proximal terms, for `pdd.check`."""
        values = self.part.gauge.formula.values(state)
        x = self.part.space.pack(values)
        return self.part.output(self.part.landscape(values)(penalty, x)[1])
