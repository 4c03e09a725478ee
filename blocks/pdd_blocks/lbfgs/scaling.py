"""The scales of a search's functions around a point, and the descent and penalty that suit them."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pdd import Array, Penalty, RealArray
from pdd.prototyping.differences import gaussian_like
from pdd_blocks.algebra import squared_norm
from pdd_blocks.lbfgs.circles import HISTORY_SIZE, Circles, CirclesDescent
from pdd_blocks.lbfgs.functions import Functions
from pdd_blocks.lbfgs.history import History
from pdd_blocks.lbfgs.jacobians import count_rows, unit_weights
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.manifolds import Product
from pdd_blocks.lbfgs.space import Sets, Space, Values
from pdd_blocks.lbfgs.structured import StructuredDescent

_STIFFNESS = 10.0  # of the first penalty, relative to the function
# Steps know the curvature of a joint constraint with this few entries, and can afford a penalty
# so many times as tight. Each row costs a whole gradient, so a larger one is left to be learnt.
_FEW_ENTRIES, _TIGHTER = 20, 5
_TIGHTER_WITH_KINKS = 4  # since one entry of a constraint then stands for several pieces
_MOST_ROWS = 40
_LONGER_HISTORY = 3  # times, under constraints
_NEWTON_STEPS, _MOST_CUTS = 8, 100
_SAME_PIECE = 0.999  # the cosine between two tangents, of which the later one is kept
_NEARLY = 1e-2  # of the first violation
_MOST_RESTORED = 600
_RESTORED = 1e-10


class Scaling(NamedTuple):
    """The manifold and the first penalty for a search from `x`.

    Attributes:
        sensitivity: about how much the objective changes when a variable changes by its own norm.
        change: the same for one entry.
        jacobian: gives the constraints' gradients to the compiled manifold.
    """

    functions: Functions
    manifold: Circles | Product
    x: RealArray
    sensitivity: float
    penalty: Penalty
    change: float
    jacobian: Any = None
    history_size: int = HISTORY_SIZE

    @classmethod
    def measured(
        cls,
        jacobian: "Jacobian",
        sets: Sets,
        x: RealArray,
        sensitivity: float,
        known: Penalty | None,
        norms: Mapping[str, Any],
    ) -> "Scaling":
        """With the `known` duals if there are any. Phases get the compiled manifold."""
        functions, space = jacobian.functions, jacobian.functions.space
        scale = _norms(space, x)
        for name, norm in norms.items():
            scale[space.spans[name]] = space.spread({name: norm})[space.spans[name]]
        scale /= math.sqrt(2 * sensitivity)
        smoothed, duals, weights = *functions.smoothed(x), {}
        for name in functions.names:
            output = functions.at(x).outputs[name]
            duals[name] = 0.0 * output
            probe = gaussian_like(duals[name], np.random.default_rng(0))
            reach = scale * functions.at(x).rows(name, probe[None])[0]
            # However flat a constraint is here, it has to change by its violation.
            excess = output if name in functions.equal else np.maximum(output, 0)
            change = max(reach @ reach, squared_norm(probe * excess) / (2 * sensitivity))
            few = _TIGHTER if functions.joint and probe.size <= _FEW_ENTRIES else 1
            few *= 1 if smoothed is functions else _TIGHTER_WITH_KINKS
            weights[name] = np.asarray(few * _STIFFNESS * squared_norm(probe) / (change or 1.0))
        for name, dual in (known.duals if known else {}).items():
            if name in duals and np.shape(dual) == np.shape(duals[name]):
                duals[name] = dual
        # Separate constraints have a Jacobian that is worth knowing at every step.
        separate = functions.names and not functions.joint
        circles = None if separate else Circles.of(space, sets, x, scale)
        manifold = circles or Product(space, sets, _norms(space, x, rms=True))
        penalty, change = Penalty(1.0, duals, weights), 2 * sensitivity / x.size
        return cls(smoothed, manifold, x, sensitivity, penalty, change, jacobian)

    def knows_curvature(self) -> bool:
        """Whether its descents know that of the penalty."""
        if isinstance(self.manifold, Product) or not self.functions.names:
            return bool(self.penalty.duals)
        return self._known_rows(Lagrangian(self.functions, self.penalty), self.x) is not None

    def descent(
        self,
        lagrangian: Lagrangian,
        x: RealArray | None = None,
        *,
        earlier: Any = None,
        extra: RealArray | None = None,
        steps: float = math.inf,
    ) -> CirclesDescent | StructuredDescent:
        """For so many `steps` on the Lagrangian, plus a quadratic with the diagonal `extra`.

        The compiled one knows the penalty's curvature only near x, if that is given. `earlier` is
        the curvature that a descent under the same rho has learnt.
        """
        manifold = self.manifold
        if isinstance(manifold, Product):
            return StructuredDescent(
                manifold, self.change, lagrangian, earlier, 0.0 if extra is None else extra
            )
        rows = None if x is None or not self.functions.names else self._known_rows(lagrangian, x)
        size = max(self.history_size, HISTORY_SIZE * _LONGER_HISTORY * bool(self.penalty.duals))
        return CirclesDescent(
            manifold if extra is None else manifold.rescaled(extra),
            earlier or History(manifold.dimension, int(max(min(size, steps), 1))),
            None if x is None or rows is None else manifold.tangents(x, rows),
        )

    def _known_rows(self, lagrangian: Lagrangian, x: RealArray) -> RealArray | None:
        """Rows R for which R^T R is the penalty's curvature, or None if that is not worth it."""
        active = lagrangian.active(x)
        if self.functions.joint:
            active = {name: rows for name, rows in active.items() if rows.sum() <= _FEW_ENTRIES}
        if (found := self.jacobian(x, active, _MOST_ROWS)) is None:
            return None
        rho_of = lagrangian.penalty.rho_of
        rhos = [
            np.broadcast_to(rho_of(name), active[name].shape).flat[at] for name, at, _ in found[0]
        ]
        return np.asarray(found[2] / np.sqrt(rhos)[:, None])

    def restored(self, x: RealArray, duals: Mapping[str, Array]) -> RealArray:
        """Newton's steps onto binding constraints, which cost the function only their square."""
        functions, best, least = self.functions, x, math.inf
        binding = {name: (duals[name] != 0) | (name in functions.equal) for name in functions.names}
        if not (binding and isinstance(self.manifold, Circles)):
            return x
        if duals.keys() - functions.names:
            return self._restored_by_cuts(self.manifold, x)
        for _ in range(_NEWTON_STEPS):
            outputs = functions.at(x).outputs
            binding = {name: was | (outputs[name].real > 0) for name, was in binding.items()}
            if (found := self.jacobian(x, binding, _MOST_RESTORED)) is None:
                break
            if not (error := abs(found[1]).max()) < least:
                break
            best, least = x, error
            if error < _RESTORED:
                break
            x = self.manifold.least_step(x, found[2], -found[1])
        return best

    def _restored_by_cuts(self, manifold: Circles, start: RealArray) -> RealArray:
        """The same for constraints with kinks, whose gradient shows only one of the tied pieces.

        So each step adds the tangents of what is violated to those of the steps before.
        """
        functions, x, best, least = self.functions, start, start, math.inf
        rows, offsets = np.empty((0, x.size)), np.empty(0)
        first = functions.violation(start)
        for count in range(_MOST_CUTS):
            at = functions.at(x)
            if (error := functions.violation(x)) < least:
                best, least = x, error
            if not _RESTORED <= error < math.inf:
                break
            for name, output in at.outputs.items():
                violated = np.asarray(output != 0 if name in functions.equal else output > 0)
                if violated.any():
                    new = at.rows(name, unit_weights(violated, output))
                    values = (1.0 * output[violated]).view(float)
                    lengths = np.outer(*(np.linalg.norm(one, axis=1) for one in (rows, new)))
                    kept = (rows @ new.T < _SAME_PIECE * lengths).all(1)
                    rows, offsets = (
                        np.vstack([rows[kept], new]),
                        np.r_[offsets[kept], values - new @ x],
                    )
            if len(rows) > _MOST_RESTORED or not np.isfinite(rows).all():
                break
            # Steps from the start add no drift, and those from x converge.
            start = x if count >= _MOST_CUTS // 2 or error < _NEARLY * first else start
            x = manifold.least_step(start, rows, -(offsets + rows @ start))
        return best


