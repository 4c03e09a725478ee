"""How a study's plot is laid out: what goes in a panel, in a curve's style, and in the legend."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from attrs import frozen
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdd.errors import InputError
from pdd.plots import COLOURS, new_figure
from pdd.studies.drawing import MARKS, Entry, Painter, Series, literal
from pdd.studies.study import brief

_MARKERS = "os^Dv<>PXp"
_LINES = ("-", "--", "-.", ":")
_FILLS = ("none", "full", "left", "bottom")  # These go with the dashes, for points without a line.
_ENDINGS = {"unconverged": "not converged", "infeasible": "infeasible"}
_MOST_CURVES = 10
_MOST_PANELS = 24
_MOST_COLUMNS = 3  # Panels that fit across a page.
_MOST_INSIDE = 4  # A longer legend would hide the curves.
_ROW_INCHES, _AXIS_INCHES = 2.1, 0.5  # The height of a row of panels, and once of the margins.
_LETTER_INCHES, _HANDLE_INCHES, _LEGEND_ROW_INCHES = 0.052, 0.5, 0.15

_Values = tuple[str, ...]
_Groups = Mapping[_Values, list[Entry]]


@frozen(eq=False)
class Layout:
    """Arranges entries by their keys. A key is a setting's, or "method"."""

    entries: list[Entry]
    names: Mapping[str, str]
    reference: str | None
    methods: int  # In the study; some may have nothing to draw.

    def count(self, keys: Sequence[str]) -> int:
        """How many combinations of these keys' values there are."""
        return len(_grouped(self.entries, keys))

    def draw(
        self, x: str | None, panels: list[str] | None, xlabel: str, painters: Mapping[str, Painter]
    ) -> Figure:
        """`x` is the key along each curve, if any. `painters` go by the label of their y axis."""
        along = [] if x is None else [x]
        # A setting that only follows x, as in paired cases, must not cut the curves apart.
        keys = [k for k in ("method", *self.names) if self.count([*along, k]) > self.count(along)]
        if panels is None:
            panels = []
            while self._crowded([key for key in keys if key not in panels]):
                panels.insert(0, [key for key in keys if key not in panels][-1])
        elif x in panels:
            raise InputError(f"{self.names.get(x, x)} cannot be both the x axis and the panels")
        keys = [key for key in keys if key not in panels]
        kinds = self._kinds(keys)
        curves = {
            values: self._curves(members, along, keys, kinds)
            for values, members in self._panels(panels).items()
        }
        figure, grid = _grid(len(curves), len(painters))
        for (ylabel, paint), row in zip(painters.items(), grid, strict=True):
            for axes, (values, own) in zip(row, curves.items(), strict=True):
                paint(axes, own)
                axes.set_title(self._caption(panels, values))
                axes.set_xlabel(literal(xlabel))
                if axes.yaxis.get_tick_params()["labelleft"]:
                    axes.set_ylabel(literal(ylabel))
                axes.grid(alpha=0.3)
        _legend(figure, self._handles(figure))
        return figure

    def _kinds(self, keys: Sequence[str]) -> tuple[list[str], list[_Values]]:
        """The methods and the combinations of settings that need a style of their own."""
        styled = self._others() or self.entries
        methods = [name for (name,) in _grouped(styled, ["method"])] if "method" in keys else [""]
        return methods, list(_grouped(self.entries, [key for key in keys if key != "method"]))

    def _others(self) -> list[Entry]:
        return [one for one in self.entries if one.summary.method != self.reference]

    def _crowded(self, keys: Sequence[str]) -> bool:
        methods, variants = self._kinds(keys)
        few, many = sorted([len(methods), len(variants)])
        return few > len(_LINES) or (few * many > _MOST_CURVES and len(keys) > 1)

    def _panels(self, keys: Sequence[str]) -> _Groups:
        """When each method has a panel, the reference has none and is drawn in all."""
        shared = [one for one in self.entries if one.summary.method == self.reference]
        if "method" not in keys or not (others := self._others()):
            shared, others = [], self.entries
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

    def _curves(
        self,
        members: list[Entry],
        along: list[str],
        keys: list[str],
        kinds: tuple[list[str], list[_Values]],
    ) -> list[Series]:
        settings, curves = [key for key in keys if key != "method"], []
        by_method = {("",): members} if "method" in along else _grouped(members, ["method"])
        alone = self.count(["method"]) == 1 < self.methods
        for (method,), own in by_method.items():
            named = "method" in keys or method == self.reference or alone or not settings
            heeded = [key for key in settings if not _ignores(own, key, [*along, *settings])]
            for values, curve in _grouped(own, heeded).items():
                label = [literal(method) * named, self._caption(heeded, values)]
                first = _values(curve[0], settings)
                style = self._style(method, first, *kinds)
                style["label"] = ", ".join(filter(None, label))
                curves.append(Series(_grouped(curve, settings)[first], style))
        return curves

    def _style(
        self, method: str, values: _Values, methods: list[str], variants: list[_Values]
    ) -> dict[str, Any]:
        """Colour and marker go to whichever are more, methods or settings; dashes to the other."""
        colour, colours = methods.index(method) if method in methods else 0, len(methods)
        line = variants.index(values)
        if method == self.reference and self._others():
            marker = _MARKERS[line % len(_MARKERS)] if line else "."
            return {"color": "black", "marker": marker, "linestyle": _LINES[line % len(_LINES)]}
        if len(variants) > colours:
            colour, colours, line = line, len(variants), colour
        few = colours <= len(COLOURS)
        return {
            "color": COLOURS[colour] if few else colormaps["viridis"](colour / colours),
            "marker": _MARKERS[colour % len(_MARKERS)],
            "linestyle": _LINES[line % len(_LINES)],
            "fillstyle": _FILLS[line % len(_FILLS)],
        }

    def _caption(self, keys: Sequence[str], values: Sequence[str]) -> str:
        return ", ".join(
            literal(value if key == "method" else f"{self.names[key]} = {brief(value)}")
            for key, value in zip(keys, values, strict=True)
        )

    def _handles(self, figure: Figure) -> dict[str, Line2D]:
        """A line for each label, and then a mark for each way in which runs ended badly."""
        handles: dict[str, Line2D] = {}
        for axes in figure.axes:
            drawn: list[Any] = [(bars.get_label(), bars[0]) for bars in axes.containers]
            for label, line in drawn or [(line.get_label(), line) for line in axes.lines]:
                if label and not str(label).startswith(("_child", "_container")):
                    handles[str(label)] = line
        runs = sum(one.summary.runs for one in self.entries)
        for ending, mark in MARKS.items():
            if count := sum(getattr(one.summary, ending) for one in self.entries):
                label = f"{_ENDINGS[ending]}: {count} of {runs}"
                handles[label] = Line2D([], [], color="black", **mark)
        return handles


