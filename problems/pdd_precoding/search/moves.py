"""Local moves of discrete analog entries: how they are found, and how they are tried."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from pdd_blocks import Move, Search
from pdd_blocks.compiled import dense
from pdd_precoding.networks.kinds import Codebook
from pdd_precoding.rates.single_changes import NEGLIGIBLE_GAIN, best_changes
from pdd_precoding.rates.uplink import Uplink
from pdd_precoding.search.candidate import Candidate, candidate_at
from pdd_precoding.search.cost import Cost

_TRIAL_TOLERANCE = 1e-5


@frozen
class ExactMoves:
    """For a plain system, every single change has a closed form. V_BB stays as it is.

    `least_gain` is the share of the goal that the best move must promise.
    """

    cost: Cost
    least_gain: float
    shortlist = patience = 0

    def found(self, search: Search[Candidate], point: Candidate) -> list[Move]:
        design, system = point.solution, self.cost.system
        assert design.v_rf is not None
        assert design.u_rf is not None
        changes = best_changes(system, design.v_rf, design.v_bb, design.u_rf)
        ends, nats = self.cost.analog.networks.items(), math.log(2) * system.subcarriers
        moves = [
            Move(name, at, end.in_units(entries[at]), gains[at[0]] * nats)
            for (name, end), (gains, entries) in zip(ends, changes, strict=True)
            for at in np.flatnonzero(gains > NEGLIGIBLE_GAIN)[:, None]
        ]
        moves.sort(key=lambda move: -move.gain)
        return moves if moves and moves[0].gain > -self.least_gain * point.objective else []

    def tried(
        self, search: Search[Candidate], point: Candidate, moves: Sequence[Move]
    ) -> Candidate:
        v_bb = dense(point.solution.v_bb * self.cost.analog.unit)
        return candidate_at(self.cost, search.changed(point, moves), v_bb)


@frozen
class EstimatedMoves:
    """For any system: the steepest changes, by their gain in the Lagrangian.

    With `patience`, so many are tried that do not promise to help.
    """

    cost: Cost
    least_gain: float
    shortlist: int = 64
    patience: int = 0

    def found(self, search: Search[Candidate], point: Candidate) -> list[Move]:
        least = -math.inf if self.patience else self.least_gain * abs(point.objective)
        return [move for move in Search.moves(search, point) if move.gain > least]

    def tried(
        self, search: Search[Candidate], point: Candidate, moves: Sequence[Move]
    ) -> Candidate:
        several, constrained = len(moves) > 1 + bool(self.patience), bool(self.cost.constraints)
        if several and search.estimate(point, moves) >= search.estimate(point, []):
            return point
        if not (self.patience or (constrained and isinstance(self.cost.link, Uplink))):
            return evolve(search.point(search.changed(point, moves)), penalty=point.penalty)
        # The other variables follow. Further steps alone gain a little, whatever the move.
        height = point.objective - self.least_gain * abs(point.objective)
        bar = evolve(point, objective=height, refined_to=max(point.refined_to, _TRIAL_TOLERANCE))
        return moved if (moved := Search.trial(search, bar, moves)).beats(bar) else point


def moves_for(cost: Cost, least_gain: float) -> ExactMoves | EstimatedMoves:
    """The best that the system allows."""
    if cost.system.is_plain:
        return ExactMoves(cost, least_gain)
    if any(isinstance(end, Codebook) for end in cost.analog.networks.values()):
        # A new column of a codebook shows its worth only once the baseband has followed.
        return EstimatedMoves(cost, least_gain, shortlist=1024, patience=8)
    return EstimatedMoves(cost, least_gain)