class Jacobian:
    """Rows of the constraints' Jacobian, each found once for all points near an anchor."""

    _STALE = 1e-2  # the relative move after which they are found again
    # So few are always found again: near a zero of its own, a gradient turns in the smallest move.
    _CHEAP = 3

    def __init__(self, functions: Functions) -> None:
        self.functions = functions
        self._anchor: Any = np.nan
        self._rows: dict[Any, RealArray] = {}

    def __call__(
        self, x: RealArray, chosen: Values, most: int
    ) -> tuple[list[Any], RealArray, RealArray] | None:
        """The `chosen` entries of the constraints, as real rows: their names, values and gradients.

        None if there are none or more than `most`.
        """
        at = self.functions.at(x)
        if not 0 < (count := count_rows(chosen, at.outputs)) <= most:
            return None
        reach = 0.0 if count <= self._CHEAP else self._STALE * (abs(x) + np.median(abs(x)))
        if not (abs(x - self._anchor) <= reach).all():
            self._anchor, self._rows = x, {}
        parts = {name: (1, 1j)[: 1 + np.iscomplexobj(at.outputs[name])] for name in chosen}
        wanted: list[Any] = [
            key
            for name in chosen
            for key in product([name], np.flatnonzero(chosen[name]), parts[name])
        ]
        for name, entry, part in set(wanted) - self._rows.keys():
            output = at.outputs[name]
            weights = np.zeros((1, *output.shape), np.result_type(output, float))
            weights.flat[entry] = part
            self._rows[name, entry, part] = at.rows(name, weights)[0]
        jacobian = np.array([self._rows[key] for key in wanted])
        values = np.array([(at.outputs[name].flat[n] / part).real for name, n, part in wanted])
        return (wanted, values, jacobian) if np.isfinite(jacobian).all() else None


def sensitivity_at(functions: Functions, x: RealArray) -> float:
    """The change of the objective, by slope and curvature, over a random step as long as x."""
    step = np.random.default_rng(0).normal(size=x.size) * _norms(functions.space, x, rms=True)
    here, near = (functions.at(point).gradient({}) for point in (x, x + 1e-4 * step))
    return float(np.nansum([abs(here @ step), abs((near - here) @ step) / 2e-4])) or 1.0


def _norms(space: Space, x: RealArray, *, rms: bool = False) -> RealArray:
    norms = np.empty(x.size)
    for at in space.spans.values():
        norms[at] = math.sqrt(squared_norm(x[at]) / (len(x[at]) if rms else 1)) or 1.0
    return norms
