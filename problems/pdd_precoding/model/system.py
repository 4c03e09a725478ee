"""The link that a method designs for."""

from attrs import field, frozen

from pdd import Array, ComplexArray, RealArray, Set
from pdd_blocks.phases.handlers import support


@frozen(eq=False, kw_only=True)
class System:
    """A downlink in units where each user's noise is 1 and the mean power of a subcarrier is 1.

    Attributes:
        h: (subcarrier, user, rx, tx). Narrowband is one subcarrier.
        tx_handler, rx_handler: where V_RF and each user's U_RF live.
        weights: one for each user, with mean 1.
    """

    h: ComplexArray = field(repr=False)
    streams: int
    tx_rf: int
    rx_rf: int
    tx_handler: Set
    rx_handler: Set
    weights: RealArray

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

    @property
    def tx_mask(self) -> Array:
        """(tx, tx_rf): which antenna is wired to which RF chain."""
        return support(self.tx_handler, (self.tx, self.tx_rf))

    @property
    def rx_mask(self) -> Array:
        """(rx, rx_rf), the same for every user."""
        return support(self.rx_handler, (self.rx, self.rx_rf))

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
