"""Drawing a run's history, and saving any figure."""

from matplotlib.figure import Figure

from pdd.engine.result import History
from pdd.outputs import PathLike, atomic_output, require_writable

__all__ = ["COLOURS", "PLOT_SUFFIXES", "save_figure"]

# Okabe and Ito's colours, which colour-blind readers can tell apart, and three of Tol's.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    *("#56B4E9", "#882255", "#999933", "#332288"),
)
PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG, PDF or SVG file, chosen by the suffix."""
    with atomic_output(require_writable(path, PLOT_SUFFIXES)) as draft:
        figure.savefig(draft, dpi=150)


def plot_history(history: History, path: PathLike | None = None) -> Figure:
    """The objective, the violation and the penalty parameter against the outer iteration."""
    figure = Figure(figsize=(10, 3), layout="constrained")
    curves = {"objective": history.objective, "violation": history.violation, "rho": history.rho}
    for axes, (label, values) in zip(figure.subplots(1, 3), curves.items(), strict=True):
        axes.plot(range(1, len(history) + 1), values, marker=".")
        if label != "objective" and (values > 0).any():
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlabel="outer iteration", ylabel=label)
        axes.grid(alpha=0.3)
    if path is not None:
        save_figure(figure, path)
    return figure
