"""Block solvers and sets that know no problem."""

from pdd_blocks.convex.block import Convex
from pdd_blocks.fitting import least_squares, power_limited
from pdd_blocks.phases.handlers import Continuous, Discrete, Masked, unit_modulus
from pdd_blocks.phases.quadratic import Quadratic, coordinate_descent, majorize
from pdd_blocks.phases.quasi_newton import quasi_newton
from pdd_blocks.rates import Rates
from pdd_blocks.sets import L1, Ball, Binary, Box, Projection, Simplex, Sphere

__all__ = [
    "L1",
    "Ball",
    "Binary",
    "Box",
    "Continuous",
    "Convex",
    "Discrete",
    "Masked",
    "Projection",
    "Quadratic",
    "Rates",
    "Simplex",
    "Sphere",
    "coordinate_descent",
    "least_squares",
    "majorize",
    "power_limited",
    "quasi_newton",
    "unit_modulus",
]
