"""The base stations: their shares of the power budget, and whom each serves."""

import numpy as np
from attrs import field, frozen

from pdd import Array, RealArray


@frozen(eq=False)
class Stations:
    """One station has no axis in any array, so its `limits` are a single number.

    Attributes:
        limits: (station,), which add up to 1.
        serving: (station, user), or None if all serve all.
    """

    limits: RealArray = field(factory=lambda: np.ones(()))
    serving: Array | None = None

    @property
    def axis(self) -> tuple[int, ...]:
        """What the stations add to the shapes of V_RF, V_BB and X."""
        return self.limits.shape

    def columns(self, streams: int) -> Array:
        """(station, 1, all streams): which columns of V_BB each station may send."""
        if self.serving is None:
            return np.ones((self.limits.size, 1, 1), bool)
        return self.serving.repeat(streams, 1)[:, None]

    def useful(self, h: Array) -> Array:
        """Channels (..., user, rx, all antennas), with zeros from stations that only interfere."""
        if self.serving is None:
            return h
        return np.asarray(h * self.serving.T.repeat(h.shape[-1] // len(self.serving), 1)[:, None])

    def reach(self, h: Array) -> Array:
        """Which users hear a station that serves them, on (subcarrier, user, rx, tx) channels."""
        return np.asarray(self.useful(h).any((0, 2, 3)))
