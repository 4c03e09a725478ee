"""Sets in many pieces, such as bits or sparse rows: how each is relaxed, and its local moves."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pdd import Array, Set
from pdd.prototyping.differences import gaussian_like
from pdd_blocks.phases.entries import Entries
from pdd_blocks.phases.handlers import Discrete, Masked, is_continuous, unmasked
from pdd_blocks.sets.choices import Binary, OneHot, OneOf, Sparse
from pdd_blocks.sets.simple import Box, Discs, Simplex
from pdd_blocks.sets.subspace import Subspace

Change = tuple[Array, Array]  # flat positions, and their new values

_SWAPPED = 8


class Grid:
    """Isolated points, known only by their projection. A push of `gap` reaches a neighbour.

    Attributes:
        relaxed: a set in one piece that holds them.
        hull: their convex hull, or a convex set around it.
        span: where a copy that is drawn towards them may roam.
    """

    relaxed: Set
    hull: Set
    span: Set = Subspace(True)
    isolated = True

    def __init__(self, where: Set, inside: Array, gap: float) -> None:
        self.where, self._gap = where, gap
        ends = [where.project(np.full_like(inside, way * 1e9 * gap)) for way in (-1, 1)]
        self.relaxed = self.hull = _around(np.array(ends) + 0 * inside)

    def piece(self, values: Array) -> Set:
        """The part of the set that small steps reach from these values."""
        return Subspace(False, values)

    def steepest(
        self, values: Array, gradient: Array, count: int
    ) -> list[tuple[float, Array, Array]]:
        """So many of the changes, each after its slope."""
        distinct = {
            at.tobytes() + new.tobytes(): (at, new) for at, new in self.changes(values, gradient)
        }
        sloped = [
            (float(np.vdot(gradient.flat[at], new - values.flat[at]).real), at, new)
            for at, new in distinct.values()
        ]
        return sorted(sloped, key=lambda change: change[0])[:count]

    def changes(self, values: Array, gradient: Array) -> Iterator[Change]:
        """The local moves: here, what pushing one entry brings about."""
        for position in range(values.size):
            for way in (1, -1, 1j, -1j) if np.iscomplexobj(values) else (1, -1):
                for length in (0.4, 0.8, 1.6, 3.2, 6.4):
                    pushed = values.copy()
                    pushed.flat[position] += way * length * self._gap
                    landed = np.ravel(self.where.project(pushed))
                    if (changed := np.flatnonzero(landed != values.ravel())).size:
                        yield changed, landed[changed]
                        break


class _Entrywise(Grid):
    def __init__(self, entries: Entries, inside: Array) -> None:
        self.where = self._entries = entries
        if not np.iscomplexobj(inside):
            self.relaxed = self.hull = _around(entries.table.real)
            return
        self.relaxed = (
            entries.any_phase if entries.even else _around(entries.table + 0j, entries.wired)
        )
        # Few values are drawn to more surely from their convex hull, whose corners they are.
        self.hull = self.relaxed if entries.fine else _Polygon(entries)
        # With values such as +1 and -1, a complex copy would promise what they cannot give.
        real = entries.collinear and not np.imag(entries.unit)
        self.span = (
            self.hull if entries.collinear and not real else Subspace(entries.wired, real=real)
        )

    def steepest(
        self, values: Array, gradient: Array, count: int
    ) -> list[tuple[float, Array, Array]]:
        others = self._entries.alternatives(values).reshape(-1, values.size)
        steps = others - values.ravel()
        # A long move passes the bottom, so each slope counts for the square of its length.
        slopes = np.where(steps != 0, (gradient.ravel().conj() * steps).real, np.inf)
        order = np.argsort(slopes / np.where(steps != 0, abs(steps) ** 2, 1), axis=None)[:count]
        return [
            (slopes.flat[n], np.array([n % values.size]), others.flat[[n]])
            for n in order
            if slopes.flat[n] < np.inf
        ]


class _Polygon:
    """For each wired entry, the convex hull of the allowed values."""

    def __init__(self, entries: Entries) -> None:
        self._entries = entries

    @cached_property
    def _corners(self) -> Array:
        values = np.unique(self._entries.table)
        ways = self._entries.unit * np.exp(2j * np.pi * (np.arange(256) + 0.37) / 256)
        outermost = values[(ways[:, None].conj() * values).real.argmax(1)]
        return outermost[outermost != np.roll(outermost, 1)] if len(values) > 1 else values

    @cached_property
    def _edges(self) -> Array:
        return np.asarray(np.roll(self._corners, -1) - self._corners)

    def project(self, values: Array, /) -> Array:
        places = (values[..., None] - self._corners) / np.where(self._edges == 0, 1, self._edges)
        feet = self._corners + places.real.clip(0, 1) * self._edges
        nearest = np.take_along_axis(feet, abs(feet - values[..., None]).argmin(-1)[..., None], -1)
        return np.where((places.imag > 0).all(-1), values, nearest[..., 0]) * self._entries.wired


class _Vectors(Grid):
    where: OneOf

    def __init__(self, where: OneOf, axis: int, inside: Array) -> None:
        self.where, self._axis, (count, length) = where, axis, where.shape
        if np.iscomplexobj(inside):
            self.relaxed = self.hull = _around(np.array(where.peak + 0j))
        elif count == length and np.array_equal(where.vectors, np.eye(count)):
            self.relaxed = self.hull = Simplex(axis=axis)
        else:
            self.relaxed = self.hull = _around(where.vectors)

    def steepest(
        self, values: Array, gradient: Array, count: int
    ) -> list[tuple[float, Array, Array]]:
        """One vector becomes another choice. Only those on the shortlist are formed."""
        places: Array = np.arange(values.size).reshape(values.shape).swapaxes(self._axis, -1)
        places = places.reshape(-1, places.shape[-1])
        own, gradients = values.ravel()[places], gradient.ravel()[places]
        slopes = self.where.overlaps(gradients).real - (gradients.conj() * own).real.sum(
            -1, keepdims=True
        )
        # Each vector's own choice is among these, and is no change.
        order = np.argsort(slopes, axis=None, kind="stable")[: count + len(places)]
        rows, choices = np.unravel_index(order, slopes.shape)
        found = zip(slopes.flat[order], rows, self.where.taken(choices), strict=True)
        return [(s, places[row], new) for s, row, new in found if (new != own[row]).any()][:count]


class _Rows(Grid):
    where: OneHot

    def __init__(self, where: OneHot) -> None:
        self.where, self.isolated = (
            where,
            not is_continuous(getattr(where.values, "plain", where.values)),
        )
        self.relaxed = self.hull = Subspace(True)

    def piece(self, values: Array) -> Set:
        return Subspace(False, values) if self.isolated else Masked(values != 0)

    def steepest(
        self, values: Array, gradient: Array, count: int
    ) -> list[tuple[float, Array, Array]]:
        """A row's entry moves to a column, with the value that the gradient favours there."""
        downhill = -gradient * (2 * abs(values).max() / abs(gradient).clip(1e-290))
        entries, columns = self.where.values.project(downhill), values.shape[-1]
        slopes = (gradient.conj() * entries).real - (gradient.conj() * values).real.sum(
            -1, keepdims=True
        )
        slopes[(entries == values) | ((values != 0) & (not self.isolated))] = np.inf
        return [
            (
                slopes.flat[n],
                np.arange(columns) + n - n % columns,
                entries.flat[n] * np.eye(columns)[n % columns],
            )
            for n in np.argsort(slopes, axis=None)[:count]
            if slopes.flat[n] < np.inf
        ]


