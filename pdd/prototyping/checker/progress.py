"""Whether a block, called until it rests, leaves a descent that one entry alone could make."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pdd.arrays import Array
from pdd.engine.penalty import Penalty, peak
from pdd.engine.problem import S, replaced, variables_of
from pdd.prototyping.checker.faults import Fault
from pdd.prototyping.checker.inspection import Inspector
from pdd.prototyping.differences import defined

_MOST_CALLS, _RESTING_CALLS = 60, 5
_VISITS, _ENTRIES = 6, 16
_NUDGE = 1e-3
_JUMPS = (0.3, 0.6, 1.2, 2.4, 1e6)
_AT_REST = 1e-6  # of the descent that is left
_OBVIOUS = 1e-4  # of the Lagrangian's size


class _Descent(NamedTuple):
    gain: float = 0.0
    entry: str = ""


def descent_left(
    inspector: Inspector[S], visits: Sequence[tuple[S, Penalty]], rng: Generator
) -> Fault | None:
    """A note if two visits show one. A single one may be a poor local minimum."""
    # Only such a block knows which moves its own constraints allow.
    if hasattr(inspector.problem.blocks[inspector.name], "feasible"):
        return None
    found: list[_Descent] = []
    for state, penalty in visits[-_VISITS:]:
        if len(found) < 2 and (descent := _at_rest(inspector, state, penalty, rng)):
            found.append(descent)
    if len(found) < min(len(visits), 2):
        return None
    gain, entry = max(found)
    return Fault(
        inspector.name,
        "descent",
        f"comes to rest where changing {entry} would lower the augmented Lagrangian by "
        f"{gain:.3g}. Check its formula, and that `sets` lists every limit that it keeps to.",
    )


def _at_rest(
    inspector: Inspector[S], state: S, penalty: Penalty, rng: Generator
) -> _Descent | None:
    problem = inspector.problem
    values = [problem.lagrangian(state, penalty)]
    for _ in range(_MOST_CALLS):
        state = inspector.step(state, penalty)
        values.append(problem.lagrangian(state, penalty))
        size = abs(values[-1]) + abs(problem.objective(state))
        lately = values[-1 - _RESTING_CALLS :][0] - values[-1]
        if len(values) > _RESTING_CALLS and lately <= _AT_REST * _OBVIOUS * size:
            break
    best = max(
        _best_entry(inspector, name, state, penalty, rng) for name in variables_of(inspector.name)
    )
    return best if best.gain > _OBVIOUS * size and lately <= _AT_REST * best.gain else None


def _best_entry(
    inspector: Inspector[S], variable: str, state: S, penalty: Penalty, rng: Generator
) -> _Descent:
    problem, x = inspector.problem, np.asarray(getattr(state, variable))
    best, here = _Descent(), problem.lagrangian(state, penalty)
    if x.dtype.kind not in "fc":
        return best
    project = getattr(problem.sets.get(variable), "project", np.asarray)
    scale = peak(x) or 1.0
    # No set need say that a matrix is Hermitian, and an objective may read only one triangle.
    square = x.ndim > 1 and x.shape[-1] == x.shape[-2]
    hermitian = square and peak(x - x.conj().mT) <= 1e-6 * scale

    def gain_of(step: Array) -> float:
        moved = project(x + ((step + step.conj().mT) / 2 if hermitian else step))
        if peak(moved - x) <= 1e-12 * scale:
            return 0.0
        gain = here - defined(
            lambda s: problem.lagrangian(s, penalty), replaced(state, {variable: moved})
        )
        return gain if math.isfinite(gain) else -math.inf

    for position in rng.permutation(x.size)[:_ENTRIES]:
        unit = np.zeros_like(x)
        unit.flat[position] = scale
        index = [int(n) for n in np.unravel_index(position, x.shape)] if x.ndim else ""
        ways = [unit, 1j * unit] if np.iscomplexobj(x) else [unit]
        best = max(best, _Descent(_gain_along(gain_of, ways), f"{variable}{index}"))
    return best


def _gain_along(gain_of: Callable[[Array], float], ways: list[Array]) -> float:
    nudges = [(gain_of(_NUDGE * way), gain_of(-_NUDGE * way)) for way in ways]
    if not np.any(nudges):  # The set is discrete here.
        return max(
            gain_of(sign * jump * way) for way in ways for sign in (1, -1) for jump in _JUMPS
        )
    best = 0.0
    for way, (ahead, behind) in zip(ways, nudges, strict=True):
        # A fall both ways is curvature, which may lead out of a structure that no set states.
        if (ahead > 0) == (behind > 0):
            continue
        gain, length = max(ahead, behind), _NUDGE if ahead > 0 else -_NUDGE
        while abs(length := 3 * length) < 3 and (further := gain_of(length * way)) > gain:
            gain = further
        best = max(best, gain)
    return best
