"""What goes into one panel of a study's plot: means, distributions or progress."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from attrs import frozen
from matplotlib.axes import Axes

from pdd.arrays import RealArray
from pdd.plots import count_along, falls_far, spans_a_decade
from pdd.studies.progress import Curve
from pdd.studies.study import brief
from pdd.studies.summary import Summary

MARKS: dict[str, dict[str, Any]] = {
    "unconverged": {"marker": "x", "ms": 8, "mew": 0.9, "linestyle": "", "zorder": 3},
    "infeasible": {
        "marker": "o",
        "mfc": "none",
        "ms": 10,
        "mew": 0.9,
        "linestyle": "",
        "zorder": 3,
    },
}
"""How runs that did not end well are marked, by their field of `Summary`."""

_LINE: dict[str, Any] = {"lw": 1.1, "ms": 4, "mew": 0.8}
_MOST_TICKS = 11
_MOST_MARKS = 20  # On one distribution. More would hide its line.
_MOST_LETTERS = 42  # Names that are longer in all do not fit side by side under a panel.
_LEVEL_POINTS = 50  # Places along a level line for its markers.
_DODGE = 0.6  # The points at one name spread over this share of the way to the next name.
_UNLIKE_LENGTHS = 30  # A curve that is so many times shorter than another needs a log axis.


@frozen(eq=False)
class Entry:
    """A summary with its point's number, and its method and settings as they are shown.

    Entries with equal `signature` would be drawn alike.
    """

    number: int
    summary: Summary
    cells: Mapping[str, str]
    signature: object


@frozen(eq=False)
class Series:
    """The entries that make one curve, and its colour, marker, dashes and label."""

    entries: list[Entry]
    style: Mapping[str, Any]


Painter = Callable[[Axes, Sequence[Series]], None]


@frozen(eq=False)
class Means:
    """A figure of the summaries against a setting, with its confidence interval as a bar."""

    everything: Sequence[Entry]
    x: str
    figure: Literal["mean", "share", "difference"]

    def __call__(self, axes: Axes, curves: Sequence[Series]) -> None:
        places, are_names = self._place(axes)
        for count, curve in enumerate(curves):
            shift = are_names * _DODGE * (count - (len(curves) - 1) / 2) / len(curves)
            entries = sorted(curve.entries, key=lambda one: places[one.cells[self.x]])
            at = np.array([places[one.cells[self.x]] + shift for one in entries])
            height, bar = np.array([self._measured(one.summary) for one in entries]).T
            style: dict[str, Any] = {
                **_LINE,
                **curve.style,
                **({"linestyle": ""} if are_names else {}),
            }
            axes.errorbar(at, height, np.nan_to_num(bar), elinewidth=0.6, capsize=1.5, **style)
            for ending in MARKS:
                chosen = [bool(getattr(one.summary, ending)) for one in entries]
                _mark(axes, curve, ending, at[chosen], height[chosen])
        if self.figure == "difference":
            axes.axhline(0, color="black", lw=0.6, zorder=1)

    def _measured(self, summary: Summary) -> RealArray:
        bar = "interval" if self.figure == "mean" else f"{self.figure}_interval"
        pair = np.array([getattr(summary, self.figure), getattr(summary, bar)], float)
        return 100 * pair if self.figure == "share" else pair

    def _place(self, axes: Axes) -> tuple[dict[str, float], bool]:
        """Where each value of x lies, and whether they are names, which no line may join."""
        given = {one.cells[self.x]: one.summary.settings.get(self.x) for one in self.everything}
        numbers = {key: float(one) for key, one in given.items() if _is_number(one)}  # type: ignore[arg-type]
        are_names = len(numbers) < len(given)
        if not are_names and np.isfinite([*numbers.values()]).all():
            _number_axis(axes, np.sort([*numbers.values()]))
            return numbers, False
        order = [*given] if are_names else sorted(given, key=numbers.__getitem__)
        ticks = [literal(brief(text)) for text in order]
        crowded = len(ticks) * max(map(len, ticks)) > _MOST_LETTERS
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(range(len(order)), ticks, **slant)
        axes.set_xlim(-0.5, len(order) - 0.5)
        return {key: float(place) for place, key in enumerate(order)}, are_names


@frozen(eq=False)
class Distributions:
    """Empirical CDFs. `samples` gives a point's values, each with how its run ended."""

    samples: Mapping[int, Sequence[tuple[float, str]]]
    logarithmic: bool

    def __call__(self, axes: Axes, curves: Sequence[Series]) -> None:
        for count, curve in enumerate(curves):
            ordered, endings = zip(*sorted(self.samples[curve.entries[0].number]), strict=True)
            values, shares = np.array(ordered), np.arange(len(ordered) + 1) / len(ordered)
            style = _LINE | {**curve.style} | _few_markers(count, len(curves))
            axes.step(np.r_[values[0], values], shares, where="post", **style)
            for ending in MARKS:
                chosen = np.flatnonzero(np.array(endings) == ending)
                chosen = chosen[:: math.ceil(len(chosen) / _MOST_MARKS) or 1]
                _mark(axes, curve, ending, values[chosen], shares[chosen + 1])
        everything = np.array([one for own in self.samples.values() for one, _ in own])
        if self.logarithmic and spans_a_decade(everything):
            axes.set_xscale("log", nonpositive="clip")
        axes.set_ylim(-0.03, 1.03)


