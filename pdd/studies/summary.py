"""The statistics of one method at one combination of settings."""

import itertools
from collections import Counter
from collections.abc import Mapping
from statistics import fmean
from typing import Any

import numpy as np
from attrs import frozen

from pdd.arrays import RealArray
from pdd.engine.result import Status
from pdd.studies.store import FAILED, SKIPPED, Run, Store


@frozen(kw_only=True)
class Summary:
    """One metric of one method at one combination of settings, over the drops that gave it.

    Attributes:
        runs: how many drops gave the metric. If none did, the figures below are None.
        interval: the half-width of Student's 95% confidence interval; None for one drop.
        share: the metric's sum over the reference method's, on the drops that both finished.
        share_interval: the same half-width for the share, from the paired drops.
        seconds: the median time of a run.
        infeasible: how many runs could not meet their constraints. They count in the figures.
        unconverged: how many others did not converge. They count too.
        difference: the mean of the metric minus the baseline's, on the drops that both finished.
        difference_interval: the half-width for that mean, from the paired drops.
    """

    method: str
    settings: Mapping[str, Any]
    runs: int
    skipped: int
    failed: int
    mean: float | None = None
    interval: float | None = None
    share: float | None = None
    share_interval: float | None = None
    seconds: float | None = None
    infeasible: int = 0
    unconverged: int = 0
    difference: float | None = None
    difference_interval: float | None = None


def measured(run: Run, metric: str) -> list[float]:
    """A run's value of the metric, if it has one. "rate" stands for `rate_0`, `rate_1`, ..."""
    if metric in run.metrics:
        return [run.metrics[metric]]
    if metric == "seconds" and run.metrics:
        return [run.seconds]
    names = (f"{metric}_{number}" for number in itertools.count())
    return [run.metrics[name] for name in itertools.takewhile(run.metrics.__contains__, names)]


def ending(run: Run) -> str:
    """The run's status, with all that stop short of convergence as "unconverged"."""
    distinct = SKIPPED, FAILED, Status.CONVERGED, Status.INFEASIBLE
    return run.status if run.status in distinct else "unconverged"


def summarise(
    store: Store, number: int, metric: str, reference: int | None, baseline: int | None
) -> Summary:
    """Of the point with this number: its share of `reference`, and difference from `baseline`."""
    endings: Counter[str] = Counter()
    values, seconds = {}, []
    for run in store.runs(number, history=False):
        endings[ending(run)] += 1
        if found := measured(run, metric):
            values[run.drop] = fmean(found)
            seconds.append(run.seconds)

    def paired(other: int | None) -> RealArray:
        runs = () if other is None else store.runs(other, history=False)
        pairs = [
            (values[run.drop], fmean(found))
            for run in runs
            if run.drop in values and (found := measured(run, metric))
        ]
        return np.array(pairs, float).reshape(-1, 2).T

    own, whole = paired(reference)
    share = float(own.sum() / whole.sum()) if whole.sum() else None
    sample, differences = np.fromiter(values.values(), float), np.subtract(*paired(baseline))
    return Summary(
        method=store.points[number].method,
        settings=store.points[number].settings,
        runs=len(sample),
        skipped=endings[SKIPPED],
        failed=endings[FAILED],
        infeasible=endings[Status.INFEASIBLE],
        unconverged=endings["unconverged"],
        mean=float(sample.mean()) if values else None,
        interval=_interval(sample),
        share=share,
        # The delta method for a ratio of means.
        share_interval=None if share is None else _interval((own - share * whole) / whole.mean()),
        difference=float(differences.mean()) if len(differences) else None,
        difference_interval=_interval(differences),
        seconds=float(np.median(seconds)) if values else None,
    )


def half_width(samples: RealArray) -> RealArray:
    """Of Student's 95% confidence interval for the mean along the first axis."""
    from scipy.special import stdtrit

    count = len(samples)
    return np.asarray(stdtrit(count - 1, 0.975) * samples.std(0, ddof=1) / count**0.5)


def _interval(sample: RealArray) -> float | None:
    return float(half_width(sample)) if len(sample) > 1 else None
