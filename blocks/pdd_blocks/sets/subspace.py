"""The set in which some entries are held."""

import numpy as np
from attrs import frozen

from pdd import Array, Set


@frozen(eq=False)
class Subspace:
    """Entries that are `free`, or with `real` only in their real parts. The rest equal `anchor`.

    The free ones may be kept `within` an entrywise set.
    """

    free: Array | bool
    anchor: Array | float = 0.0
    real: bool = False
    within: Set | None = None

    def project(self, values: Array, /) -> Array:
        values = values if self.within is None else self.within.project(values)
        moved = np.where(self.free, values.real if self.real else values, self.anchor)
        return moved.astype(values.dtype)
