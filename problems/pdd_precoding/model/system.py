"""The link that a method designs for."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import field, frozen

from pdd import Array, ComplexArray, RealArray, Set
from pdd_blocks import Entries
from pdd_precoding.goals.objective import Objective
from pdd_precoding.model.power import Groups, Power
from pdd_precoding.model.stations import Stations
from pdd_precoding.networks.delays import DelayLines
from pdd_precoding.networks.kinds import Codebook, Dynamic, Network, network_of

STREAM_EXTRAS = frozenset({"streams for each user", "streams='auto'", "users of different sizes"})
EXTRAS = STREAM_EXTRAS | {
    "goals or limits",
    "samples",
    "delay lines",
    "dynamic connections",
    "a codebook",
    "stations",
}


@frozen(eq=False, kw_only=True, slots=False)
class System:
    """A downlink in units where each user's noise is 1 and the mean power of a subcarrier is 1.

    Attributes:
        h: (subcarrier, user, rx, tx). Narrowband is one subcarrier.
        tx_handler, rx_handler: where V_RF and each user's U_RF live.
        weights: one for each user, with mean 1.
        aim: the goal and the limits.
        samples: (sample, *h.shape) versions of uncertain channels, of which `h` is a kind of mean.
        delay_lines: the transmitter's.
        user_streams: how many of its `streams` each user may have, if not all.
        stations: with several, `h` has all their antennas side by side, `tx` counts those of
            one, and V_RF, V_BB and X have a station axis before their rows.
        shared: a place for what the blocks of a plugin have in common.
    """

    h: ComplexArray = field(repr=False)
    streams: int
    tx_rf: int
    rx_rf: int
    tx_handler: Set
    rx_handler: Set
    weights: RealArray
    aim: Objective = field(factory=Objective)
    samples: ComplexArray | None = field(default=None, repr=False)
    delay_lines: DelayLines | None = None
    user_streams: tuple[int, ...] | None = None
    stations: Stations = field(factory=Stations)
    shared: dict[str, Any] = field(init=False, factory=dict, repr=False)

    @property
    def subcarriers(self) -> int:
        return int(self.h.shape[0])

    @property
    def users(self) -> int:
        return int(self.h.shape[1])

    @property
    def rx(self) -> int:
        return int(self.h.shape[2])

    @property
    def tx(self) -> int:
        return int(self.h.shape[3] // self.stations.limits.size)

    @property
    def budget(self) -> float:
        """The power that all subcarriers share."""
        return float(self.subcarriers)

    @cached_property
    def sent(self) -> Array:
        """(user, streams): which columns may carry a stream."""
        counts = np.array(self.user_streams or [self.streams] * self.users)
        return np.asarray(np.arange(self.streams) < counts[:, None])

    @cached_property
    def columns(self) -> Array:
        """(station, 1, all streams): the same for the columns of V_BB, which it can multiply."""
        return np.asarray(self.stations.columns(self.streams) & self.sent.ravel())

    @cached_property
    def chooses_streams(self) -> bool:
        """Whether there are more streams than RF chains, so that a method must leave some out."""
        return bool(self.sent.sum() > self.tx_rf * self.stations.limits.size)

    @cached_property
    def counted_weights(self) -> RealArray:
        """With zero for a user whom nothing reaches, who must not hold a fair goal at zero."""
        reached = self.stations.reach(self.h[:1])
        weights = self.weights * (reached if reached.all() else self.stations.reach(self.h))
        return weights if (weights := weights * self.sent[:, 0]).any() else self.weights

    @cached_property
    def power(self) -> Power:
        """All limits on the precoder's power."""
        antennas = self.aim.antenna_limits
        return Power(Groups(self.stations.limits), None if antennas is None else Groups(antennas))

    @property
    def spends_all(self) -> bool:
        """Whether the best design is known to spend the whole budget."""
        return self.aim.spends_all and not self.stations.axis

    @property
    def analog_shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "v_rf": (*self.stations.axis, self.tx, self.tx_rf),
            "u_rf": (self.users, self.rx, self.rx_rf),
        }

    def baseband_shape(self, rows: int) -> tuple[int, ...]:
        """That of V_BB, with so many rows at each station."""
        return (self.subcarriers, *self.stations.axis, rows, self.users * self.streams)

    @cached_property
    def extras(self) -> frozenset[str]:
        """What it has beyond the paper's problem. A method must say that it takes each."""
        kinds = type(self.tx_network), type(self.rx_network)
        found = {
            "goals or limits": not self.aim.is_sum_rate,
            "samples": self.samples is not None,
            "delay lines": self.delay_lines is not None,
            "dynamic connections": Dynamic in kinds,
            "a codebook": Codebook in kinds,
            "streams for each user": not self.sent.all(),
            "streams='auto'": self.chooses_streams,
            "users of different sizes": len(self.rx_entries.shape) > 2,
            "stations": bool(self.stations.axis),
        }
        return frozenset(name for name, present in found.items() if present)

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is the sum rate, on known channels, with phase shifters alone."""
        return self.extras <= STREAM_EXTRAS

    @property
    def has_free_phases(self) -> bool:
        """Whether every antenna has any phase on every RF chain. Others have more local optima."""
        ends = self.tx_network, self.rx_network
        return all(end.entrywise and end.any_phase and end.entries.wired.all() for end in ends)

    @cached_property
    def tx_network(self) -> Network:
        return network_of(self.tx_handler, self.analog_shapes["v_rf"])

    @cached_property
    def rx_network(self) -> Network:
        return network_of(self.rx_handler, self.analog_shapes["u_rf"])

    @property
    def tx_entries(self) -> Entries:
        """What the entries of V_RF may be."""
        return self.tx_network.entries

    @property
    def rx_entries(self) -> Entries:
        """The same for each user's U_RF."""
        return self.rx_network.entries

    def on(self, h: ComplexArray) -> "System":
        """The same link on other channels of this shape, keeping what it knows of its hardware."""
        twin = object.__new__(System)
        vars(twin).update(vars(self), h=h, shared={})
        return twin

    def precoder(self, v_rf: Array | None, v_bb: Array, delays: Array | None = None) -> Array:
        """X, (subcarrier, tx, all streams)."""
        if v_rf is None:
            return v_bb
        lines = self.delay_lines
        return np.asarray(
            (v_rf if lines is None or delays is None else v_rf * lines.phase_factors(delays)) @ v_bb
        )

    @property
    def tx_mask(self) -> Array:
        """(tx, tx_rf): which antenna is wired to which RF chain."""
        return self.tx_entries.wired

    @property
    def rx_mask(self) -> Array:
        """(rx, rx_rf), or (user, rx, rx_rf) if users differ in their antennas."""
        return self.rx_entries.wired

    def allowed(self, v_rf: Array, u_rf: Array) -> tuple[Array, Array]:
        """The nearest analog matrices that the handlers allow."""
        return self.tx_handler.project(v_rf), self.rx_handler.project(u_rf)

    def heard(self, x: Array) -> ComplexArray:
        """H_k X, (subcarrier, user, rx, all streams), for X (subcarrier, tx, all streams)."""
        subcarriers, users, rx, tx = self.h.shape
        stacked = self.h.reshape(subcarriers, users * rx, tx) @ x.reshape(-1, tx, x.shape[-1])
        return stacked.reshape(subcarriers, users, rx, -1)


def by_user(stacked: Array, users: int) -> Array:
    """(..., rows, users * streams) as (..., user, rows, streams)."""
    return stacked.reshape(*stacked.shape[:-1], users, -1).swapaxes(-2, -3)


def side_by_side(each: Array) -> Array:
    """(..., user, rows, streams) as (..., rows, users * streams)."""
    return each.swapaxes(-2, -3).reshape(*each.shape[:-3], each.shape[-2], -1)


def own_streams(heard: Array) -> Array:
    """Each user's own columns of a (subcarrier, user, rows, all streams) array."""
    subcarriers, users, rows, _ = heard.shape
    split = heard.reshape(subcarriers, users, rows, users, -1)
    return split.diagonal(0, 1, 3).transpose(0, 3, 1, 2)
