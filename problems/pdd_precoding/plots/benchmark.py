"""The figure of `pdd bench`."""

from collections.abc import Mapping, Sequence
from typing import Any

from pdd.files import PathLike
from pdd.plots import new_figure, save_figure

_TITLES = {"b=inf": "Continuous phases", "b=2": "Two-bit phases"}


def plot_rate_against_time(rows: Sequence[Mapping[str, Any]], path: PathLike) -> None:
    """One panel for each `case`, with a point at each `solver`'s `seconds` and `share`."""
    cases, figure = list(dict.fromkeys(row["case"] for row in rows)), new_figure(wide=True)
    for axes, case in zip(figure.subplots(1, len(cases), squeeze=False)[0], cases, strict=True):
        own = [row for row in rows if row["case"] == case and row["solver"] != "digital"]
        points = {row["solver"]: (row["seconds"], row["share"]) for row in own}
        efforts = [solver for solver in points if solver.startswith("pdd,")]
        axes.plot(*zip(*map(points.get, efforts), strict=True), color="C0")
        for solver, point in points.items():
            colour = "C0" if solver in efforts else "C1" if "paper" in solver else "gray"
            axes.plot(*point, "o", color=colour, markersize=4)
            above = solver in efforts[1:]
            axes.annotate(
                solver.replace(", ", "\n"),
                point,
                xytext=(0, 5 if above else -6),
                textcoords="offset points",
                ha="center",
                va="bottom" if above else "top",
                color=colour,
                fontsize=7,
            )
        axes.set(xscale="log", xlabel="seconds a design", ylabel="% of the digital rate")
        axes.set_title(_TITLES.get(case, case))
        axes.margins(0.12, 0.3)
        axes.grid(alpha=0.3)
    save_figure(figure, path)
