"""A model with the dual and penalty terms added, as one cvxpy problem that compiles once.

Up to a constant, the terms of a constraint h are |h + rho dual|^2 / (2 rho); of an inequality,
only the positive part counts.
"""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pdd import Penalty, RealArray
from pdd_blocks.convex.affine import Affine, coordinates
from pdd_blocks.convex.description import Description
from pdd_blocks.convex.model import Model, flat, real_coordinates

AffineMaps = Mapping[str, Affine]

# To compile once, cvxpy takes time and memory that grow with parameters times variables.
_MOST_PAIRS = 4_000_000
# With more than this share of its entries, a matrix compiles sooner as a whole.
_DENSE = 0.2
# Tight at first, since the answer's error can be the square root of the gap; then the usual ones.
_TOLERANCES = {"CLARABEL": [{"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}, {}]}
_SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


class Program:
    """For constraints with affine `maps` of these patterns, and the model's own inequalities."""

    def __init__(self, model: Model, maps: AffineMaps, below_zero: Collection[str]) -> None:
        point, cost = real_coordinates(model.variables), model.cost
        constraints = list(model.constraints)
        self._affine, self._convex = {}, {}
        self.maps = maps
        for name, (matrix, offset) in maps.items():
            entries, shift = cp.Parameter(matrix.nnz), cp.Parameter(len(offset))
            self._affine[name], residual = (
                (entries, shift),
                _product(matrix, entries, point) + shift,
            )
            cost = cost + cp.sum_squares(cp.pos(residual) if name in below_zero else residual)
        for name, g in model.inequalities.items():
            # A factor on g itself would multiply parameters, which cvxpy cannot compile once.
            width, shift = self._convex[name] = cp.Parameter(g.size), cp.Parameter(g.size)
            excess = cp.Variable(g.size)
            constraints.append(flat(g) + shift <= cp.multiply(width, excess))
            cost = cost + cp.sum_squares(excess)
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def suits(self, maps: AffineMaps) -> bool:
        """Whether these maps have their entries where its own have."""
        return maps.keys() == self.maps.keys() and all(
            np.array_equal(getattr(maps[name].matrix, part), getattr(own.matrix, part))
            for name, own in self.maps.items()
            for part in ("indptr", "indices")
        )

    def read(self, maps: AffineMaps, penalty: Penalty) -> None:
        """Give the added parameters their values."""
        self.maps = maps
        for name, (entries, shift) in self._affine.items():
            (matrix, offset), (width, scaled_dual) = maps[name], _width_and_dual(penalty, name)
            counts = np.diff(matrix.indptr)
            entries.value = matrix.data / width.repeat(counts)
            # Entries that the block cannot move would only blunt the solver's relative tolerance.
            shift.value = np.where(counts > 0, (offset + scaled_dual) / width, 0.0)
        for name, (width, shift) in self._convex.items():
            width.value, shift.value = _width_and_dual(penalty, name)


def _product(pattern: Any, entries: Any, point: Any) -> Any:
    """The matrix with these entries in the places of a CSR `pattern`, times the point."""
    (height, width), count = pattern.shape, pattern.nnz
    ones, each = np.ones(count), np.arange(count + 1)
    if count > _DENSE * height * width:
        places = np.ravel_multi_index(pattern.tocoo().coords, pattern.shape)
        spread = sparse.csc_matrix((ones, places, each), (height * width, count))
        return cp.reshape(spread @ entries, pattern.shape, order="C") @ point
    gather = sparse.csr_matrix((ones, pattern.indices, each), (count, width))
    add = sparse.csr_matrix((ones, each[:-1], pattern.indptr), (height, count))
    return add @ cp.multiply(entries, gather @ point)


def _width_and_dual(penalty: Penalty, name: str) -> tuple[RealArray, RealArray]:
    """sqrt(2 rho) and rho dual, for each real coordinate of the constraint."""
    dual = penalty.duals[name]
    rho = np.broadcast_to(penalty.rho_of(name), dual.shape)
    width = np.tile(np.sqrt(2 * rho).ravel(), 2 if np.iscomplexobj(dual) else 1)
    return width, coordinates([rho * dual])


def solve(problem: Any, description: Description, block: str) -> None:
    """Leave the answer in the problem's variables, or say why there is none."""
    solver = description.solver
    parameters, variables = problem.parameters(), problem.variables()
    pairs = sum(one.size for one in parameters) * sum(one.size for one in variables)
    # A warm start would make the answer depend on earlier calls.
    options = {"solver": solver, "warm_start": False}
    options["ignore_dpp"] = pairs > _MOST_PAIRS or not problem.is_dpp()
    if any(one.ndim > 2 for one in parameters + variables):
        options["canon_backend"] = cp.SCIPY_CANON_BACKEND  # The default knows only matrices.
    options |= description.options
    for tolerances in _TOLERANCES.get(solver, [{}]):
        if (status := _status(problem, tolerances | options)) in _SOLVED:
            return
    raise RuntimeError(
        f"the convex block {block!r} has no answer: {solver} ended with the status {status!r}. "
        "If it should have one, choose units in which the variables and the data are near 1."
    )


def _status(problem: Any, options: Mapping[str, Any]) -> str:
    try:
        with warnings.catch_warnings():
            # The block tests the answer itself.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(**options)
    except cp.SolverError as error:
        return f"solver_error: {error}"
    return str(problem.status)
