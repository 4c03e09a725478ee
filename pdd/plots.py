"""Figures that suit a journal and a notebook, and the plot of a run's history."""

import io
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from matplotlib import cycler, rc_context  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdd.arrays import RealArray
from pdd.engine.result import History
from pdd.errors import positive_number
from pdd.outputs import PathLike, atomic_output, require_writable

__all__ = ["COLOURS", "PLOT_SUFFIXES", "new_figure", "plot_history", "save_figure"]

# Okabe and Ito's colours, which colour-blind readers can tell apart, and three of Tol's.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    *("#56B4E9", "#882255", "#999933", "#332288"),
)
PLOT_SUFFIXES = (".png", ".pdf", ".svg")

_COLUMN_INCHES, _PAGE_INCHES = 3.5, 7.16  # One column and both columns of an IEEE journal.
_PANEL_INCHES = 1.2  # The height that a further panel of a history adds.
_SCREEN_DPI = 140  # Makes a column's small print readable in a notebook.
_MOST_DOTS = 50  # More markers than this hide their line.
_FAR = 50.0  # A fiftieth of a linear axis cannot be told from zero.

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS),
}
# Publishers refuse matplotlib's usual Type 3 fonts. Type 42 is TrueType.
_PRINT: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "savefig.dpi": 300}


def _styled(method: Callable[..., Any]) -> Any:
    """Matplotlib reads its settings as it makes each text, so ours hold for just that call."""

    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        with rc_context(_STYLE):
            return method(*args, **kwargs)

    return call


class _Axes(Axes):
    annotate = _styled(Axes.annotate)
    legend = _styled(Axes.legend)
    set_title = _styled(Axes.set_title)
    text = _styled(Axes.text)


class _Figure(Figure):
    colorbar = _styled(Figure.colorbar)
    legend = _styled(Figure.legend)
    suptitle = _styled(Figure.suptitle)

    @_styled
    def add_subplot(self, *args: Any, **kwargs: Any) -> Any:
        if not kwargs.keys() & {"projection", "polar"}:
            kwargs.setdefault("axes_class", _Axes)
        axes = super().add_subplot(*args, **kwargs)
        axes.tick_params(which="both", labelsize=_STYLE["font.size"])  # Ticks are made later.
        return axes

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        # PdfPages embeds its fonts when it closes, and its pages must be written for that type.
        with rc_context({} if hasattr(fname, "savefig") else _PRINT):
            super().savefig(fname, **kwargs)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Twice the pixels of its width on the page, for dense screens."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=2 * _SCREEN_DPI)
        return picture.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_DPI)}


def new_figure(*, wide: bool = False, height: float = 2.6) -> Figure:
    """An empty matplotlib figure for a journal, with 8-point text and no Type 3 fonts.

    It appears in a notebook by itself, and needs neither pyplot nor any global setting.

    Args:
        wide: span both columns of a page, 7.16 inches, and not one column of 3.5.
        height: in inches.

    Returns:
        The figure, with a constrained layout.

    Example:
        >>> figure = new_figure()
        >>> lines = figure.subplots().plot([0, 10, 20], [1.0, 3.5, 6.7])
        >>> figure.savefig("rates.pdf")
    """
    size = _PAGE_INCHES if wide else _COLUMN_INCHES, positive_number("height", height)
    return _Figure(figsize=size, layout="constrained")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG, PDF or SVG file, chosen by the suffix."""
    with atomic_output(require_writable(path, PLOT_SUFFIXES)) as draft, rc_context(_PRINT):
        figure.savefig(draft)


def plot_history(
    history: History, path: PathLike | None = None, *, label: str = "Objective"
) -> Figure:
    """The objective from the start through the inner steps, in a figure one column wide.

    If a constraint was ever violated, the violation and the penalty parameter follow below it.

    Args:
        history: of a run.
        path: a PNG, PDF or SVG file to write.
        label: of the objective's axis.

    Returns:
        The matplotlib figure.
    """
    steps, outer = history.steps, np.arange(1, len(history) + 1)
    panels = [("Iteration", steps.iteration, label, steps.objective)]
    if (history.violation > 0).any():
        panels.append(("Outer iteration", outer, "Constraint violation", history.violation))
        panels.append(("Outer iteration", outer, r"Penalty $\rho$", history.rho))
    figure = new_figure(height=_PANEL_INCHES * (1 + len(panels)))
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=(3, 2, 2)[: len(panels)])
    for axes, (xlabel, x, ylabel, y) in zip(grid.flat, panels, strict=True):
        axes.plot(x, y, lw=1.2, marker="." if len(x) <= _MOST_DOTS else "", ms=4)
        if falls_far(y) if y is steps.objective else spans_a_decade(y):
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlabel=xlabel, ylabel=ylabel)
        count_along(axes)
        axes.grid(alpha=0.3)
    figure.align_ylabels()
    if path is not None:
        save_figure(figure, path)
    return figure


def falls_far(curve: RealArray) -> bool:
    """Whether it ends so far below its top that only a logarithmic axis shows how it ends."""
    positive = curve[curve > 0]
    return bool(len(positive) and curve.min() >= 0 and curve.max() > _FAR * positive[-1])


def spans_a_decade(values: RealArray) -> bool:
    """Whether a logarithmic axis for the positive values would have plain ticks."""
    positive = values[values > 0]
    return bool(len(positive) and positive.max() > 10 * positive.min())


def count_along(axes: Axes) -> None:
    """Put the ticks of the x axis at whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
