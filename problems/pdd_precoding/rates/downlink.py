"""The rates as a function of V_BB itself, with their gradients."""

import math
from collections.abc import Callable

import numpy as np

from pdd import Array
from pdd_precoding.goals.link import Metrics, Slopes
from pdd_precoding.model.system import System, by_user
from pdd_precoding.rates import downlink_kernel as kernel
from pdd_precoding.rates.exact import mmse_combiners
from pdd_precoding.rates.modes import local_mmse

ABSENT = np.empty((0, 0, 0), complex)
"""Stands for the identities of a fully digital end."""

Vjp = Callable[[Slopes], tuple[Array, Array, Array, Array]]
"""From slopes in the metrics to gradients in v, u, the baseband variable and `log_power`."""

_LEAST_STEP = 0.1  # squared, of a mean user's: what others hear of a stream limits its steps too


class Downlink:
    """It serves every goal and limit, but its steps shorten as the SNR rises.

    Each station's precoder is V V_BB scaled to exp(log_power) times its limit, so that limit holds
    exactly. v is (1 or subcarrier, *V_RF's shape), and u is U_RF.

    With `phase_noise`, V_BB itself costs a little power, as in the dual uplink. Otherwise steps may
    merge two columns of V_RF and use their difference, until the precoder is lost in rounding.
    """

    behind = "v_rf"
    """The analog matrix that multiplies the baseband variable."""

    def __init__(self, system: System, phase_noise: float = 0.0) -> None:
        self._system, self._loading = system, phase_noise * system.tx
        samples = system.samples
        self._h = system.h if samples is None else samples.reshape(-1, *system.h.shape[1:])
        self._bits = 1 / (math.log(2) * len(self._h))
        self._limits = system.stations.limits.ravel()

    def shape(self, tx_rf: int, rx_rf: int) -> tuple[int, ...]:
        """That of the baseband variable."""
        return self._system.baseband_shape(tx_rf)

    def __call__(self, v: Array, u: Array, v_bb: Array, log_power: Array) -> tuple[Metrics, Vjp]:
        given = self._by_station(v, v_bb, log_power)
        each, gains, spent = kernel.precoder(*given)
        x = each.reshape(len(each), -1, each.shape[3])
        nats, *known = kernel.rates_and_slopes(self._h, x, u)

        def vjp(slopes: Slopes) -> tuple[Array, Array, Array, Array]:
            by_x, by_u = kernel.rates_vjp(self._h, x, *known, slopes["rates"] * self._bits)  # type: ignore[call-arg, arg-type]
            if "x" in slopes:
                by_x += slopes["x"]
            by_v, by_v_bb, by_log = kernel.precoder_vjp(
                *given, each, gains, by_x.reshape(each.shape)
            )
            if "log_power" in slopes:
                by_log += given[2] * np.sign(gains) * (slopes["log_power"] / spent)
            by_v, by_v_bb = by_v.reshape(v.shape), by_v_bb.reshape(v_bb.shape)
            return by_v, by_u, by_v_bb, by_log.reshape(log_power.shape)

        return Metrics(nats * self._bits, x, math.log(spent)), vjp

    def sent(self, v: Array, u: Array, v_bb: Array, log_power: Array) -> tuple[Metrics, Array]:
        """The metrics, and V_BB at the scale that it is sent with."""
        each, gains, spent = kernel.precoder(*self._by_station(v, v_bb, log_power))
        x = each.reshape(len(each), -1, each.shape[3])
        rates = kernel.rates_and_slopes(self._h, x, u)[0] * self._bits
        return Metrics(rates, x, math.log(spent)), v_bb * gains[:, None, None]

    def _by_station(
        self, v: Array, v_bb: Array, log_power: Array
    ) -> tuple[Array, Array, Array, float]:
        count = len(self._limits)
        return (
            v.reshape(len(v), count, *v.shape[-2:]),
            v_bb.reshape(len(v_bb), count, *v_bb.shape[-2:]),
            self._limits * np.exp(log_power),
            self._loading if v.size else 0.0,
        )

    def baseband(self, v: Array, u: Array, v_bb: Array) -> Array:
        """The baseband variable of the design with this V_BB, at the scale that it is sent with."""
        return v_bb

    def v_bb(self, v: Array, u: Array, baseband: Array, log_power: Array) -> Array:
        """The reverse, up to a common scale."""
        gains = kernel.precoder(*self._by_station(v, baseband, log_power))[1]
        return np.asarray(baseband * gains[:, None, None])

    def along(self, directions: Array) -> Array:
        """The digital baseband variable that sends towards these receive directions."""
        return local_mmse(self._system, directions)

    def combiners(self, digital: Array, log_power: Array) -> Array:
        """The reverse, up to each stream's scale."""
        return mmse_combiners(self._system, self.v_bb(ABSENT, ABSENT, digital, log_power))

    def step_lengths(self, v_bb: Array) -> Array:
        """Each station's norm, shared out by each user's power from all: users differ widely."""
        users = self._system.users
        squares = (abs(by_user(v_bb, users)) ** 2).sum((0, -2, -1)).reshape(-1, users)
        shares = users * squares.sum(0) / (squares.sum() or 1.0) + _LEAST_STEP
        lengths = np.sqrt(len(squares) * np.outer(squares.sum(1), shares))
        return np.asarray(lengths.repeat(self._system.streams, 1)[:, None])

    def in_use(self, v_bb: Array) -> Array:
        """Which entries belong to a stream that is sent."""
        return np.asarray(v_bb.any((0, -2), keepdims=True))
