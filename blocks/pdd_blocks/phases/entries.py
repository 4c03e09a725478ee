"""What an entrywise set allows. A handler only has to project; the rest is found by asking it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from pdd import Array, Set
from pdd_blocks.phases.handlers import Continuous, Discrete, Masked, Ring, is_continuous, unmasked
from pdd_blocks.sets.choices import Binary, OneOf

_FEW = 32  # values, all of which a search tries
_EVEN_TURNS = 16
_FAR = 1e12


@frozen(eq=False, slots=False)
class Entries:
    """An entrywise `handler` for arrays of this `shape`, with its values divided by `factor`.

    It is a set itself. Its methods take such an array, or a stack of them.
    """

    handler: Set
    shape: tuple[int, ...]
    factor: complex = 1.0

    @classmethod
    def of(cls, handler: Set, shape: tuple[int, ...]) -> Entries:
        """Of any handler, even one that is known already."""
        return handler if isinstance(handler, Entries) else cls(handler, shape)

    def project(self, values: Array, /) -> Array:
        if self.factor == 1:
            return self.handler.project(values)
        # Rounding makes a set and its multiples one and the same.
        return np.round(self.handler.project(values * self.factor) / self.factor, 14)

    @property
    def plain(self) -> Set:
        """The same set, as the handler itself if that will do."""
        return self.handler if self.factor == 1 else self

    @property
    def continuous(self) -> bool:
        """Whether every wired entry may have any phase."""
        return is_continuous(self.handler)

    @cached_property
    def table(self) -> Array:
        """(value, *shape) or (value, 1, ...): what wired entries may be, or a sample of that."""
        inner = unmasked(self.handler)
        if self.continuous or type(inner) is Discrete:
            values = (inner if isinstance(inner, Discrete) else Discrete(8)).roots
        elif type(inner) is OneOf:
            values = np.unique(inner.values)
        elif type(inner) is Binary:
            values = np.array([inner.low, inner.high])
        else:
            return self._probed()
        values = values if self.factor == 1 else np.round(values / self.factor, 14)
        return values.reshape(-1, *[1] * len(self.shape))

    def _probed(self) -> Array:
        def around(radius: float, count: int) -> list[Array]:
            # Off the axes and diagonals, where nearest values are ties.
            factors = np.exp(2j * np.pi * (np.arange(count) + 0.37) / count)
            return [self.project(np.full(self.shape, radius * factor)) for factor in factors]

        outermost = around(_FAR, 64)
        if (radius := np.abs(outermost).max()) > 1e-3 * _FAR:
            outermost, radius = [], 1.0
        inside = (around(share * radius, 24) for share in (0.02, 0.2, 0.4, 0.6, 0.8, 1.0))
        found = np.sort(np.concatenate([np.reshape(outermost, (-1, *self.shape)), *inside]), axis=0)
        again = np.abs(np.diff(found, axis=0, prepend=np.inf)) <= 1e-12 * radius
        distinct_first = np.take_along_axis(found, np.argsort(again, axis=0, kind="stable"), 0)
        return np.asarray(distinct_first[: (~again).sum(0).max()])

    @cached_property
    def wired(self) -> Array:
        """Which entries can be other than zero."""
        wired, handler = np.ones(self.shape, bool), self.handler
        while isinstance(handler, Masked):
            wired, handler = wired & handler.mask, handler.phases
        return wired if self._roots_of_unity else np.asarray(wired & self.table.any(0))

    @property
    def _roots_of_unity(self) -> bool:
        return self.continuous or type(unmasked(self.handler)) is Discrete

    @cached_property
    def _values(self) -> Array:
        return self.table.ravel() if self.table[0].size == 1 else self.table[:, self.wired].ravel()

    @cached_property
    def unit(self) -> complex:
        """A value of the largest modulus, chosen so that it rotates and grows with the set."""
        if self._roots_of_unity or not self._values.any():
            return 1.0
        values = np.unique(self._values)
        largest = values[abs(values) >= (1 - 1e-9) * abs(values).max()]
        largest = largest[np.argsort(abs(np.angle(largest)), kind="stable")][: 2 * _FEW]
        # Any function of the ratios that has no symmetry of its own will break the tie.
        ratios = values / largest[:, None]
        lopsided = np.exp(ratios.real + 0.7 * ratios.imag).mean(1)
        unit = largest[np.argmax(lopsided >= lopsided.max() - 1e-9)].item()
        return 1.0 if abs(unit - 1) < 1e-14 else unit

    @cached_property
    def even(self) -> bool:
        """Whether all values have one modulus."""
        return self._roots_of_unity or np.ptp(abs(self._values)) <= 1e-9 * abs(self.unit)

    @cached_property
    def collinear(self) -> bool:
        """Whether all values are real multiples of `unit`, as with one bit."""
        return not self.continuous and abs((self._values / self.unit).imag).max() < 1e-9

    @property
    def fine(self) -> bool:
        """Whether there are so many values that rounding costs little."""
        return len(self.table) > _FEW

    @property
    def normalised(self) -> Entries:
        """The same set divided by its `unit`."""
        return self if self.unit == 1 else self._divided

    @cached_property
    def _divided(self) -> Entries:
        return evolve(self, factor=self.factor * self.unit)

    @cached_property
    def any_phase(self) -> Set:
        """The same wiring, with any phase at the largest modulus."""
        if self.continuous:
            return self.handler
        radius = abs(self.unit)
        phases = Continuous() if abs(radius - 1) < 1e-14 else Ring(radius)
        return phases if self.wired.all() else Masked(self.wired, phases)

    def alternatives(self, x: Array) -> Array:
        """(alternative, *x.shape): each entry's other values or, if they are many, some of them."""
        inner, spare = unmasked(self.handler), [1] * x.ndim
        if self.continuous:
            return np.empty((0, *x.shape), complex)
        if type(inner) is Discrete:
            stride = max(2**inner.bits // _EVEN_TURNS, 1)
            fine = [sign * 2**power for power in range(stride.bit_length() - 1) for sign in (1, -1)]
            factors = inner.roots[[*range(stride, 2**inner.bits, stride), *fine]]
            return np.asarray(factors.reshape(-1, *spare) * x)
        if not self.fine:
            table = np.expand_dims(self.table, tuple(range(1, 1 + x.ndim - len(self.shape))))
            own = abs(table[:-1] - x) <= 1e-12 * abs(self.unit)
            return np.asarray(np.where(own, table[-1], table[:-1]) * self.wired)
        ways = (1, -1, 1j, -1j) if np.iscomplexobj(x) else (1, -1)
        outward = np.where(x == 0, self.unit, np.sign(x) * abs(self.unit))
        pushes = [way * 2.0**power * outward for way in ways for power in range(-6, 2)]
        return np.array([self.project(x + push) for push in pushes])

    def fitted(self, wanted: Array) -> Array:
        """The multiple of each column whose projection points most nearly along that column."""
        if self._roots_of_unity:
            return wanted
        wanted = wanted * np.exp(1e-9j)  # Otherwise rounding errors would settle exact ties.
        if self.even:
            return np.asarray(wanted * self.unit)
        sizes = np.sqrt((abs(wanted) ** 2).sum(-2, keepdims=True) / self.wired.sum(0).clip(1))
        columns = self.unit * wanted / np.maximum(sizes, 1e-290)
        factors = np.exp(2j * np.pi * np.arange(12) / 12)
        trials = np.array(
            [size * factor * columns for size in (0.5, 0.8, 1.3, 3) for factor in factors]
        )
        beams = np.array([self.project(trial) for trial in trials])
        strengths = (abs(beams) ** 2).sum(-2, keepdims=True).clip(1e-290)
        match = abs((beams.conj() * columns).sum(-2, keepdims=True)) ** 2 / strengths
        first_best = np.argmax(match >= (1 - 1e-9) * match.max(0), axis=0, keepdims=True)
        return np.asarray(np.take_along_axis(trials, first_best, 0)[0])

    def beams(self, wanted: Array) -> Array:
        """Allowed columns that point along the wanted ones, whatever the scale of either."""
        return self.project(self.fitted(wanted))
