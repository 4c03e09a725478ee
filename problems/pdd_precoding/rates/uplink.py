"""The rates through the dual uplink, where V_BB has a closed form and drops out.

The baseband variable is C, (subcarrier, user, rx_rf, streams): user k sends U_RF,k C_k. The methods
are those of `Downlink`, but X is not known on the way.
"""

import math
import operator
from typing import Any

import numpy as np

from pdd import Array, RealArray
from pdd_blocks import herm, squared_norm
from pdd_blocks.compiled import dense
from pdd_precoding.goals.link import Metrics, Slopes
from pdd_precoding.model.power import NO_POWER
from pdd_precoding.model.system import System, by_user, own_streams, side_by_side
from pdd_precoding.rates.downlink import ABSENT, Vjp
from pdd_precoding.rates.exact import mmse_combiners
from pdd_precoding.rates.gram_schmidt import orthonormalised
from pdd_precoding.rates.uplink_kernel import PHASE_NOISE, packed, unpacked
from pdd_precoding.rates.uplink_threads import minus_rate_for

_NO_GRADIENT = np.empty(0)
_TRACE = 1e-2  # of the amplitude, which revives a stream
_LEAST_STEP = 1e-3  # squared, of a mean user's, so that an idle one can come back
_SHORTER = 0.7  # C is stiffer than the phases, so its steps are this much shorter.


class Uplink:
    """Every user has the same rate in both links."""

    behind = "u_rf"

    def __init__(self, system: System) -> None:
        self._system, self._bits = system, 1 / (math.log(2) * system.subcarriers)
        self._kernel = minus_rate_for(system.h, system.streams)

    def shape(self, tx_rf: int, rx_rf: int) -> tuple[int, ...]:
        return self._system.subcarriers, self._system.users, rx_rf, self._system.streams

    def __call__(self, v: Array, u: Array, c: Array, log_power: Array) -> tuple[Metrics, Vjp]:
        system, spent, nats = self._system, math.exp(log_power), np.empty(self._system.users)
        x, sizes = packed(c, v, u)
        self._kernel(system.h, system.weights, x, sizes, spent, nats, _NO_GRADIENT, ABSENT)

        def of_one_sign(weights: Array, sign: float) -> tuple[Any, ...]:
            gradient, v_bb = np.zeros(x.size), self._empty_v_bb(v.shape[2])
            slope = self._kernel(system.h, weights, x, sizes, spent, nats.copy(), gradient, v_bb)[1]
            by_c, by_v, by_u = unpacked(sign * gradient, system.h, sizes)
            return by_v.reshape(v.shape), by_u.reshape(u.shape), by_c, -sign * slope

        def vjp(slopes: Slopes) -> tuple[Any, ...]:
            # The kernel takes roots of the weights, and a constraint's may have either sign.
            if (weights := -slopes["rates"] * self._bits).min() >= 0:
                found = of_one_sign(weights, 1.0)
            else:
                found = of_one_sign(np.maximum(-weights, 0), -1.0)
                if weights.max() > 0:
                    found = tuple(map(operator.add, found, of_one_sign(weights.clip(0), 1.0)))
            return *found[:3], np.float64(found[3] + slopes.get("log_power", 0.0))

        return Metrics(nats * self._bits, None, float(log_power)), vjp

    def _empty_v_bb(self, tx_rf: int) -> Array:
        return np.empty(self._system.baseband_shape(tx_rf or self._system.tx), complex)

    def baseband(self, v: Array, u: Array, v_bb: Array) -> Array:
        system, x = self._system, v_bb if v is ABSENT else v @ v_bb
        u_bb = mmse_combiners(system, x, None if u is ABSENT else u)
        combiners = u_bb if u is ABSENT else u @ u_bb
        return revived(system, u_bb @ self._mixing(x, combiners, herm(combiners) @ system.heard(x)))

    def _mixing(self, x: Array, combiners: Array, estimates: Array) -> Array:
        """What makes the MMSE combiners into precoders that give each stream its downlink SINR."""
        each = by_user(x, self._system.users)
        rotation = _decoupling(-own_streams(estimates), ~each.any(2))
        lengths = np.linalg.norm(combiners @ rotation, axis=2, keepdims=True).clip(NO_POWER**0.5)
        seen = herm(rotation / lengths) @ estimates
        seen = side_by_side(by_user(seen.reshape(len(x), -1, x.shape[2]), len(each[0])) @ rotation)
        powers = _dual_powers(abs(seen.mT) ** 2, (abs(each @ rotation) ** 2).sum(2))
        return np.asarray(rotation / lengths * np.sqrt(powers).reshape(lengths.shape))

    def v_bb(self, v: Array, u: Array, c: Array, log_power: Array) -> Array:
        """The uplink's receivers as beams, with the powers that give each stream the same SINR."""
        system, hybrid = self._system, v is not ABSENT
        sent, loading = u @ c if hybrid else c, PHASE_NOISE * system.rx * hybrid
        size = squared_norm(sent) + loading * squared_norm(c) or 1.0
        scale = math.sqrt(system.budget * math.exp(log_power) / size)
        arriving, white = herm(system.h) @ sent * scale, np.ones((1, 1, 1))
        if hybrid:
            loaded = herm(v) @ v + PHASE_NOISE * system.tx * np.eye(v.shape[2])
            white = np.linalg.inv(np.linalg.cholesky(loaded))
            arriving = (white @ herm(v))[:, None] @ arriving
        errors = _errors(side_by_side(arriving)).reshape(len(c), system.users, system.streams, -1)
        rotation = _decoupling(own_streams(errors), ~c.any(2))
        seen = side_by_side(arriving @ rotation)
        beams = seen @ _errors(seen)
        lengths = np.linalg.norm(beams, axis=1, keepdims=True)
        beams = beams / np.where(live := lengths > NO_POWER**0.5, lengths, np.inf)
        powers = (abs(sent @ rotation) ** 2).sum(2) + loading * (abs(c @ rotation) ** 2).sum(2)
        powers = scale**2 * powers * live.reshape(powers.shape)
        beams = beams * np.sqrt(_dual_powers(abs(herm(seen) @ beams) ** 2, powers))[:, None]
        return dense(herm(white) @ beams if hybrid else beams)

    def along(self, directions: Array) -> Array:
        return directions

    def combiners(self, digital: Array, log_power: Array) -> Array:
        return digital

    def step_lengths(self, c: Array) -> Array:
        squares = (abs(c) ** 2).sum((0, 2, 3))
        return np.asarray(np.sqrt(len(squares) * squares + _LEAST_STEP * squares.sum()))[
            :, None, None
        ]

    def in_use(self, c: Array) -> Array:
        return np.asarray(c.any((0, 2), keepdims=True))