@frozen(eq=False)
class Progress:
    """Mean curves in bands of their intervals. A point without one is a level at its mean."""

    curves: Mapping[int, Curve]
    counted: bool

    def __call__(self, axes: Axes, curves: Sequence[Series]) -> None:
        means = [curve.mean for curve in self.curves.values()]
        logarithmic = any(map(falls_far, means)) and min(mean.min() for mean in means) >= 0
        ends = [curve.x[-1] for curve in self.curves.values() if curve.x[-1]] or [1.0]
        for count, curve in enumerate(curves):
            entry = curve.entries[0]
            style = _LINE | {**curve.style} | _few_markers(count, len(curves))
            if entry.number in self.curves:
                x, mean, interval = self.curves[entry.number]
                if len(x) == 1:  # A lone point shows only by its marker.
                    del style["markevery"]
                axes.plot(x, mean, **style)
                # A band that reaches zero has no lower edge on a logarithmic axis.
                low = np.where(logarithmic & (mean <= interval), mean, mean - interval)
                extent = axes.dataLim.frozen()
                axes.fill_between(x, low, mean + interval, color=style["color"], alpha=0.12, lw=0)
                axes.dataLim.set(extent)  # The wide band of a few drops must not flatten the means.
            else:
                x, mean = np.array([max(ends)]), np.full(_LEVEL_POINTS, entry.summary.mean)
                axes.axhline(mean[0], **style).set_data(np.linspace(0, 1, len(mean)), mean)
            for ending in MARKS:
                if getattr(entry.summary, ending):
                    _mark(axes, curve, ending, x[-1:], mean[-1:])
        if logarithmic:
            axes.set_yscale("log", nonpositive="mask")
        self._x_axis(axes, ends)

    def _x_axis(self, axes: Axes, ends: Sequence[float]) -> None:
        if max(ends) <= _UNLIKE_LENGTHS * min(ends):
            if self.counted:
                count_along(axes)
        elif self.counted:
            axes.set_xscale("symlog", linthresh=1, linscale=0.3)  # This keeps iteration 0.
            axes.xaxis.set_major_formatter("{x:.0f}")
            axes.set_xlim(-0.3, 1.3 * max(ends))
        else:
            axes.set_xscale("log", nonpositive="mask")


def literal(text: str) -> str:
    """A user's text as matplotlib must get it to show it as typed."""
    return re.sub(r"\binf$", "\N{INFINITY}", text.replace("$", r"\$"))


def _mark(axes: Axes, curve: Series, ending: str, x: RealArray, y: RealArray) -> None:
    if len(x):
        axes.plot(x, y, color=curve.style["color"], **MARKS[ending])


def _few_markers(count: int, curves: int) -> dict[str, Any]:
    """They tell curves apart in black and white, and are staggered so as not to coincide."""
    spacing = 0.18
    return {"markevery": (spacing * (count + 0.5) / curves, spacing)}


def _is_number(value: Any) -> bool:
    return value == "inf" or (isinstance(value, int | float) and not isinstance(value, bool))


def _number_axis(axes: Axes, ordered: RealArray) -> None:
    gaps = np.diff(ordered)
    if len(gaps) > 1 and ordered[0] > 0 and gaps[-1] >= 8 * gaps[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(ordered) <= _MOST_TICKS:
        axes.set_xticks(ordered, [f"{one:g}".replace("-", "\N{MINUS SIGN}") for one in ordered])
