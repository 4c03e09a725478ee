"""The link that a method designs for."""

from functools import cached_property
from typing import Any

from attrs import field, frozen

from pdd import Array, ComplexArray, RealArray, Set
from pdd_blocks import Entries


@frozen(eq=False, kw_only=True, slots=False)
class System:
    """A downlink in units where each user's noise is 1 and the mean power of a subcarrier is 1.

    Attributes:
        h: (subcarrier, user, rx, tx). Narrowband is one subcarrier.
        tx_handler, rx_handler: where V_RF and each user's U_RF live.
        weights: one for each user, with mean 1.
        shared: what its blocks keep for each other.
    """

    h: ComplexArray = field(repr=False)
    streams: int
    tx_rf: int
    rx_rf: int
    tx_handler: Set
    rx_handler: Set
    weights: RealArray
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
        return int(self.h.shape[3])

    @property
    def budget(self) -> float:
        """The power that all subcarriers share."""
        return float(self.subcarriers)

    @cached_property
    def tx_entries(self) -> Entries:
        """What the entries of V_RF may be."""
        return Entries.of(self.tx_handler, (self.tx, self.tx_rf))

    @cached_property
    def rx_entries(self) -> Entries:
        """The same for each user's U_RF."""
        return Entries.of(self.rx_handler, (self.rx, self.rx_rf))

    @property
    def tx_mask(self) -> Array:
        """(tx, tx_rf): which antenna is wired to which RF chain."""
        return self.tx_entries.wired

    @property
    def rx_mask(self) -> Array:
        """(rx, rx_rf), the same for every user."""
        return self.rx_entries.wired

    def allowed(self, v_rf: Array, u_rf: Array) -> tuple[Array, Array]:
        """The nearest analog matrices that the handlers allow."""
        return self.tx_handler.project(v_rf), self.rx_handler.project(u_rf)

    def heard(self, x: Array) -> ComplexArray:
        """H_k X, (subcarrier, user, rx, all streams), for X (subcarrier, tx, all streams)."""
        subcarriers, users, rx, tx = self.h.shape
        stacked = self.h.reshape(subcarriers, users * rx, tx) @ x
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