class WeightedUplink(Uplink):
    """Only the weighted sum of the rates carries over, and at the full power.

    The weights are then known beforehand, so one pass gives the gradient too.
    """

    def __init__(self, system: System, hybrid: bool) -> None:
        super().__init__(system)
        self._sizes = system.streams, *((1, system.tx_rf, system.rx_rf) if hybrid else (0, 0, 0))
        self._unread = np.empty(system.users), self._empty_v_bb(self._sizes[2])

    def on_vector(self, x: RealArray) -> tuple[float, RealArray]:
        """Minus the weighted rate in nats, and its gradient, from C, V_RF and U_RF end to end."""
        system, gradient, (nats, v_bb) = self._system, np.zeros(x.size), self._unread
        value = self._kernel(system.h, system.weights, x, self._sizes, 1.0, nats, gradient, v_bb)
        return value[0], gradient

    def _mixing(self, x: Array, combiners: Array, estimates: Array) -> Array:
        """C = U_BB (weight W)^(1/2), with a triangular root that keeps each stream's column."""
        system = self._system
        errors = estimates - np.eye(x.shape[2]).reshape(system.users, system.streams, -1)
        root = orthonormalised(np.concatenate([herm(errors), combiners], axis=2))[1]
        return np.asarray(root * np.sqrt(system.weights)[:, None, None])

    def v_bb(self, v: Array, u: Array, c: Array, log_power: Array) -> Array:
        """The uplink's weighted MMSE receiver, whose weighted rate is at least the uplink's."""
        return self._one_pass(v, u, c)[1]

    def sensitivity(self, v: Array, u: Array, c: Array) -> float:
        """The weighted rate's derivative in the logarithm of the power."""
        return self._one_pass(v, u, c)[0]

    def _one_pass(self, v: Array, u: Array, c: Array) -> tuple[float, Array]:
        system, (x, sizes), v_bb = self._system, packed(c, v, u), self._empty_v_bb(v.shape[2])
        _, slope = self._kernel(
            system.h, system.weights, x, sizes, 1.0, self._unread[0], 0 * x, v_bb
        )
        return slope, v_bb

    def step_lengths(self, c: Array) -> Array:
        return np.array(_SHORTER * math.sqrt(squared_norm(c) or 1.0))


def revived(system: System, c: Array, trace: Array | None = None) -> Array:
    """C with a trace in every stream that may be sent: without power it would have no gradient."""
    in_use = system.sent & c.any((0, 2)) if system.chooses_streams and c.any() else system.sent
    trace = np.eye(*c.shape[2:]) if trace is None else trace
    size = math.sqrt(squared_norm(trace) * c.size / trace.size)
    mixed = c / (math.sqrt(squared_norm(c)) or 1) + trace * (_TRACE / size)
    return np.asarray(mixed * in_use[:, None, :])


def _errors(seen: Array) -> Array:
    return np.linalg.inv(np.eye(seen.shape[-1]) + herm(seen) @ seen)


def _decoupling(errors: Array, unused: Any) -> Array:
    """Rotations after which a user's streams do not hear each other. Unused ones stay zero."""
    apart = unused[..., None] * np.diag(2.0 + np.arange(errors.shape[-1]))
    places = np.argsort(np.argsort(unused, axis=-1, kind="stable"), axis=-1)
    rotation = np.take_along_axis(np.linalg.eigh(errors + apart)[1], places[:, :, None], -1)
    return np.asarray(rotation * ~unused[:, :, None])


def _dual_powers(gains: Array, powers: Array) -> Array:
    """The powers p at which each stream has the same SINR in the reverse link.

    Receiver j hears gains[i, j] of stream i, which is sent with the power q_i. So
    p_i (1 + sum_j gains[j, i]) = q_i + sum_j gains[i, j] p_j, with sums over the other streams.
    """
    identity = np.eye(gains.shape[-1])
    leaks = gains * (1 - identity)
    balance = identity * (1 + leaks.sum(1))[:, None] - leaks
    return np.maximum(np.linalg.solve(balance, powers.reshape(len(gains), -1, 1))[..., 0], 0)
