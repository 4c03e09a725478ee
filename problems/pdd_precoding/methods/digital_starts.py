"""Where `digital` starts: the users' uplink precoders C, (subcarrier, user, rx, streams).

Its local optima differ mostly in which streams are sent, and no small step changes that. A stream
with no power has no gradient, so one that a start leaves out stays out.
"""

import time
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd_blocks import herm
from pdd_precoding.model.system import System, own_streams, side_by_side
from pdd_precoding.rates.gram_schmidt import inverse_root
from pdd_precoding.rates.modes import scattered
from pdd_precoding.rates.water_filling import SILENT, water_fill

# A stream with less than this share of the strongest one's amplitude is idle.
_IDLE = 1e-2
# How many users are offered the room that a left-out stream frees.
_TAKERS = 3
# The share of all streams that a random choice sends.
_SENT = 0.8
# Two users compete if their beams share this much of their power.
_ALIKE = 0.4
# A design is crowded if interference leaves it less than this share of the rate.
_CROWDED = 0.95
_ROUNDING = 1e-6


def water_filled(system: System, modes: Array, gains: Array) -> ComplexArray:
    """Best if streams did not interfere, and so exactly best for one user."""
    return np.asarray(modes * np.sqrt(_shares(system, gains))[..., None, :])


def wmmse(system: System, modes: Array, iterations: int, deadline: float) -> Array:
    """The downlink precoder X after plain WMMSE, from equal powers on these modes."""
    beams, weights = side_by_side(herm(system.h) @ modes), system.weights[:, None, None]
    x = beams * system.columns / np.linalg.norm(beams, axis=1, keepdims=True).clip(SILENT)
    for _ in range(iterations):
        if not (x := x * system.power.gains(x, 1.0)).any() or time.perf_counter() > deadline:
            break
        own = own_streams(heard := system.heard(x))
        u = np.linalg.solve(np.eye(system.rx) + heard @ herm(heard), own)
        w = weights * np.linalg.inv(np.eye(system.streams) - herm(u) @ own)
        reach, weighted = (side_by_side(herm(system.h) @ one) for one in (u, u @ w))
        noise = np.vdot(u, u @ w).real / system.budget * np.eye(x.shape[2])
        x = np.linalg.solve(herm(weighted) @ reach + noise, herm(weighted)).conj().mT
    return np.asarray(x)


def spliced(system: System, c: Array, other: Array) -> ComplexArray:
    """C with another design's subcarriers, wherever they do better with the same power."""
    c = system.power.filled(c)
    own, its = (np.sqrt((abs(one) ** 2).sum((1, 2, 3), keepdims=True)) for one in (c, other))
    other = other * (own / np.maximum(its, SILENT))
    losses = [np.linalg.slogdet(_errors(system, one))[1] @ system.weights for one in (c, other)]
    return np.where((losses[1] < losses[0])[:, None, None, None], other, c)


class Neighbours:
    """Starts that send other streams than a design C does, which has this rate in nats.

    Attributes:
        contested: whether some users want the same beams, so that more than leaving out can pay.
    """

    def __init__(self, system: System, modes: Array, gains: Array, c: Array, rate: float) -> None:
        self._system, self._gains, self._rate = system, gains, rate
        self._c, self._competitors = _separated(system, c), _competitors(system, modes)
        self._counts = _in_use(self._c).sum(-1).max(0)
        self._one_more = np.eye(system.users, dtype=int)
        self.contested = bool(self._competitors)
        self._crowded = self.contested and rate < _CROWDED * _ceiling(system, gains)

    def changed(self) -> Iterator[ComplexArray]:
        """C less one stream or user, with one stream more, with both, or with two users swapped."""
        if self.contested:
            yield from self._with_one_more(self._c, self._counts, None)
        for user, count in enumerate(self._counts):
            for gone in [[n] for n in range(count)] + [list(range(count))] * int(count > 1):
                fewer, counts = self._c.copy(), self._counts - len(gone) * self._one_more[user]
                fewer[:, user, :, gone] = 0
                if self._promising(counts):
                    yield fewer
                if user in self._competitors:
                    yield from self._with_one_more(fewer, counts, user)
        if self._crowded:
            for pair in sorted({tuple(sorted(pair)) for pair in self._competitors.items()}):
                swapped = self._c.copy()
                swapped[:, pair] = swapped[:, pair[::-1]]
                yield swapped

    def redrawn(self, rng: Generator, count: int) -> Iterator[ComplexArray]:
        """If C is crowded, random directions: in turn for its streams, and for a random choice."""
        in_use = _in_use(self._c)
        for attempt in range(count if self._crowded else 0):
            sent = rng.random(in_use.shape[1:]) < _SENT if attempt % 2 else in_use
            if sent.any():
                yield scattered(self._system.h, self._system.streams, rng) * sent[..., None, :]

    def _promising(self, counts: Array) -> bool:
        """Whether so many streams for each user would beat the rate if they did not interfere."""
        gains = self._gains * (np.arange(self._system.streams) < counts[:, None])
        return _ceiling(self._system, gains) > self._rate * (1 + _ROUNDING)

    def _with_one_more(self, c: Array, counts: Array, giver: int | None) -> Iterator[ComplexArray]:
        system, in_use = self._system, _in_use(c)
        takers = [
            user
            for user in np.flatnonzero(~in_use.all((0, 2)))
            if user != giver and self._promising(counts + self._one_more[user])
        ]
        if not takers:
            return
        directions, gains = _best_new_streams(system, c)
        power = system.budget / max(in_use.sum(), 1)
        worth = system.weights * np.log1p(gains * power).sum(0)
        for user in sorted(takers, key=lambda user: -worth[user])[:_TAKERS]:
            yield (more := _with_stream(c, int(user), directions * np.sqrt(power)))
            if giver is not None and self._crowded:
                # The giver may come back on a weaker beam, which the taker leaves free.
                yield _with_stream(more, giver, _best_new_streams(system, more)[0] * np.sqrt(power))


