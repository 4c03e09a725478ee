"""Two ways to write the baseband part: the dual uplink's precoders, or V_BB itself.

Each gives the rates, in bit/s/Hz, of analog matrices v (1 or subcarrier, tx, tx_rf) and u, its own
variable, and the log of the budget's share that is spent. `ABSENT` v and u are fully digital.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pdd import Array
from pdd_blocks import herm, squared_norm
from pdd_blocks.compiled import dense
from pdd_precoding.goals.link import Metrics, Slopes
from pdd_precoding.model.system import System, by_user, own_streams, side_by_side
from pdd_precoding.rates import downlink_kernel as kernel
from pdd_precoding.rates.exact import mmse_combiners
from pdd_precoding.rates.uplink_kernel import PHASE_NOISE, packed, unpacked
from pdd_precoding.rates.uplink_threads import minus_rate_for
from pdd_precoding.uplink.rate import ABSENT, revived

Pull = Callable[[Slopes], tuple[Array, Array, Array, float]]
"""From slopes in the figures to gradients in v, u, the side's variable and the share spent."""

_NO_GRADIENT = np.empty(0)


class Downlink:
    """V_BB at any scale. It serves every aim, but its steps shorten as the SNR rises.

    With `phase_noise`, V_BB itself costs a little power, as in the dual uplink. Otherwise steps may
    merge two columns of V_RF and use their difference, until the precoder is lost in rounding.
    """

    def __init__(self, system: System, phase_noise: float = 0.0) -> None:
        self._system, self._loading = system, phase_noise * system.tx
        self._h = (
            system.h if system.samples is None else system.samples.reshape(-1, *system.h.shape[1:])
        )
        self._bits = 1 / (math.log(2) * len(self._h))

    def __call__(self, v: Array, u: Array, v_bb: Array, spent: float) -> tuple[Metrics, Pull]:
        shape = v_bb if v is ABSENT else v @ v_bb
        loading = 0.0 if v is ABSENT else self._loading
        size = squared_norm(shape) + loading * squared_norm(v_bb) or 1.0
        gain = math.sqrt(self._system.budget * math.exp(spent) / size)
        x: Array = shape * gain
        nats, *known = kernel.rates_and_slopes(self._h, x, u)

        def pull(slopes: Slopes) -> tuple[Array, Array, Array, float]:
            by_x, by_u = kernel.pulled(self._h, x, u, *known, slopes["rates"] * self._bits)  # type: ignore[call-arg, arg-type]
            by_x += slopes.get("x", 0.0)
            along = np.vdot(x, by_x).real
            by_shape = gain * by_x - (along / size) * shape
            if v is ABSENT:
                return v, by_u, by_shape, along / 2
            by_v = by_shape @ herm(v_bb)
            by_v_bb = herm(v) @ by_shape - (along / size * loading) * v_bb
            return by_v if len(v) > 1 else by_v.sum(0)[None], by_u, by_v_bb, along / 2

        return Metrics(nats * self._bits, x, spent), pull

    def own(self, v: Array, u: Array, v_bb: Array, spent: float) -> Array:
        """Its variable, for a downlink design."""
        return v_bb

    def v_bb(self, v: Array, u: Array, own: Array, spent: float) -> Array:
        return own


