"""Array types shared by every package."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]


def all_finite(values: Any) -> bool:
    """Whether no entry is NaN or infinite. The sum of squares tells sooner, short of overflow."""
    return math.isfinite(np.vdot(values, values).real) or bool(np.isfinite(values).all())
