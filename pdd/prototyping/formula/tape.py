"""A recorded function, run at other points without the cost of tracing, and its derivatives."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import primitive_vjps, sparse_add, sparse_object_types, vspace
from autograd.numpy.numpy_vjps import unbroadcast

from pdd.arrays import Array
from pdd.engine.penalty import Penalty
from pdd.prototyping.formula.adjoints import COPYING, Adjoint, Operation, adjoint, restoring
from pdd.prototyping.formula.kinks import Ball, DualSet, Kink
from pdd.prototyping.formula.linearization import Linearization
from pdd.prototyping.formula.operations import kink, pair, squared_modulus
from pdd.prototyping.formula.recording import Call, Recording
from pdd.prototyping.formula.rewrites import SUBSTITUTES
from pdd.prototyping.formula.rules import RULES

Values = dict[str, Array]

# These keep a zero where it is.
_SCALING = {np.multiply, np.divide, np.negative, *COPYING}


class Tape:
    """Every argument and result has a place in one list of values.

    Attributes:
        kinks: the operation of each, by a name that ends in the function's `label`.
        work: how many numbers one run computes.
    """

    def __init__(self, recording: Recording, label: str) -> None:
        self.recorded, self.branches = np.asarray(recording.value), recording.branches
        self.kinks: dict[str, Operation] = {}
        self.variables = {name: place for place, name in enumerate(recording.variables)}
        self._forms = [(one.result.shape, one.result.dtype) for one in recording.variables.values()]
        self._constants: list[Any] = [None] * len(self.variables)
        self._forward: list[tuple[Any, tuple[int, ...], int]] = []
        self._backward: list[tuple[int, int, Adjoint, bool, frozenset[str]]] = []
        self._schedules: dict[Any, list[tuple[int, int, Adjoint, bool]]] = {}
        places = {call: self.variables[name] for name, call in recording.variables.items()}
        reads = {call: frozenset([name]) for name, call in recording.variables.items()}
        rounded, counts = _rounded_off(recording.calls), Counter[str]()
        self.reads: dict[str, frozenset[str]] = {}
        for call in (call for call in recording.calls if call.primitive):
            inputs = tuple(
                places[call.parents[at]] if at in call.parents else self._place(arg)
                for at, arg in enumerate(call.args)
            )
            places[call] = self._place(None)
            reads[call] = frozenset[str]().union(*(reads[one] for one in call.parents.values()))
            operation = Operation(
                call.primitive, call.args, call.kwargs, call.result, inputs, places[call]
            )
            name = None
            if call.primitive is kink and call not in rounded:
                counts[what := call.args[1].name] += 1
                name = f"{what}{f' {counts[what]}' * (counts[what] > 1)} in {label}"
                self.kinks[name], self.reads[name] = operation, reads[call]
            self._add(operation, name, {at: reads[one] for at, one in call.parents.items()})
        self.output = places[recording.calls[-1]] if recording.calls else self._place(self.recorded)
        self.used = reads[recording.calls[-1]] if recording.calls else frozenset()
        self._backward.reverse()
        arrays = [call.result for call in recording.calls if _is_array(call.result)]
        self.work = sum(map(np.size, arrays))
        self.takes_rows = len(arrays) == len(recording.calls)

    def __len__(self) -> int:
        return len(self._forward)

    def fits(self, arguments: Mapping[str, Any]) -> bool:
        """Whether the function would make the same calls on these arguments."""
        return not self.branches and self._forms == [(x.shape, x.dtype) for x in arguments.values()]

    def _place(self, constant: Any) -> int:
        self._constants.append(constant)
        return len(self._constants) - 1

    def _add(self, step: Operation, name: str | None, traced: dict[int, frozenset[str]]) -> None:
        function = step.primitive.fun
        if step.primitive is kink:
            # The place after a kink's value has its gradient.
            gradient, index = self._place(None), restoring(np.ndim(step.args[0]), step.args[1].axes)
            self._forward.append(
                (partial(_kink, step.args[1], name), step.inputs[:1], -step.output)
            )
            rules: dict[int, Adjoint] = {0: lambda g, v: g[index] * v[gradient].conjugate()}
        else:
            self._forward.append((_direct(function, step), step.inputs, step.output))
            rules = {at: adjoint(step, at) or _general(step, at) for at in traced}
        for at, rule in rules.items():
            real = _is_array(step.args[at]) and not np.iscomplexobj(step.args[at])
            self._backward.append((step.output, step.inputs[at], rule, real, traced[at]))

    def run(self, arguments: Mapping[str, Any], penalty: Penalty | None = None) -> Trace:
        """At these arguments. The kinks that have a dual in the `penalty` are smoothed."""
        values = self._constants.copy()
        for name, place in self.variables.items():
            values[place] = arguments[name]
        for function, inputs, output in self._forward:
            if output < 0:
                values[-output], values[1 - output] = function(values[inputs[0]], penalty)
            elif len(inputs) == 2:
                values[output] = function(values[inputs[0]], values[inputs[1]])
            elif len(inputs) == 1:
                values[output] = function(values[inputs[0]])
            else:
                values[output] = function(*[values[place] for place in inputs])
        return Trace(self, values)

    def backward(self, weights: list[Any], values: list[Any], moving: Any) -> list[Any]:
        """Carries the `weights` on some values back to the `moving` variables, in place."""
        if (schedule := self._schedules.get(moving)) is None:
            self._schedules[moving] = schedule = [
                step[:4] for step in self._backward if moving is None or step[4] & moving
            ]
        add = np.add if self.takes_rows else _added
        for output, argument, rule, real in schedule:
            if (g := weights[output]) is not None:
                d, known = rule(g, values), weights[argument]
                d = d.real if real else d
                weights[argument] = d if known is None else add(known, d)
        return weights


class Trace(Linearization):
    """A tape's values at one point."""

    def __init__(self, tape: Tape, values: list[Any]) -> None:
        self.tape, self._values, self.value = tape, values, np.asarray(values[tape.output])
        self.has_kinks = bool(tape.kinks)

    @property
    def kinks(self) -> dict[str, Kink]:
        values = self._values
        return {
            name: Kink(step.args[1], values[step.inputs[0]], values[step.output + 1])
            for name, step in self.tape.kinks.items()
        }

    def vjp(self, weights: Array, moving: frozenset[str] | None = None) -> Values:
        return self._gradients(self.tape.output, weights, self.value.ndim, moving)

    def kink_vjp(self, name: str, weights: Array, moving: frozenset[str] | None) -> Values:
        """The same for weights on the argument of a kink."""
        step = self.tape.kinks[name]
        return self._gradients(step.inputs[0], weights, np.ndim(step.args[0]), moving)

    def kink_weights(self, weights: Array) -> Values:
        if not self.has_kinks:
            return {}
        found = self._backward(self.tape.output, weights, None)
        return {
            name: np.asarray(0 * step.result if (w := found[step.output]) is None else w)[
                restoring(np.ndim(step.args[0]), step.args[1].axes)
            ]
            for name, step in self.tape.kinks.items()
        }

    @property
    def row_cost(self) -> float:
        return self.tape.work

    def with_multipliers(self, other: Linearization) -> Trace:
        if not self.has_kinks:
            return self
        values, others = self._values.copy(), other.kinks
        for name, (dual_set, _, u) in self.kinks.items():
            if name in others and np.shape(new := others[name].gradient) == np.shape(u):
                values[self.tape.kinks[name].output + 1] = dual_set.held(u, new)
        return Trace(self.tape, values)

    def _backward(self, place: int, weights: Array, moving: frozenset[str] | None) -> list[Any]:
        first: list[Any] = [None] * len(self._values)
        # The tape's weights are the conjugates of directions of ascent.
        first[place] = weights.conj() if np.iscomplexobj(self._values[place]) else weights.real
        return self.tape.backward(first, self._values, moving)

    def _gradients(self, place: int, weights: Array, ndim: int, moving: Any) -> Values:
        if weights.ndim > ndim and not self.tape.takes_rows:
            rows = [self._gradients(place, row, ndim, moving) for row in weights]
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        found = self._backward(place, weights, moving)
        return {
            name: found[at].conjugate()
            for name, at in self.tape.variables.items()
            if found[at] is not None and (moving is None or name in moving)
        }


