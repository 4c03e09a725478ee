"""A study's means as curves: what goes on the x axis, in a panel, and in a curve's style."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdd.errors import InputError
from pdd.plots import COLOURS
from pdd.studies.study import brief, shown
from pdd.studies.summary import Summary

_MARKERS = "os^Dv<>PXp"
_LINES = ("-", "--", "-.", ":")
_CURVE: dict[str, Any] = {"lw": 1.3, "elinewidth": 0.7, "capsize": 2, "ms": 5, "mfc": "none"}
_MOST_CURVES = 10
_MOST_PANELS = 24
_MOST_TICKS = 11

_Curves = Mapping[tuple[str, ...], list[Summary]]


@frozen(eq=False)
class Chart:
    """Summaries with a mean each. A key is a setting's, or "method"."""

    summaries: list[Summary]
    swept: Sequence[str]
    names: Mapping[str, str]
    labels: Mapping[str, str]
    reference: str | None

    def draw(self, metric: str, show: str, x: str | None, panels: list[str] | None) -> Figure:
        """`show` is "mean", "share" or "both"."""
        x = x or self._default_x()
        # A setting that only follows x, as in paired cases, must not cut the curves apart.
        keys = [key for key in ("method", *self.swept) if self._count([x, key]) > self._count([x])]
        if panels is None:
            panels = []
            while self._crowded([key for key in keys if key not in panels]):
                panels.insert(0, [key for key in keys if key not in panels][-1])
        elif x in panels:
            raise InputError(f"{self._name(x)} cannot be both the x axis and the panels")
        keys = [key for key in keys if key not in panels]
        groups = self._panels(panels)
        heights = {"mean": self.labels.get(metric, metric), "share": f"% of {self.reference}"}
        measures = [*heights] if show == "both" else [show]
        figure, grid = _grid(len(groups), len(measures))
        for measure, cells in zip(measures, grid, strict=True):
            for axes, (values, members) in zip(cells, groups.items(), strict=True):
                self._draw_panel(axes, members, x, keys, measure)
                axes.set_title(self._caption(panels, values), fontsize="medium")
                axes.set_xlabel(_literal(self.labels.get(x, self._name(x))))
                if axes.yaxis.get_tick_params()["labelleft"]:
                    axes.set_ylabel(_literal(heights[measure]))
        _legend(figure)
        return figure

    def _default_x(self) -> str:
        labelled = [key for key in self.labels if key in self.swept]
        longest = max(self.swept, key=lambda key: self._count([key]), default="method")
        return next(iter(labelled), longest)

    def _name(self, key: str) -> str:
        return self.names.get(key, key)

    def _count(self, keys: Sequence[str]) -> int:
        return len(_grouped(self.summaries, keys))

    def _kinds(self, keys: Sequence[str]) -> tuple[list[str], list[tuple[str, ...]]]:
        """The methods and the combinations of settings that need a style of their own."""
        styled = [one for one in self.summaries if one.method != self.reference] or self.summaries
        methods = [name for (name,) in _grouped(styled, ["method"])] if "method" in keys else [""]
        return methods, list(_grouped(self.summaries, [key for key in keys if key != "method"]))

    def _crowded(self, keys: Sequence[str]) -> bool:
        methods, variants = self._kinds(keys)
        few, many = sorted([len(methods), len(variants)])
        return few > len(_LINES) or (few * many > _MOST_CURVES and len(keys) > 1)

    def _panels(self, keys: Sequence[str]) -> _Curves:
        """When each method has a panel, the reference has none and is drawn in all."""
        shared = [one for one in self.summaries if one.method == self.reference]
        others = [one for one in self.summaries if one.method != self.reference]
        if "method" not in keys or not others:
            shared, others = [], self.summaries
        rest = [key for key in keys if key != "method"]
        beside, own = _grouped(shared, rest), _grouped(others, keys)
        if len(own) > _MOST_PANELS:
            raise InputError(
                f"the plot needs {len(own)} panels, and {_MOST_PANELS} is the limit: "
                "choose another x or fewer panels, or plot from the CSV"
            )
        return {
            values: beside.get(_values(members[0], rest), []) + members
            for values, members in own.items()
        }

    def _draw_panel(
        self, axes: Axes, members: list[Summary], x: str, keys: list[str], measure: str
    ) -> None:
        places = self._place(axes, x)
        settings = [key for key in keys if key != "method"]
        by_method = {("",): members} if x == "method" else _grouped(members, ["method"])
        for (method,), own in by_method.items():
            named = "method" in keys or method == self.reference or not settings
            heeded = [key for key in settings if not _ignores(own, key, [x, *settings])]
            for values, curve in _grouped(own, heeded).items():
                label = [_literal(method) * named, self._caption(heeded, values)]
                first = _values(curve[0], settings)
                curve = _grouped(curve, settings)[first]
                points = [(places[_values(one, [x])], *_measured(one, measure)) for one in curve]
                at, mean, interval = zip(*sorted(points), strict=True)
                style = _CURVE | self._style(method, first, keys)
                if x == "method":
                    style["linestyle"] = ""
                axes.errorbar(at, mean, interval, label=", ".join(filter(None, label)), **style)
        axes.grid(alpha=0.3)

    def _style(self, method: str, values: tuple[str, ...], keys: list[str]) -> dict[str, Any]:
        """Colour and marker go to whichever are more, methods or settings; dashes to the other."""
        methods, variants = self._kinds(keys)
        colour, colours = methods.index(method) if method in methods else 0, len(methods)
        line = variants.index(values)
        if method == self.reference and any(one.method != method for one in self.summaries):
            marker = _MARKERS[line % len(_MARKERS)] if line else "."
            return {"color": "black", "marker": marker, "linestyle": _LINES[line % len(_LINES)]}
        if len(variants) > colours:
            colour, colours, line = line, len(variants), colour
        few = colours <= len(COLOURS)
        return {
            "color": COLOURS[colour] if few else colormaps["viridis"](colour / colours),
            "marker": _MARKERS[colour % len(_MARKERS)],
            "linestyle": _LINES[line % len(_LINES)],
        }

    def _place(self, axes: Axes, x: str) -> dict[tuple[str, ...], float]:
        """Where each value of x lies: on a scale of numbers if it can, or else in even steps."""
        given = {key: own[0].settings.get(x) for key, own in _grouped(self.summaries, [x]).items()}
        numbers = {
            key: number for key, one in given.items() if (number := _number(one)) is not None
        }
        if len(numbers) == len(given) and np.isfinite([*numbers.values()]).all():
            ordered = np.sort([*numbers.values()])
            gaps = np.diff(ordered)
            if len(gaps) > 1 and ordered[0] > 0 and gaps[-1] >= 8 * gaps[0]:
                axes.set_xscale("log")
                axes.minorticks_off()
            if len(ordered) <= _MOST_TICKS:
                axes.set_xticks(
                    ordered, [f"{one:g}".replace("-", "\N{MINUS SIGN}") for one in ordered]
                )
            return numbers
        order = sorted(given, key=numbers.__getitem__) if len(numbers) == len(given) else [*given]
        ticks = [_literal(brief(text)) for (text,) in order]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(ticks)) > 24 else {}
        axes.set_xticks(range(len(order)), ticks, **slant)
        axes.set_xlim(-0.4, len(order) - 0.6)
        return {key: float(place) for place, key in enumerate(order)}

    def _caption(self, keys: Sequence[str], values: Sequence[str]) -> str:
        return ", ".join(
            _literal(value if key == "method" else f"{self._name(key)} = {brief(value)}")
            for key, value in zip(keys, values, strict=True)
        )


