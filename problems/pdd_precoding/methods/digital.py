"""`digital`: the fully digital reference."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from pdd import Array, History, Runs
from pdd_blocks import Continuous, Point, herm
from pdd_precoding.methods.candidate import solution_of
from pdd_precoding.methods.digital_starts import (
    Neighbours,
    scattered,
    spliced,
    strongest_modes,
    water_filled,
)
from pdd_precoding.model.contract import Options, Solution, takes
from pdd_precoding.model.system import EXTRAS, System, own_streams
from pdd_precoding.pursuit.search import Pursuit
from pdd_precoding.rates.exact import mmse_combiners
from pdd_precoding.uplink.rate import Uplink, conditioned, revived, senders


@frozen
class _Effort:
    """How far to search.

    Attributes:
        starts: for each round. Thorough begins with normal's, so that it can only be better.
        trials: the most neighbours that a round tries.
        uncontested: how many may fail where no users compete for beams.
        redraws: how many random ones a crowded design must outlast.
        steps, tolerance: the most quasi-Newton steps, and the share of the rate that may be left.
    """

    starts: tuple[int, ...]
    trials: int
    uncontested: int
    redraws: int
    steps: int
    tolerance: float


_EFFORTS = {
    "quick": _Effort((2,), 4, 1, 0, 400, 1e-7),
    "normal": _Effort((5,), 200, 2, 16, 2000, 1e-9),
    "thorough": _Effort((5, 19), 600, 24, 100, 5000, 1e-11),
}
# Enough to tell whether a neighbour leads higher.
_TRIAL_STEPS, _TRIAL_TOLERANCE = 100, 1e-6


@takes(*EXTRAS)
def digital(system: System, options: Options) -> Solution:
    """The best of several stationary points of WMMSE, reached by quasi-Newton steps.

    WMMSE's own alternation has the same fixed points, but crawls to them at high SNR.
    """
    hardware = {"tx_handler": Continuous(), "rx_handler": Continuous(), "delay_lines": None}
    system = conditioned(evolve(system, tx_rf=system.users * system.streams, **hardware))  # type: ignore[arg-type]
    runs, effort = (
        Runs(options.seed, options.time_limit, options.callback),
        _EFFORTS[options.effort],
    )
    if not system.is_plain:
        return _pursued(system, runs, options.start, effort)
    ascent = _Ascent(system, runs)
    modes, gains = ascent.modes
    first = modes if options.start is None else _continued(system, options.start.v_bb, modes)
    starts = itertools.chain(
        [first, water_filled(system, modes, gains)],
        (scattered(system, runs.rng) for _ in range(sum(effort.starts))),
    )
    peaks: list[Point] = []
    for count in effort.starts:
        for start in itertools.islice(starts, count):
            if not (peaks and runs.cut_short):
                peaks.append(ascent.climb(start, effort.steps, effort.tolerance))
        peaks = [_best_nearby(max(peaks, key=lambda peak: -peak.objective), ascent, effort)]
    (best,) = peaks
    return Solution(
        v_rf=None,
        v_bb=ascent.shown(best.values),
        u_rf=None,
        status=runs.cut_short or best.status,
        history=History.joined(best.histories),
    )


def _pursued(system: System, runs: Runs, given: Solution | None, effort: _Effort) -> Solution:
    """For another aim, or for samples."""
    search, found = Pursuit(system, runs, digital=True), []
    if given is not None:
        found.append(search.of(evolve(given, v_rf=None, u_rf=None)))
    for count in range(sum(effort.starts) // 2):
        directions = scattered(system, runs.rng) if count else strongest_modes(system)[0]
        precoders, _, spent = search.sketch(directions * system.sent[:, None, :])
        found.append(search.of(Solution(v_rf=None, v_bb=precoders, u_rf=None, spent=spent)))
    first, *others = (search.refine(one, steps=effort.steps, tolerance=1e-5) for one in found)
    best = search.polish(first.or_better(*others), steps=effort.steps, tolerance=effort.tolerance)
    return solution_of(best, status=runs.cut_short or best.status)


class _Ascent(Uplink[Point]):
    """The uplink's rate in nats, and quasi-Newton steps on it."""

    def __init__(self, system: System, runs: Runs) -> None:
        super().__init__(system, runs, digital=True)
        self.modes = strongest_modes(system)

    def rate(self, c: Array) -> float:
        return -self.point({"c": c * self.system.sent[:, None, :]}).objective

    def climb(self, c: Array, steps: int, tolerance: float) -> Point:
        return self.refine(
            self.point({"c": c * self.system.sent[:, None, :]}),
            {},
            steps=steps,
            tolerance=tolerance,
        )


def _best_nearby(best: Point, ascent: _Ascent, effort: _Effort) -> Point:
    """Move on to any neighbour that leads higher, until none does.

    One that is worse in all may be better on some subcarriers, so the last to try is a mix.
    """
    runs, waiting, mixed = ascent.runs, _worth_trying(best, ascent, effort), best.values["c"]
    for left in reversed(range(effort.trials)):
        if runs.cut_short:
            break
        start = next(waiting, mixed) if left else mixed
        enough = -best.objective * (1 + _TRIAL_TOLERANCE)
        if start is mixed and not ascent.rate(mixed) > enough:
            break
        trial = ascent.climb(start, _TRIAL_STEPS, _TRIAL_TOLERANCE)
        if -trial.objective > enough and not runs.cut_short:
            best = ascent.climb(trial.values["c"], effort.steps, effort.tolerance)
            waiting, mixed = _worth_trying(best, ascent, effort), best.values["c"]
        elif ascent.system.subcarriers > 1:
            mixed = spliced(ascent.system, mixed, trial.values["c"])
    return best


def _worth_trying(best: Point, ascent: _Ascent, effort: _Effort) -> Iterator[Array]:
    """The neighbours that start highest, then random ones."""
    near = Neighbours(ascent.system, *ascent.modes, best.values["c"], -best.objective)
    changed = itertools.takewhile(lambda _: not ascent.runs.cut_short, near.changed())
    yield from heapq.nlargest(
        effort.trials if near.contested else effort.uncontested, changed, ascent.rate
    )
    yield from near.redrawn(ascent.runs.rng, effort.redraws)


def _continued(system: System, x: Array, modes: Array) -> Array:
    u = mmse_combiners(system, x)
    mse = np.eye(system.streams) - herm(u) @ own_streams(system.heard(x))
    return revived(system, senders(system, u, np.linalg.inv(mse)), modes)