def _kink(dual_set: DualSet, name: str | None, z: Any, penalty: Penalty | None) -> Any:
    y = None if penalty is None else penalty.duals.get(name)  # type: ignore[arg-type]
    # A function that branches may have another kink under the same name.
    if y is None or y.shape != z.shape:
        return dual_set.exact(z)
    return dual_set.smoothed(z, y, penalty.rho_of(name))  # type: ignore[union-attr, arg-type]


def _direct(function: Any, step: Operation) -> Any:
    """The function with its keywords. A sum skips NumPy's wrapper, which takes longer than it."""
    if function is np.sum and np.ndim(step.args[0]):
        return partial(
            np.add.reduce, **({"axis": None} if len(step.args) == 1 else {}) | step.kwargs
        )
    return partial(function, **step.kwargs) if step.kwargs else function


def _general(step: Operation, position: int) -> Adjoint:
    """From our rules for rarer functions or from autograd's, one row of weights at a time."""
    rule, like = RULES.get(step.primitive.fun), step.args[position]
    if not (rule or step.primitive in primitive_vjps):
        name = getattr(step.primitive, "__name__", step.primitive)
        advice = f": write {SUBSTITUTES[name]}" if name in SUBSTITUTES else ""
        raise NotImplementedError(f"{name} has no derivative{advice}")

    def general(g: Any, v: list[Any]) -> Any:
        result, args = v[step.output], [v[place] for place in step.inputs]
        if _is_array(result):
            if g.ndim > np.ndim(result):
                return np.array([general(row, v) for row in g])
            g = np.asarray(g, np.result_type(result))
        if rule:
            return unbroadcast(rule(position, g, result, *args, **step.kwargs), anp.metadata(like))
        (d,) = primitive_vjps[step.primitive]((position,), result, args, step.kwargs)(g)
        if _is_array(like) and type(d) not in sparse_object_types:
            return np.asarray(d)
        return sparse_add(vspace(d), None, d) if type(d) in sparse_object_types else d

    return general


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.number | float | complex)


