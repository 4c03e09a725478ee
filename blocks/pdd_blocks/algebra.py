"""Small pieces of matrix notation."""

import numpy as np

from pdd import Array


def herm(a: Array) -> Array:
    """The conjugate transpose of each matrix in a stack."""
    return a.conj().swapaxes(-1, -2)


def squared_norm(a: Array) -> float:
    """The sum of |entry|^2."""
    return float(np.vdot(a, a).real)
