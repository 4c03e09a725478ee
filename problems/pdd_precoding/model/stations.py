"""The base stations: their shares of the power budget, and whom each serves."""

import numpy as np
from attrs import field, frozen

from pdd import Array, InputError, RealArray
from pdd_precoding.model.settings import StationSettings


@frozen(eq=False)
class Stations:
    """One station has no axis in any array, so its `limits` are a single number.

    Attributes:
        limits: (station,), which add up to 1.
        serving: (station, user), or None if all serve all.
        antennas: each station's, if they differ.
    """

    limits: RealArray = field(factory=lambda: np.ones(()))
    serving: Array | None = None
    antennas: Array | None = None

    @classmethod
    def of(cls, settings: StationSettings | None) -> "Stations":
        if settings is None or len(settings.power) == 1:
            return cls()
        serving, antennas = np.array(settings.serving, bool), np.array(settings.antennas)
        limits = np.array(settings.power) / sum(settings.power)
        return cls(
            limits, None if serving.all() else serving, antennas if np.ptp(antennas) else None
        )

    @property
    def axis(self) -> tuple[int, ...]:
        """What the stations add to the shapes of V_RF, V_BB and X."""
        return self.limits.shape

    def columns(self, streams: int) -> Array:
        """(station, 1, all streams): which columns of V_BB each station may send."""
        if self.serving is None:
            return np.ones((self.limits.size, 1, 1), bool)
        return self.serving.repeat(streams, 1)[:, None]

    def rows(self, tx: int) -> Array:
        """(station, tx, 1): which rows of X are antennas, and not padding."""
        return np.arange(tx)[:, None] < np.reshape(
            tx if self.antennas is None else self.antennas, (-1, 1, 1)
        )

    def useful(self, h: Array) -> Array:
        """Channels (..., user, rx, all antennas), with zeros from stations that only interfere."""
        if self.serving is None:
            return h
        return np.asarray(h * self.serving.T.repeat(h.shape[-1] // len(self.serving), 1)[:, None])

    def reach(self, h: Array) -> Array:
        """Which users hear a station that serves them, on (subcarrier, user, rx, tx) channels."""
        return np.asarray(self.useful(h).any((0, 2, 3)))


def require_chains(stations: StationSettings, streams: Array) -> None:
    """Refuse streams that cannot each have their own RF chain at a station that serves them."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    if not streams.any():
        raise InputError("serving leaves out every user that has streams")
    usable = np.array(stations.serving).T.repeat(streams, 0).repeat(stations.rf, 1)
    if (left := maximum_bipartite_matching(csr_array(usable), "column") < 0).any():
        user = np.arange(len(streams)).repeat(streams)[left.argmax()]
        raise InputError(
            f"tx_rf={list(stations.rf)} is too few: {left.sum()} of {left.size} streams, such as "
            f"one of user {user}, find no RF chain at a station that serves them. Give more "
            "chains, fewer streams, or more stations to each user"
        )