def _values(summary: Summary, keys: Iterable[str]) -> tuple[str, ...]:
    return tuple(summary.method if k == "method" else shown(summary.settings.get(k)) for k in keys)


def _grouped(summaries: Iterable[Summary], keys: Sequence[str]) -> _Curves:
    groups: dict[tuple[str, ...], list[Summary]] = {}
    for one in summaries:
        groups.setdefault(_values(one, keys), []).append(one)
    return groups


def _ignores(summaries: list[Summary], key: str, keys: list[str]) -> bool:
    """Whether these results, of one method, are the same for several values of a setting."""
    groups = _grouped(summaries, [other for other in keys if other != key]).values()
    alike = all(len({one.mean for one in group}) == 1 for group in groups)
    return alike and any(len(group) > 1 for group in groups)


def _measured(summary: Summary, measure: str) -> tuple[float, float]:
    """A point's height and the half-height of its bar."""
    if measure == "mean":
        return summary.mean or 0, summary.interval or 0
    share = math.nan if summary.share is None else summary.share
    return 100 * share, 100 * (summary.share_interval or 0)


def _grid(panels: int, measures: int) -> tuple[Figure, list[list[Axes]]]:
    """The panels of each measure. Measures lie side by side if they are one panel each."""
    columns = panels if panels <= 3 else math.ceil(math.sqrt(panels))
    rows = math.ceil(panels / columns)
    shape = (1, measures) if panels == 1 else (rows * measures, columns)
    size = (5.2, 3.9) if shape == (1, 1) else (3.4 * shape[1] + 0.4, 2.8 * shape[0] + 0.3)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(*shape, squeeze=False).reshape(measures, -1)
    for cells in grid:
        for number, axes in enumerate(cells[1:panels], 1):
            axes.sharex(cells[0])
            axes.sharey(cells[0])
            axes.tick_params(labelleft=number % columns == 0)
        for axes in cells[panels:]:
            axes.remove()
    return figure, grid[:, :panels].tolist()


def _number(value: Any) -> float | None:
    if value == "inf" or (isinstance(value, int | float) and not isinstance(value, bool)):
        return float(value)
    return None


def _literal(text: str) -> str:
    """A user's text as matplotlib must get it to show it as typed."""
    return re.sub(r"\binf$", "\N{INFINITY}", text.replace("$", r"\$"))


def _legend(figure: Figure) -> None:
    """Inside a lone panel with few curves; otherwise below, where it hides none."""
    entries = {
        label: bars[0]
        for axes in figure.axes
        for bars in axes.containers
        if (label := str(bars.get_label())) and not label.startswith("_container")
    }
    handles, texts = [*entries.values()], [*entries]
    if not texts:
        return
    if len(figure.axes) == 1 and len(texts) <= 6:
        figure.axes[0].legend(handles, texts, fontsize="small", handlelength=3)
        return
    width, height = figure.get_size_inches()
    columns = max(1, min(len(texts), int(width / (0.7 + 0.065 * max(map(len, texts))))))
    figure.set_size_inches(width, height + 0.19 * math.ceil(len(texts) / columns))
    figure.legend(
        handles,
        texts,
        loc="outside lower center",
        ncols=columns,
        fontsize="small",
        handlelength=3,
        frameon=False,
    )