def _values(entry: Entry, keys: Iterable[str]) -> _Values:
    return tuple(entry.cells[key] for key in keys)


def _grouped(entries: Iterable[Entry], keys: Sequence[str]) -> _Groups:
    groups: dict[_Values, list[Entry]] = {}
    for one in entries:
        groups.setdefault(_values(one, keys), []).append(one)
    return groups


def _ignores(entries: list[Entry], key: str, keys: list[str]) -> bool:
    """Whether these results, of one method, are the same for several values of a setting."""
    groups = _grouped(entries, [other for other in keys if other != key]).values()
    alike = all(len({one.signature for one in group}) == 1 for group in groups)
    return alike and any(len(group) > 1 for group in groups)


def _grid(panels: int, measures: int) -> tuple[Figure, list[list[Axes]]]:
    """The panels of each measure. Measures lie side by side if they are one panel each."""
    columns = panels if panels <= _MOST_COLUMNS else min(math.ceil(panels / 2), _MOST_COLUMNS)
    rows = math.ceil(panels / columns)
    shape = (1, measures) if panels == 1 else (rows * measures, columns)
    figure = new_figure(wide=shape[1] > 1, height=_ROW_INCHES * shape[0] + _AXIS_INCHES)
    grid = figure.subplots(*shape, squeeze=False).reshape(measures, -1)
    for cells in grid:
        for number, axes in enumerate(cells[1:panels], 1):
            axes.sharex(cells[0])
            axes.sharey(cells[0])
            axes.tick_params(labelleft=number % columns == 0)
        for axes in cells[panels:]:
            axes.remove()
    return figure, grid[:, :panels].tolist()


def _legend(figure: Figure, handles: Mapping[str, Line2D]) -> None:
    """Inside a lone panel with few curves; otherwise below, where it hides none."""
    if not (texts := [*handles]):
        return
    lines, (width, height) = [*handles.values()], figure.get_size_inches()
    fitting = int(width / (_HANDLE_INCHES + _LETTER_INCHES * max(map(len, texts))))
    if len(figure.axes) == 1 and len(texts) <= _MOST_INSIDE and fitting > 1:
        figure.axes[0].legend(lines, texts, handlelength=3)
        return
    columns = max(1, min(len(texts), fitting))
    figure.set_size_inches(width, height + _LEGEND_ROW_INCHES * math.ceil(len(texts) / columns))
    place: Any = "outside lower center"
    figure.legend(
        lines, texts, loc=place, ncols=columns, handlelength=3, columnspacing=1, frameon=False
    )
