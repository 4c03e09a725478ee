"""Runs' progress: what a study keeps of it, and its mean over the drops."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pdd.arrays import RealArray
from pdd.engine.result import History
from pdd.studies.store import Run
from pdd.studies.summary import half_width

_MOST_POINTS = 256  # Enough for a printed curve, and about 10 kB a run.


class Curve(NamedTuple):
    """A mean over drops, with the half-width of its 95% confidence interval."""

    x: RealArray
    mean: RealArray
    interval: RealArray


def kept_history(history: History) -> dict[str, list[float]]:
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
    }


def mean_curve(runs: Callable[[], Iterable[Run]], x: str, y: str) -> Curve | None:
    """Of two columns of the histories, read twice to save memory. Ended runs keep their last value.

    The column "iteration" counts the outer iterations.
    """

    def traces() -> Iterable[tuple[RealArray, RealArray]]:
        return (_trace(run.history, x, y) for run in runs() if run.history.get(y))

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


def _trace(history: Mapping[str, list[float]], x: str, y: str) -> tuple[RealArray, RealArray]:
    at = range(1, len(history[y]) + 1) if x == "iteration" else history[x]
    return np.array(at, float), np.array(history[y], float)


def _spread(first: float, last: float) -> RealArray:
    """Half of the points are even, and half crowd at the start, where a run changes most."""
    half = _MOST_POINTS // 2
    return np.union1d(np.linspace(first, last, half), np.geomspace(first, last, half))
