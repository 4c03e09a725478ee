"""Block solvers and sets that know no problem."""

from pdd_blocks.fitting import least_squares, power_limited
from pdd_blocks.phases.handlers import Continuous, Discrete, Masked, unit_modulus
from pdd_blocks.phases.quadratic import Quadratic, coordinate_descent, majorize

__all__ = [
    "Continuous",
    "Discrete",
    "Masked",
    "Quadratic",
    "coordinate_descent",
    "least_squares",
    "majorize",
    "power_limited",
    "unit_modulus",
]
