"""Block solvers and sets that know no problem."""

from pdd_blocks.algebra import herm, squared_norm
from pdd_blocks.backtracking import backtrack
from pdd_blocks.convex.block import Convex
from pdd_blocks.discrete.moves import Move
from pdd_blocks.discrete.point import Point
from pdd_blocks.discrete.search import Search
from pdd_blocks.fitting import least_squares, power_limited
from pdd_blocks.lbfgs.quasi_newton import quasi_newton
from pdd_blocks.phases.entries import Entries
from pdd_blocks.phases.handlers import Continuous, Discrete, Masked, unit_modulus
from pdd_blocks.phases.quadratic import Quadratic, coordinate_descent, majorize
from pdd_blocks.rates import Rates
from pdd_blocks.sets.choices import Binary, OneHot, OneOf, Sparse
from pdd_blocks.sets.matrices import LowRank, Orthonormal, PositiveSemidefinite
from pdd_blocks.sets.simple import L1, Ball, Box, Projection, Simplex, Sphere
from pdd_blocks.sets.subspace import Subspace

__all__ = [
    "L1",
    "Ball",
    "Binary",
    "Box",
    "Continuous",
    "Convex",
    "Discrete",
    "Entries",
    "LowRank",
    "Masked",
    "Move",
    "OneHot",
    "OneOf",
    "Orthonormal",
    "Point",
    "PositiveSemidefinite",
    "Projection",
    "Quadratic",
    "Rates",
    "Search",
    "Simplex",
    "Sparse",
    "Sphere",
    "Subspace",
    "backtrack",
    "coordinate_descent",
    "herm",
    "least_squares",
    "majorize",
    "power_limited",
    "quasi_newton",
    "squared_norm",
    "unit_modulus",
]
