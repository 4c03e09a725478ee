"""The operations that a tape has besides NumPy's, as primitives that autograd records."""

from typing import Any

import numpy as np
from autograd.extend import primitive

from pdd.arrays import Array
from pdd.prototyping.formula.kinks import DualSet


@primitive  # type: ignore[untyped-decorator]
def kink(z: Array, dual_set: DualSet) -> Any:
    """The support function of the set at z."""
    return dual_set.exact(np.asarray(z))[0]


@primitive  # type: ignore[untyped-decorator]
def pair(a: Array, b: Array) -> Any:
    """Two arrays, broadcast together and stacked on a new last axis."""
    both = np.empty((*np.broadcast(a, b).shape, 2))
    both[..., 0], both[..., 1] = a, b
    return both


@primitive  # type: ignore[untyped-decorator]
def squared_modulus(z: Array) -> Any:
    """|z|^2, which is smooth at zero although |z| is not."""
    return (z * z.conjugate()).real
