"""When further steps on one augmented Lagrangian only lead away from a solution."""

import numpy as np

from pdd import RealArray

_PATIENCE = 12


class Drift:
    """Notices steps that slide away from a nearly stationary point.

    Solutions often come in families, such as the rotations of a precoder. The duals suit only one
    member, so the augmented Lagrangian falls gently towards the others, and has no minimum nearby.
    """

    def __init__(self) -> None:
        self._errors: list[float] = []
        self.calmest: RealArray = np.empty(0)
        self.seen, self._first = False, 0.0

    def sees(self, x: RealArray, error: float, violation: float) -> bool:
        """Whether the error has set no record for some steps, and further ones are wasted.

        They are if it has fallen tenfold already, or if the violation has grown as much.
        """
        errors = self._errors
        if error < min(errors, default=np.inf):
            self.calmest = x
        errors.append(error)
        self._first = self._first or violation
        if errors.index(least := min(errors)) < len(errors) - _PATIENCE:
            settled = least < 0.1 * errors[0]
            self.seen = settled or violation > 10 * self._first
            self.calmest = x if self.seen and not settled else self.calmest
        return self.seen
