"""Moves that keep the constraints on discrete variables alone: ejection chains, and rounding.

Under such a constraint, as in an assignment, no single change is allowed. Both methods here work on
its linearisation, which is exact for the usual linear ones; their results are judged afterwards.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pdd import Array, RealArray

_LONGEST = 6  # moves: enough to pass three things round in an assignment
_BRANCHES = 3  # first repairs that are followed up
_ROUNDING = 1e-9
_TIE_BREAK = 1e-6
_MOST_NODES = 500  # of branch and bound


class LinearModel:
    """values + effects z must be zero in the `equal` rows and at most zero in the others.

    z has a one for each move that is made. `effects` is (row, move), and `touches` is (entry, move)
    with a one for each entry that a move changes: no entry may change twice.
    """

    def __init__(
        self, values: RealArray, equal: Array, effects: sparse.csc_array, touches: sparse.csc_array
    ) -> None:
        self._values, self._equal, self._effects, self._touches = values, equal, effects, touches

    def _excess(self, values: RealArray, equal: Array) -> RealArray:
        excess = np.where(equal, abs(values), values)
        return np.where(excess > _ROUNDING, excess, 0.0)

    def chains(self, firsts: Sequence[int], slopes: RealArray) -> list[tuple[int, ...]]:
        """Each of these moves, with the few that then restore the constraints, if there are any.

        A repair lowers the weighted violation most, and in a tie has the lowest of the `slopes`.
        The weight of a row doubles while it stays violated, so that a chain closes soon.
        """
        effects, clashes = self._effects, (self._touches.T @ self._touches).tocsr()
        rows, moves = effects.indices, effects.shape[1]
        totals = sparse.csr_array(
            (np.ones(effects.nnz), np.arange(effects.nnz), effects.indptr), (moves, effects.nnz)
        )
        chains, found = np.array(firsts, int)[:, None], dict[tuple[int, ...], None]()
        values = self._values + effects[:, chains[:, 0]].toarray().T
        weights, barred = np.ones_like(values), clashes[chains[:, 0]].toarray() > 0
        ties = _TIE_BREAK * slopes / (abs(slopes).max() or 1.0)
        for length in range(1, _LONGEST + 1):
            excess = self._excess(values, self._equal)
            going = excess.any(1)
            found |= dict.fromkeys(map(tuple, np.sort(chains[~going]).tolist()))
            if length == _LONGEST or not going.any():
                break
            chains, values, excess, barred = (
                one[going] for one in (chains, values, excess, barred)
            )
            weights = weights[going] * np.where(excess > 0, 2, 1)
            after = self._excess(values[:, rows] + effects.data, self._equal[rows])
            changes = (totals @ (weights[:, rows] * (after - excess[:, rows])).T).T
            changes = np.where(barred | (changes >= 0), np.inf, changes + ties)
            best = np.argsort(changes)[:, :_BRANCHES] if length == 1 else changes.argmin(1)[:, None]
            parents, choices = np.nonzero(np.take_along_axis(changes, best, 1) < np.inf)
            repairs = best[parents, choices]
            chains, weights = np.column_stack([chains[parents], repairs]), weights[parents]
            values = values[parents] + effects[:, repairs].toarray().T
            barred = barred[parents] | (clashes[repairs].toarray() > 0)
        return list(found)

    def cheapest(self, costs: RealArray, seconds: float) -> list[int] | None:
        """The cheapest moves that meet the constraints, by SciPy's integer programming."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        lower = np.where(self._equal, -self._values - _ROUNDING, -np.inf)
        found = milp(
            costs / (abs(costs).max() or 1.0),
            integrality=np.ones(len(costs)),
            bounds=Bounds(0, 1),
            constraints=[
                LinearConstraint(_narrow(self._effects), lower, _ROUNDING - self._values),
                LinearConstraint(_narrow(self._touches), ub=1),
            ],
            options={"node_limit": _MOST_NODES, "time_limit": seconds, "mip_rel_gap": 1e-2},
        )
        return None if found.x is None else np.flatnonzero(found.x > 0.5).tolist()


def _narrow(matrix: sparse.csc_array) -> sparse.csc_array:
    """With the 32-bit indices that older versions of SciPy's solver need."""
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csc_array(parts, matrix.shape)
