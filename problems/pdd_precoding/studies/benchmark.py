"""Rate, time and memory of the methods, and how they grow. Compare figures within one run."""

import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from attrs import field, frozen

from pdd import Array, Progress
from pdd_precoding.api.precode import precode
from pdd_precoding.channels.models import clustered_channel, geometric_channel
from pdd_precoding.model.contract import EFFORTS
from pdd_precoding.model.design import Design
from pdd_precoding.studies.paper.table import SET_UPS

PLAIN = "pdd-paper, NumPy"
_SOLVERS: dict[str, dict[str, Any]] = {
    PLAIN: {"method": "pdd-paper", "blocks": "numpy"},
    "pdd-paper": {"method": "pdd-paper"},
    **{f"pdd, {effort}": {"effort": effort} for effort in EFFORTS},
    "map": {"method": "map"},
    "rbd": {"method": "rbd"},
    "digital": {"method": "digital"},
}
_WIDEBAND = {"axes": "subcarrier,user,rx,tx"}
# Tracing allocations slows a run several times, and the peak comes in the first sweeps.
_TRACED_ITERATIONS = 3


@frozen
class Case:
    """Channels by seed, the settings to use on them, and the solvers to try."""

    label: str
    channel: Callable[..., Array]
    solvers: list[str]
    settings: Mapping[str, Any] = field(factory=dict)
    most_drops: int = 10**6


@frozen
class Measurement:
    """Means over a case's drops. `share` is the weighted rate in % of the digital one."""

    case: str
    solver: str
    rate: float
    share: float
    seconds: float
    megabytes: float


def _named(bits: int | None) -> str:
    return f"b={bits or 'inf'}"


def _methods() -> list[Case]:
    return [Case(_named(b), geometric_channel, [*_SOLVERS], {"bits": b}) for b in (None, 2)]


def _rates() -> list[Case]:
    solvers = ["pdd-paper", *(f"pdd, {effort}" for effort in EFFORTS)]
    return [
        Case(_named(b), partial(geometric_channel, users=k), solvers, {"bits": b, "streams": d})
        for b, (k, d) in product((None, 4, 2, 1), SET_UPS)
    ]


def _growth(size: str, values: tuple[int, ...]) -> list[Case]:
    solvers = ["pdd-paper", "pdd, quick", "pdd, normal"]
    return [Case(f"{size}={n}", partial(geometric_channel, **{size: n}), solvers) for n in values]


def _subcarriers() -> list[Case]:
    solvers = ["pdd, quick", "pdd, normal"]
    return [
        Case(f"subcarriers={n}", partial(clustered_channel, subcarriers=n), solvers, _WIDEBAND, 1)
        for n in (16, 64, 256, 1024)
    ]


def _hardware() -> list[Case]:
    return [
        Case(
            f"{tones} tones, {connection}, {_named(bits)}" + ", weighted" * bool(weights),
            partial(clustered_channel, subcarriers=tones),
            ["map", "pdd-paper", "pdd, normal"],
            _WIDEBAND | {"bits": bits, "connection": connection, "weights": weights},
        )
        for tones, connection, bits, weights in product(
            (1, 16), ("full", "subarray"), (None, 2), (None, (4, 2, 1, 0))
        )
    ]


PARTS: dict[str, Callable[[], list[Case]]] = {
    "methods": _methods,
    "antennas": partial(_growth, "tx", (64, 128, 256, 512, 1024)),
    "users": partial(_growth, "users", (2, 4, 8, 16)),
    "subcarriers": _subcarriers,
    "rates": _rates,
    "hardware": _hardware,
}


def measure(cases: list[Case], drops: int, seed: int) -> Iterator[Measurement]:
    """One measurement for each solver of each case, on one core."""
    for case in cases:
        channels = [case.channel(seed=seed + n) for n in range(min(drops, case.most_drops))]
        run: Callable[..., Design] = partial(precode, **{"streams": 2, **case.settings})
        digital = np.array([run(h, method="digital").weighted_rate for h in channels])
        for solver in case.solvers:
            solve = partial(run, **_SOLVERS[solver])
            brief = partial(solve, callback=_enough) if solver.startswith("pdd-paper") else solve
            # A first run on a few antennas loads or compiles the kernels.
            brief(channels[0][..., :32])
            began = time.perf_counter()
            rates = np.array([solve(h).weighted_rate for h in channels])
            seconds = (time.perf_counter() - began) / len(channels)
            peak = _peak_megabytes(partial(brief, channels[0]))
            share = 100 * float(np.mean(rates / digital))
            yield Measurement(case.label, solver, float(rates.mean()), share, seconds, peak)


def _enough(progress: Progress) -> bool:
    return progress.iteration >= _TRACED_ITERATIONS


def _peak_megabytes(run: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