def _with_stream(c: Array, user: int, beams: Array) -> ComplexArray:
    """C with this user's beam in its first idle column, on each subcarrier that has one."""
    more, in_use = c.copy(), _in_use(c)[:, user]
    tones = np.flatnonzero(~in_use.all(-1))
    more[tones, user, :, in_use[tones].argmin(-1)] = beams[tones, user]
    return more


def _shares(system: System, gains: Array) -> Array:
    return water_fill(gains * system.budget, system.weights[:, None])


def _ceiling(system: System, gains: Array) -> float:
    """The weighted rate in nats if streams did not interfere, which no design exceeds."""
    nats = np.log1p(gains * system.budget * _shares(system, gains))
    return float(nats.sum((0, 2)) @ system.weights)


def _in_use(c: Array) -> Array:
    amplitudes = np.linalg.norm(c, axis=-2)
    return np.asarray(amplitudes > _IDLE * amplitudes.max())


def _competitors(system: System, modes: Array) -> dict[int, int]:
    """For each user whose best beams are contested, the user whose own are most like them."""
    users, streams = system.users, system.streams
    beams = side_by_side(herm(system.h) @ modes)
    beams = beams / max(abs(beams).max(), SILENT)
    overlaps = (abs(herm(beams) @ beams) ** 2).reshape(-1, users, streams, users, streams)
    overlaps = overlaps.sum((0, 2, 4))
    sizes = np.sqrt(overlaps.diagonal()) + SILENT
    alike = overlaps / np.outer(sizes, sizes) - 2 * np.eye(users)
    # With more streams than half the antennas, all are in each other's way.
    least = 0.0 if 2 * users * streams > system.tx else _ALIKE
    return {user: int(row.argmax()) for user, row in enumerate(alike) if row.max() > least}


def _separated(system: System, c: Array) -> Array:
    """The same design at full power, with each user's streams uncorrelated and idle ones zero."""
    c = system.power.filled(c)
    c = c @ np.linalg.eigh(_errors(system, c))[1]
    return np.asarray(c * _in_use(c)[..., None, :])


def _errors(system: System, c: Array) -> Array:
    """Each user's MSE matrix in the uplink, (subcarrier, user, streams, streams)."""
    root = _inverse_root(herm(side_by_side(herm(system.h) @ c)))
    return own_streams((root @ herm(root)).reshape(len(c), system.users, system.streams, -1))


def _best_new_streams(system: System, c: Array) -> tuple[Array, Array]:
    """Each user's direction with the most gain for the harm it does to C, and that ratio."""
    arriving = side_by_side(herm(system.h) @ c)
    root = _inverse_root(herm(arriving))
    errors = (abs(root) ** 2).sum(-1)[:, None]
    x = arriving @ root @ herm(root) * np.sqrt(system.weights.repeat(system.streams) / errors)
    # By duality, the harm is what the user would hear of the downlink's precoder.
    whitener = _inverse_root(system.heard(system.power.filled(x)))
    taken = system.heard(arriving @ root)
    free = system.h @ herm(system.h) - taken @ herm(taken)
    gains, modes = np.linalg.eigh(herm(whitener) @ free @ whitener)
    best = (whitener @ modes)[..., -1]
    return best / np.linalg.norm(best, axis=-1, keepdims=True), np.maximum(gains[..., -1], 0)


def _inverse_root(a: Array) -> Array:
    """T for which T T^H is the inverse of I + A A^H, even if the I is lost in rounding."""
    return herm(inverse_root(a)[0])
