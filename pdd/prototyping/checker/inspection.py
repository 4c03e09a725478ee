"""One call of one block, held against the contract."""

import copy
import math
from typing import Any, Generic

import attrs
import numpy as np
from numpy.random import Generator

from pdd.engine.penalty import Penalty
from pdd.engine.problem import Problem, S, replaced, variables_of
from pdd.prototyping.checker.faults import CheckError, Fault, Kind
from pdd.prototyping.differences import disagreement


@attrs.frozen
class Inspector(Generic[S]):
    """Calls the block `name`. Each method raises a `CheckError` with the first fault it meets."""

    problem: Problem[S]
    name: str
    tolerance: float

    def fault(self, kind: Kind, detail: str) -> CheckError:
        return CheckError([Fault(self.name, kind, detail)])

    def step(self, state: S, penalty: Penalty) -> S:
        """The state after the block, which must be as valid as the state before."""
        arrays = {name: values.copy() for name, values in _arrays(state).items()}
        lent = replaced(state, arrays) if arrays else copy.copy(state)
        try:
            output = self.problem.blocks[self.name](lent, penalty)
        except Exception as error:
            raise self.fault("exception", f"raised {type(error).__name__}: {error}") from error
        for name, before in _arrays(state).items():
            if not np.array_equal(after := getattr(lent, name), before, equal_nan=True):
                same_shape = np.shape(after) == before.shape
                change = f" by up to {np.abs(1.0 * after - before).max():.3g}" if same_shape else ""
                raise self.fault(
                    "mutation",
                    f"changed state.{name} in place{change}. A block may only return a new value "
                    "of its own variable; copy an array before writing to it.",
                )
        variables = variables_of(self.name)
        if len(variables) == 1:
            output = [output]
        elif not isinstance(output, tuple | list) or len(output) != len(variables):
            raise self.fault("shape", f"must return a tuple of {len(variables)} values")
        changes = dict(zip(variables, output, strict=True))
        for variable, values in changes.items():
            self._require_like(variable, values, getattr(state, variable))
            self._require_in_set(variable, values)
        return replaced(state, changes)

    def _require_like(self, variable: str, values: Any, old: Any) -> None:
        if not isinstance(values, np.ndarray | np.number | float | int | complex):
            raise self.fault(
                "dtype", f"returned a {type(values).__name__}, not the new value of {variable}"
            )
        new, old = np.asarray(values), np.asarray(old)
        if new.shape != old.shape:
            raise self.fault("shape", f"changed {variable}'s shape from {old.shape} to {new.shape}")
        if new.dtype != old.dtype:
            raise self.fault("dtype", f"changed {variable}'s dtype from {old.dtype} to {new.dtype}")
        if bad := np.count_nonzero(~np.isfinite(new)):
            raise self.fault("nan", f"returned NaN or infinity in {bad} of {new.size} entries")

    def _require_in_set(self, variable: str, values: Any) -> None:
        if (where := self.problem.sets.get(variable)) is None:
            return
        nearest = where.project(np.array(values))
        distance = np.abs(1.0 * nearest - values).max(initial=0.0)
        if not distance <= self.tolerance * np.abs(nearest).max(initial=1.0):
            raise self.fault(
                "set",
                f"left {variable}'s set, {type(where).__name__}: an entry is {distance:.3g} "
                "from its projection",
            )

    def rise(self, before: S, after: S, penalty: Penalty, size: float) -> str | None:
        """The numbers, if the augmented Lagrangian rose by more than rounding at this `size`."""
        old, new = self.problem.lagrangian(before, penalty), self.problem.lagrangian(after, penalty)
        size += abs(old) + abs(self.problem.objective(before))
        if new == -math.inf or new <= old + self.tolerance * size:
            return None
        return (
            f"raised the augmented Lagrangian from {old:.9g} to {new:.9g} "
            f"(by {new - old:.3g}, with rho = {penalty.rho:.3g})"
        )

    def gradient(self, state: S, penalty: Penalty, rng: Generator) -> None:
        """Compare the block's `gradient` method, if it has one, with finite differences."""
        if (method := getattr(self.problem.blocks[self.name], "gradient", None)) is None:
            return
        variables = variables_of(self.name)
        try:
            output = method(state, penalty)
            parts = dict(zip(variables, output if len(variables) > 1 else [output], strict=True))
        except Exception as error:
            detail = f"has a gradient that raised {type(error).__name__}: {error}"
            raise self.fault("gradient", detail) from error
        for variable, part in parts.items():
            point = np.asarray(getattr(state, variable))
            cost = getattr(self.problem.sets.get(variable), "value", lambda _: 0.0)

            def smooth(values: Any, variable: str = variable, cost: Any = cost) -> float:
                moved = replaced(state, {variable: values})
                return self.problem.lagrangian(moved, penalty) - float(cost(values))

            if np.shape(part) != point.shape:
                wrong: str | None = f"it has shape {np.shape(part)} instead of {point.shape}"
            else:
                wrong = disagreement(smooth, point, part, rng)
            if wrong:
                raise self.fault("gradient", f"has a wrong gradient in {variable}: {wrong}")


def _arrays(state: Any) -> dict[str, Any]:
    fields = attrs.asdict(state, recurse=False, filter=lambda field, _: field.init)
    return {
        name: values
        for name, values in fields.items()
        if isinstance(values, np.ndarray) and values.dtype.kind in "biufc"
    }
