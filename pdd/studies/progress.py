"""Runs' progress: what a study keeps of it, and its mean over the drops."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdd.arrays import RealArray
from pdd.engine.result import History
from pdd.studies.store import Run
from pdd.studies.summary import half_width

_MOST_POINTS = 256  # Enough for a printed curve, and about 10 kB a run.
SCALE = "scale_"


class Curve(NamedTuple):
    """A mean over drops, with the half-width of its 95% confidence interval."""

    x: RealArray
    mean: RealArray
    interval: RealArray


def kept_history(history: History, scales: Mapping[str, float]) -> dict[str, list[float]]:
    """The outer iterations whole, and under "step_" a selection of the inner steps."""
    steps = history.steps
    if not len(history) and not len(steps):
        return {}
    chosen = np.arange(len(steps))
    if len(steps) > _MOST_POINTS:
        chosen = np.unique(_spread(1, len(steps)).round().astype(int)) - 1
    return {
        "objective": history.objective.tolist(),
        "violation": history.violation.tolist(),
        "seconds": history.seconds.round(7).tolist(),
        "step_iteration": steps.iteration[chosen].tolist(),
        "step_seconds": steps.seconds[chosen].round(7).tolist(),
        "step_objective": steps.objective[chosen].tolist(),
        **{SCALE + metric: [float(factor)] for metric, factor in scales.items()},
    }


def tracked_metric(points: Iterable[Collection[Sequence[str]]]) -> str | None:
    """The metric that the objectives can be drawn as, from the columns of each point's histories.

    A point may have no scales, but not only in some runs, as when an earlier release began it.
    """
    scaled = [
        columns
        for point in points
        if any(SCALE in "".join(one) for one in point)
        for columns in point
    ]
    shared = (name for first in scaled[:1] for name in first if all(name in one for one in scaled))
    return next((name.removeprefix(SCALE) for name in shared if name.startswith(SCALE)), None)


def mean_curve(
    runs: Callable[[], Iterable[Run]], x: str, y: str, metric: str | None
) -> Curve | None:
    """Of two columns of the histories, read twice to save memory. Ended runs keep their last value.

    The column "iteration" counts the outer iterations. With a `metric`, y is scaled to it.
    """

    def traces() -> Iterable[tuple[RealArray, RealArray]]:
        for run in runs():
            scale = run.history.get(SCALE + metric) if metric else [1.0]
            if scale and (values := run.history.get(y)):
                at = range(1, len(values) + 1) if x == "iteration" else run.history[x]
                yield np.array(at, float), np.array(values, float) * scale

    spans = np.array([(at[0], at[at > 0].min(initial=np.inf), at[-1]) for at, _ in traces()])
    if not len(spans):
        return None
    # The mean begins where every run has a value.
    first, last = spans[:, 0].max(), spans[:, 2].max()
    grid = np.r_[first, _spread(min(spans[:, 1].min(), last), last) if last else []]
    if x.endswith("iteration"):
        grid = np.arange(last + 1) if last <= _MOST_POINTS else grid.round()
    grid = np.unique(grid[grid >= first])
    held = np.array([values[np.searchsorted(at, grid, "right") - 1] for at, values in traces()])
    return Curve(grid, held.mean(0), half_width(held) if len(held) > 1 else 0 * grid)


def _spread(first: float, last: float) -> RealArray:
    """Half of the points are even, and half crowd at the start, where a run changes most."""
    half = _MOST_POINTS // 2
    return np.union1d(np.linspace(first, last, half), np.geomspace(first, last, half))