def _added(a: Any, b: Any) -> Any:
    return a + b if _is_array(a) else vspace(a).add(a, b)


def _rounded_off(calls: Collection[Call]) -> set[Call]:
    """The kinks at zero that are only raised to powers above one, as in maximum(x, 0) ** 2."""
    users: dict[Call, list[tuple[Call, int]]] = defaultdict(list)
    for call in calls:
        for at, parent in call.parents.items():
            users[parent].append((call, at))

    def only_powers(call: Call) -> bool:
        return bool(users[call]) and all(flattens(user, at) for user, at in users[call])

    def flattens(user: Call, at: int) -> bool:
        if len(user.parents) > 1:
            return False
        if user.primitive is anp.power:
            return at == 0 and bool(np.all(user.args[1] > 1))
        scales = user.primitive.fun in _SCALING and (at == 0 or user.primitive is anp.multiply)
        return user.primitive is squared_modulus or (scales and only_powers(user))

    def at_zero(call: Call) -> bool:
        sides = call.parents[0]
        return isinstance(call.args[1], Ball) or (
            sides.primitive is pair
            and any(at not in sides.parents and not np.any(sides.args[at]) for at in (0, 1))
        )

    return {
        call for call in calls if call.primitive is kink and at_zero(call) and only_powers(call)
    }
