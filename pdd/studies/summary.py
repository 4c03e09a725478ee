"""The statistics of one method at one combination of settings."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from pdd.arrays import RealArray
from pdd.engine.result import Status
from pdd.studies.store import FAILED, SKIPPED, Store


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


def summarise(store: Store, number: int, reference: int | None, metric: str) -> Summary:
    """Of the point with this number, and with its share of the point `reference`."""
    statuses: Counter[str] = Counter()
    values, seconds = {}, []
    for run in store.runs(number):
        statuses[run.status] += 1
        if metric in run.metrics:
            values[run.drop] = run.metrics[metric]
            seconds.append(run.seconds)
    pairs = [
        (values[run.drop], run.metrics[metric])
        for run in (() if reference is None else store.runs(reference))
        if run.drop in values and metric in run.metrics
    ]
    own, whole = np.array(pairs, float).reshape(-1, 2).T
    share = float(own.sum() / whole.sum()) if whole.sum() else None
    sample = np.fromiter(values.values(), float)
    return Summary(
        method=store.points[number].method,
        settings=store.points[number].settings,
        runs=len(sample),
        skipped=statuses[SKIPPED],
        failed=statuses[FAILED],
        infeasible=statuses[Status.INFEASIBLE.value],
        mean=float(sample.mean()) if values else None,
        interval=_interval(sample),
        share=share,
        # The delta method for a ratio of means.
        share_interval=None if share is None else _interval((own - share * whole) / whole.mean()),
        seconds=float(np.median(seconds)) if values else None,
    )


def _interval(sample: RealArray) -> float | None:
    from scipy.special import stdtrit

    if (count := len(sample)) < 2:
        return None
    return float(stdtrit(count - 1, 0.975) * sample.std(ddof=1) / count**0.5)