class DualUplink:
    """The users' precoders C. The best V_BB follows by itself, but X is not known on the way."""

    def __init__(self, system: System) -> None:
        self._system, self._bits = system, 1 / (math.log(2) * system.subcarriers)
        self._kernel = minus_rate_for(system.h, system.streams)

    def __call__(self, v: Array, u: Array, c: Array, spent: float) -> tuple[Metrics, Pull]:
        system, share, nats = self._system, math.exp(spent), np.empty(self._system.users)
        x, sizes = packed(c, v, u)
        self._kernel(system.h, system.weights, x, sizes, share, nats, _NO_GRADIENT, ABSENT)

        def of_one_sign(weights: Array, sign: float) -> tuple[Any, ...]:
            gradient, rows = np.zeros(x.size), v.shape[2] or system.tx
            unused = np.empty((len(c), rows, system.users * system.streams), complex)
            outputs = nats.copy(), gradient, unused
            _, price = self._kernel(system.h, weights, x, sizes, share, *outputs)
            by_c, by_v, by_u = unpacked(sign * gradient, system.h, sizes)
            return by_v.reshape(v.shape), by_u.reshape(u.shape), by_c, -sign * price

        def pull(slopes: Slopes) -> tuple[Any, ...]:
            # The kernel takes roots of the weights, and a constraint's pull may have either sign.
            if (weights := -slopes["rates"] * self._bits).min() >= 0:
                return of_one_sign(weights, 1.0)
            below = of_one_sign(np.maximum(-weights, 0), -1.0)
            if weights.max() <= 0:
                return below
            return tuple(map(operator.add, below, of_one_sign(np.maximum(weights, 0), 1.0)))

        return Metrics(nats * self._bits, None, spent), pull

    def own(self, v: Array, u: Array, v_bb: Array, spent: float) -> Array:
        """Its variable, for a downlink design."""
        system, x = self._system, v_bb if v is ABSENT else v @ v_bb
        x = x * math.sqrt(system.budget * math.exp(spent) / (squared_norm(x) or 1.0))
        u_bb = mmse_combiners(system, x, None if u is ABSENT else u)
        # Multipliers are not known here, so each stream is sent with its downlink power.
        lengths = np.linalg.norm(u_bb if u is ABSENT else u @ u_bb, axis=2, keepdims=True)
        amplitudes = np.linalg.norm(by_user(x, system.users), axis=2, keepdims=True)
        return revived(system, u_bb * amplitudes / np.maximum(lengths, 1e-290))

    def v_bb(self, v: Array, u: Array, c: Array, spent: float) -> Array:
        """The downlink precoder that gives each stream its uplink SINR, with the same power."""
        system, hybrid = self._system, v is not ABSENT
        sent = u @ c if hybrid else c
        sizes = [squared_norm(sent), PHASE_NOISE * system.rx * squared_norm(c) * hybrid]
        scale = math.sqrt(system.budget * math.exp(spent) / (sum(sizes) or 1.0))
        arriving, white = herm(system.h) @ sent * scale, np.ones((1, 1, 1))
        if hybrid:
            loaded = herm(v) @ v + PHASE_NOISE * system.tx * np.eye(v.shape[2])
            white = np.linalg.inv(np.linalg.cholesky(loaded))
            arriving = (white @ herm(v))[:, None] @ arriving
        # Turn each user's streams so that they do not hear each other; unused ones stay.
        own = own_streams(
            _errors(side_by_side(arriving)).reshape(len(c), system.users, system.streams, -1)
        )
        unused = np.asarray(~c.any(2))
        apart = unused[..., None] * np.diag(1.0 + np.arange(system.streams))
        turns = np.linalg.eigh(own + apart)[1]
        places = np.argsort(np.argsort(unused, axis=-1, kind="stable"), axis=-1)
        turns = np.take_along_axis(turns, places[:, :, None], -1) * ~unused[:, :, None]
        seen = side_by_side(arriving @ turns)
        loads = (abs(sent @ turns) ** 2).sum(2) + PHASE_NOISE * system.rx * hybrid * (
            abs(c @ turns) ** 2
        ).sum(2)
        beams = _balanced(seen, scale**2 * loads.reshape(len(c), -1))
        return dense(herm(white) @ beams if hybrid else beams)


def _errors(seen: Array) -> Array:
    return np.linalg.inv(np.eye(seen.shape[-1]) + herm(seen) @ seen)


def _balanced(seen: Array, powers: Any) -> Array:
    """The uplink's receivers as beams, with the powers at which the two links have equal SINRs."""
    beams = seen @ _errors(seen)
    lengths = np.linalg.norm(beams, axis=1, keepdims=True)
    live = lengths[:, 0] > 1e-140
    beams = beams / np.where(live[:, None], lengths, np.inf)
    identity = np.eye(seen.shape[-1])
    leaks = abs(herm(seen) @ beams) ** 2 * (1 - identity)
    # Equal SINRs: p_i (1 + what beam i hears in the uplink) = q_i + (leaks @ p)_i.
    balance = identity * (1 + leaks.sum(1))[:, None] - leaks
    downlink = np.linalg.solve(balance, (powers * live)[..., None])[..., 0]
    return np.asarray(beams * np.sqrt(np.maximum(downlink, 0))[:, None])
