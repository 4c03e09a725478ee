"""One pass of local moves: many at once, then one by one, then in chains, then in pairs."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pdd import Array
from pdd_blocks.discrete.point import P


class Move(NamedTuple):
    """New `entries` for some flat `positions` of a variable, and the decrease that is expected."""

    variable: str
    positions: Array
    entries: Array
    gain: float = 0.0


def improved(
    point: P,
    moves: Sequence[Move],
    trial: Callable[[P, Sequence[Move]], P],
    estimate: Callable[[P, Sequence[Move]], tuple[float, float]],
    chains: Callable[[P], Sequence[Sequence[Move]]],
    patience: int,
) -> P:
    """A better point, or `point` itself. `moves` come with the most promising first."""
    # Moves that help alone can hurt together, so halve their number while that is better.
    best, helpful = point, _apart([move for move in moves if move.gain > 0])
    while helpful:
        if (moved := trial(point, helpful)).beats(best):
            best = moved
        elif best is not point:
            break
        helpful = helpful[: len(helpful) // 2]
    if best is not point:
        return best
    for move in moves[:patience]:
        if (moved := trial(best, [move])).beats(best):
            best = moved
    if best is not point:
        return best
    for chain in chains(point)[:patience]:
        if (moved := trial(best, chain)).beats(best):
            best = moved
    if best is not point:
        return best
    pairs = [pair for pair in itertools.combinations(moves[:patience], 2) if len(_apart(pair)) == 2]
    pairs.sort(key=lambda pair: estimate(point, pair))
    trials = (trial(point, pair) for pair in pairs[:patience])
    return next((moved for moved in trials if moved.beats(point)), point)


def _apart(moves: Sequence[Move]) -> list[Move]:
    """Those that touch nothing which an earlier one does."""
    kept, taken = [], set[tuple[str, int]]()
    for move in moves:
        places = {(move.variable, position) for position in move.positions.tolist()}
        if taken.isdisjoint(places):
            kept.append(move)
            taken |= places
    return kept
