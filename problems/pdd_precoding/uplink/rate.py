"""The dual uplink as a smooth function of V_RF, U_RF and the users' precoders C."""

import math
from typing import Any, Generic, TypeVar

import numpy as np

from pdd import Array, RealArray, Runs
from pdd_blocks import Point, Search, herm, squared_norm
from pdd_precoding.model.system import System
from pdd_precoding.rates.uplink_kernel import packed
from pdd_precoding.rates.uplink_threads import minus_rate_for
from pdd_precoding.wmmse.problem import at_full_power

P = TypeVar("P", bound=Point)

ABSENT = np.empty((0, 0, 0), complex)
"""Stands for the identities of a fully digital end."""

_FAINTEST = 1e-3
_LAST_BITS = 2**20
_TRACE = 1e-2


class _MinusRate:
    """The kernel as a search's function. It keeps the `v_bb` and the `price` of its last call.

    As a method of the search it would form a cycle, and hold the channels until a full collection.
    """

    def __init__(self, system: System, digital: bool) -> None:
        self._system, self._rates, self.price = system, np.empty(system.users), 0.0
        self._kernel = minus_rate_for(system.h, system.streams)
        self._sizes = system.streams, *((0, 0, 0) if digital else (1, system.tx_rf, system.rx_rf))
        rows = system.tx if digital else system.tx_rf
        self.v_bb = np.empty((system.subcarriers, rows, system.users * system.streams), complex)

    def __call__(
        self, c: Array, v_rf: Array = ABSENT, u_rf: Array = ABSENT
    ) -> tuple[float, RealArray]:
        return self.on_vector(packed(c, v_rf[None], u_rf)[0])

    def on_vector(self, x: RealArray) -> tuple[float, RealArray]:
        system, gradient = self._system, np.zeros(x.size)
        value, self.price = self._kernel(
            system.h, system.weights, x, self._sizes, 1.0, self._rates, gradient, self.v_bb
        )
        return value, gradient


class Uplink(Search[P], Generic[P]):
    """Lowers minus the weighted rate in nats, summed over subcarriers.

    A fully digital one has only the variable `c`. A hybrid one has `v_rf` and `u_rf` too, in units
    where the largest allowed value is 1.
    """

    def __init__(self, system: System, runs: Runs, *, digital: bool = False) -> None:
        self.system = system
        tones, users, streams = system.subcarriers, system.users, system.streams
        chains = system.rx if digital else system.rx_rf
        start, sets = {"c": np.ones((tones, users, chains, streams), complex)}, {}
        if not digital:
            sets = {"v_rf": system.tx_network.where, "u_rf": system.rx_network.where}
            start["v_rf"] = np.ones((system.tx, system.tx_rf), complex)
            start["u_rf"] = np.ones((users, system.rx, system.rx_rf), complex)
        self.minus_rate = _MinusRate(system, digital)
        super().__init__(self.minus_rate, start, sets, runs=runs)

    def v_bb(self, values: dict[str, Array]) -> Array:
        """The downlink's digital precoder, up to its scale. Its rate is at least the uplink's."""
        self.minus_rate(**values)
        return self.minus_rate.v_bb.copy()

    def sensitivity(self, values: dict[str, Array]) -> float:
        """Errors act as lost power, so this is the rate's derivative in the log of the power."""
        self.minus_rate(**values)
        return max(self.minus_rate.price, 1e-12)

    def shown(self, values: dict[str, Array]) -> Any:
        return at_full_power(self.system, None, self.v_bb(values))


def conditioned(system: System) -> System:
    """The system to search on, which has the same best design.

    For the plain sum rate, users of weight zero are silenced, and channels so faint that the rate
    would drown in rounding errors are amplified: down there it is linear in the power. The last
    bits, in which the same problem in other units differs, are rounded off, since a long search
    would magnify them.
    """
    h = system.h.copy()
    if system.is_plain and not system.weights.all():
        h[:, system.weights == 0] = 0
    if system.is_plain and is_faint(h):
        h *= _FAINTEST / abs(h).max()
    mantissas = h.view(np.int64)
    mantissas += _LAST_BITS // 2
    mantissas &= -_LAST_BITS
    return system.on(h)


def is_faint(h: Array) -> bool:
    """Whether `conditioned` amplifies these channels."""
    return bool(abs(h.flat[0]) < _FAINTEST and 1e-140 < abs(h).max() < _FAINTEST)


def senders(system: System, u_bb: Array, w: Array) -> Array:
    """The uplink precoders C = U_BB W^(1/2) of a downlink design for the weighted rate."""
    # Cholesky's factor, unlike eigenvectors, keeps each stream in its own column.
    root = np.linalg.cholesky((w + herm(w)) / 2)
    return np.asarray(u_bb @ root * np.sqrt(system.weights)[:, None, None])


def revived(system: System, c: Array, trace: Array | None = None) -> Array:
    """C with a trace in every stream that may be sent: without power it would have no gradient."""
    in_use = system.sent & c.any((0, 2)) if system.chooses_streams and c.any() else system.sent
    trace = np.eye(*c.shape[2:]) if trace is None else trace
    size = math.sqrt(squared_norm(trace) * c.size / trace.size)
    mixed = c / (math.sqrt(squared_norm(c)) or 1) + trace * (_TRACE / size)
    return np.asarray(mixed * in_use[:, None, :])