class _Support(Grid):
    where: Sparse
    isolated = False

    def __init__(self, where: Sparse) -> None:
        self.where = where
        self.relaxed = self.hull = Subspace(True)

    def piece(self, values: Array) -> Set:
        return Subspace(self.where.kept(values))

    def changes(self, values: Array, gradient: Array) -> Iterator[Change]:
        """One of the weakest gives way to one of the steepest, which takes its norm."""
        kept = self.where.kept(values)
        labels = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), values.shape).ravel()
        strengths, slopes = (self.where.strengths(one).ravel() for one in (values, gradient))
        weakest = [n for n in np.argsort(strengths) if kept.flat[n]][:_SWAPPED]
        for new in [n for n in np.argsort(-slopes) if not kept.flat[n]][:_SWAPPED]:
            at = np.flatnonzero(labels == new)
            downhill = -gradient.flat[at] / np.sqrt(slopes[new]) if slopes[new] else at.size**-0.5
            for old in weakest:
                entries = np.r_[
                    np.zeros(at.size), np.full(at.size, downhill * strengths[old] ** 0.5)
                ]
                yield np.r_[np.flatnonzero(labels == old), at], entries


def grid_of(where: Set, inside: Array) -> Grid | None:
    """The set as a grid, or None if small steps can reach all of it from `inside`."""
    if isinstance(where, Entries):
        return None if where.continuous else _Entrywise(where, inside)
    if isinstance(where, OneHot):
        return _Rows(where)
    if isinstance(where, Sparse):
        return _Support(where)
    if isinstance(where, OneOf) and where.axis is not None:
        return _Vectors(where, where.axis, inside)
    if type(unmasked(where)) in (Discrete, Binary, OneOf):
        return _Entrywise(Entries(where, inside.shape), inside)
    if isinstance(where, Subspace) or is_continuous(where) or hasattr(where, "prox"):
        return None
    if not (gap := _gap(where, inside)):
        return None
    return Grid(where, inside, gap)


def _gap(where: Set, inside: Array) -> float:
    """The least push that moves a point of the set; zero if there is none, or any will do."""
    push = gaussian_like(inside, np.random.default_rng(0))
    push = push / abs(push).max() * (abs(inside).max() or 1.0)

    def moves(point: Array, share: float) -> bool:
        return any((where.project(point + way * push) != point).any() for way in (share, -share))

    share = next((share for share in 2.0 ** np.arange(-24, 24) if moves(inside, share)), 0)
    others = (where.project(inside + way * share * push) for way in (0, 1, -1, 2, -2, 8, -8))
    if not share or any(moves(point, 2.0**-24) for point in others):
        return 0.0
    return float(share * abs(push).max())


def _around(values: Array, wired: Array | bool = True) -> Set:
    """The interval, or the disc about zero, that holds these values: for each wired entry."""
    if not np.iscomplexobj(values):
        return Box(values.min(), values.max())
    return Discs(np.asarray(wired * abs(values).max()))
