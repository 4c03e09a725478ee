"""One end's analog network, as a search sees it: its set, how it is loosened, and its starts."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from pdd import Array, Set
from pdd_blocks import Continuous, Entries, Masked, OneHot, OneOf, Subspace, herm, least_squares
from pdd_precoding.networks.beams import all_tones, matching_pursuit, phases_near

_ASSIGNMENTS = 12


class Network:
    """Phase shifters, each with its own choice among the handler's values.

    Attributes:
        unit: the search works in multiples of this.
        where: the allowed matrices in those units.
    """

    entrywise = True

    def __init__(self, handler: Set, entries: Entries) -> None:
        self.handler, self.entries, self.unit = handler, entries, entries.unit
        self.where: Set = entries.normalised

    @property
    def any_phase(self) -> bool:
        """Whether small steps can turn the phases."""
        return self.entries.continuous

    @property
    def hardens(self) -> bool:
        """Whether it pays to free the values and draw them back."""
        return not self.entries.continuous

    def in_units(self, analog: Array) -> Array:
        return analog if self.unit == 1 else np.round(analog / self.unit, 14)

    def loosened(self, analog: Array) -> tuple[Set, Set]:
        """In the search's units: the relaxed set, and where the free copy of hardening is."""
        entries, wired = self.entries.normalised, self._wired(analog)
        if entries.continuous:
            return (Masked(wired),) * 2
        # The rate ignores each column's scale, so a disc would bound nothing.
        relaxed = Masked(wired) if entries.even else Subspace(wired)
        return relaxed, Subspace(wired, real=entries.collinear)

    def _wired(self, analog: Array) -> Array:
        return self.entries.wired

    def wired_as(self, analog: Array) -> Set:
        """The entrywise handler of the matrices that are connected as this one is."""
        return self.handler

    def free_copy(self, relaxed: Array) -> Array:
        """A relaxed matrix, with its columns scaled to suit the allowed values."""
        if not self.entries.even:
            return self.entries.normalised.fitted(relaxed)
        if not self.entries.collinear:
            return relaxed
        mean = abs(relaxed.real).sum() / np.count_nonzero(relaxed)
        return np.asarray(relaxed.real / max(mean, 1e-9) + 0j)

    def beams(self, wanted: Array, rng: Generator) -> Array:
        """An allowed matrix whose range nearly holds these, (subcarrier, ..., rows, columns)."""
        wired = self.entries.wired
        beams = phases_near(wanted, wired.reshape(-1, *wired.shape[-2:]).max(0), rng)
        if not self.entries.even:  # Such values can follow the amplitudes too.
            target = all_tones(wanted) / max(abs(wanted).max(), 1e-290)
            beams = beams * (abs(target @ (herm(target) @ beams)) + 1e-9)
        return self.entries.beams(beams)


class Dynamic(Network):
    """Each antenna is switched to one RF chain."""

    entrywise = False

    def __init__(self, handler: OneHot, shape: tuple[int, ...]) -> None:
        super().__init__(handler, Entries.of(handler.values, shape))
        self.where = OneHot(self.entries.normalised)

    def _wired(self, analog: Array) -> Array:
        return np.asarray(analog != 0)

    def wired_as(self, analog: Array) -> Set:
        return Masked(analog != 0, self.entries.handler)

    def beams(self, wanted: Array, rng: Generator) -> Array:
        """As in k-means: each antenna joins the chain whose signal fits it best, and so on."""
        target, chains = all_tones(wanted), self.entries.shape[-1]
        if target.ndim > 2:
            return np.array([self.beams(one[None], rng) for one in target])
        mixing = target[rng.choice(len(target), chains, replace=False)] / self.unit
        for _ in range(_ASSIGNMENTS):
            sizes = (abs(mixing) ** 2).sum(1) + 1e-290
            overlaps = target @ herm(mixing)
            values = self.entries.project(overlaps / sizes)
            gains = 2 * (overlaps.conj() * values).real - sizes * abs(values) ** 2
            analog = np.where(np.arange(chains) == gains.argmax(1)[:, None], values, 0)
            mixing = least_squares(analog, target)
        return analog


class Codebook(Network):
    """Each RF chain uses one column of a codebook."""

    entrywise = any_phase = hardens = False

    def __init__(self, handler: OneOf, shape: tuple[int, ...]) -> None:
        self.handler = self.columns = handler
        self.entries, self.unit = Entries(Continuous(), shape), handler.peak or 1.0
        self.where = handler.as_columns(self.unit)

    def loosened(self, analog: Array) -> tuple[Set, Set]:
        return (Subspace(False, analog),) * 2

    def beams(self, wanted: Array, rng: Generator) -> Array:
        target, chains = all_tones(wanted), self.entries.shape[-1]
        stack = target.reshape(-1, *target.shape[-2:])
        each = [matching_pursuit(one, one[:, :0], chains, self.columns) for one in stack]
        return np.reshape(each, (*target.shape[:-1], chains))


def network_of(handler: Set, shape: tuple[int, ...]) -> Network:
    """The network that this handler stands for, for a matrix or a stack of this shape."""
    shape = shape if np.ndim(getattr(handler, "mask", 1)) == 3 else shape[-2:]
    if isinstance(handler, OneHot):
        return Dynamic(handler, shape)
    if isinstance(handler, OneOf) and handler.axis is not None:
        return Codebook(handler, shape)
    return Network(handler, Entries.of(handler, shape))
