"""`digital`: the fully digital reference."""

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from attrs import evolve, frozen

from pdd import Array, Runs
from pdd_blocks import Continuous
from pdd_blocks.compiled import dense
from pdd_precoding.methods.digital_starts import Neighbours, spliced, water_filled, wmmse
from pdd_precoding.methods.finishing import callback_state
from pdd_precoding.methods.limits import within_limits
from pdd_precoding.model.contract import Options, Solution, engine_runs, takes
from pdd_precoding.model.system import EXTRAS, System
from pdd_precoding.rates.downlink import Downlink
from pdd_precoding.rates.modes import receive_directions, scattered, strongest_modes
from pdd_precoding.search.candidate import Candidate, solution_of
from pdd_precoding.search.conditioning import conditioned, unamplified
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.feasibility import polished, refined, settled
from pdd_precoding.search.search import DesignSearch
from pdd_precoding.search.surrogate import sketch
from pdd_precoding.search.variables import DIGITAL


@frozen(kw_only=True)
class _Effort:
    """How far to search.

    Attributes:
        starts: for each round. Thorough begins with normal's, so that it can only be better.
        trials: the most neighbours that a round tries.
        uncontested: how many may fail where no users compete for beams.
        redraws: how many random ones a crowded design must outlast.
        steps, tolerance: the most quasi-Newton steps, and the share of the rate that may be left.
        streams: the most in all for which this holds. Beyond, a step costs their cube, and the
            many optima lie close together, so the counts shrink.
    """

    starts: tuple[int, ...]
    trials: int
    uncontested: int
    redraws: int
    steps: int
    tolerance: float
    streams: int = 12

    def for_system(self, system: System) -> "_Effort":
        share = min(self.streams / system.sent.sum(), 1) ** 3
        return evolve(
            self,
            starts=tuple(
                min(math.ceil(_SPARED * share * count) + 1, count) for count in self.starts
            ),
            trials=math.ceil(share * self.trials),
            redraws=int(share * self.redraws),
        )


_SPARED = 2  # Starts gain more than trials do, so they shrink later.
_RANKED = 8  # neighbours for each trial
_EFFORTS = {
    "quick": _Effort(starts=(2,), trials=4, uncontested=1, redraws=0, steps=400, tolerance=1e-7),
    "normal": _Effort(
        starts=(5,), trials=200, uncontested=2, redraws=16, steps=2000, tolerance=1e-9
    ),
    "thorough": _Effort(
        starts=(5, 19),
        trials=600,
        uncontested=24,
        redraws=100,
        steps=5000,
        tolerance=1e-11,
        streams=24,
    ),
}
# Enough to tell whether a neighbour leads higher.
_TRIAL_STEPS, _TRIAL_TOLERANCE = 100, 1e-6
_WMMSE_ITERATIONS = 100  # by when it has chosen its streams
_SKETCH_STEPS, _RANKING_TOLERANCE = 10, 1e-5
_FURTHER_ROUNDS, _LEAST_PROGRESS = 2, 1e-4
_COARSER = 1e3  # In the downlink, each further digit costs as much as all before it.


@takes(*EXTRAS)
def digital(system: System, options: Options) -> Solution:
    """The best of several stationary points of WMMSE, reached by quasi-Newton steps.

    WMMSE's own alternation has the same fixed points, but crawls to them at high SNR.
    """
    return within_limits(digital_design, system, options, engine_runs(options))


def digital_design(given: System, options: Options, runs: Runs) -> Solution:
    """The same, for the limits as they are."""
    hardware = {"tx_handler": Continuous(), "rx_handler": Continuous(), "delay_lines": None}
    given = evolve(given, tx_rf=given.users * given.streams, **hardware)  # type: ignore[arg-type]
    system, effort = conditioned(given), _EFFORTS[options.effort].for_system(given)
    search = DesignSearch(Cost(system, DIGITAL), runs, view=partial(callback_state, system))
    earlier = search.of(evolve(options.start, v_rf=None, u_rf=None)) if options.start else None
    best = (_for_sum_rate if system.is_plain else _for_any_goal)(search, earlier, effort)
    return unamplified(given, solution_of(best, status=runs.cut_short or best.status))


def _for_any_goal(search: DesignSearch, earlier: Candidate | None, effort: _Effort) -> Candidate:
    system, found = search.system, [earlier] if earlier else []
    starts, tolerance = sum(effort.starts) // 2, effort.tolerance
    if isinstance(search.cost.link, Downlink):
        starts, tolerance = (starts + 1) // 2, _COARSER * tolerance
    for count in range(starts):
        directions = receive_directions(system, search.runs.rng if count else None)
        found.append(search.of(sketch(search, directions * system.sent[:, None], _SKETCH_STEPS)[0]))
    rough = max(tolerance, _RANKING_TOLERANCE)
    first, *others = (refined(search, one, steps=effort.steps, tolerance=rough) for one in found)
    budget: dict[str, Any] = {"passes": 1, "steps": effort.steps, "tolerance": tolerance}
    best = polished(search, first.or_better(*others), **budget)
    return settled(search, best, _FURTHER_ROUNDS, _LEAST_PROGRESS, **budget)


def _for_sum_rate(search: DesignSearch, earlier: Candidate | None, effort: _Effort) -> Candidate:
    """Steps are cheap here, so the best start's neighbours are tried too."""
    system, runs = search.system, search.runs
    modes, gains = strongest_modes(system.h, system.streams)
    starts = itertools.chain(
        [earlier.values["baseband"] if earlier else modes, water_filled(system, modes, gains)],
        (scattered(system.h, system.streams, runs.rng) for _ in range(sum(effort.starts))),
    )
    peaks = [earlier] if earlier else []
    if system.sent.sum() > effort.streams:  # Few trials might not find the optimum that WMMSE does.
        x = wmmse(system, modes, _WMMSE_ITERATIONS, search.runs.deadline)
        first = search.of(Solution(v_rf=None, v_bb=x, u_rf=None))
        peaks.append(search.refine(first, steps=effort.steps, tolerance=effort.tolerance))
    for count in effort.starts:
        for start in itertools.islice(starts, count):
            if not (peaks and runs.cut_short):
                peaks.append(_climbed(search, start, effort.steps, effort.tolerance))
        peaks = [_best_nearby(search, peaks[-1].or_better(*peaks), (modes, gains), effort)]
    return search.refine(peaks[0], steps=effort.steps, tolerance=effort.tolerance)


def _climbed(search: DesignSearch, c: Array, steps: int, tolerance: float) -> Candidate:
    start = search.point({"baseband": dense(c * search.system.sent[:, None])})
    return search.refine(start, steps=steps, tolerance=tolerance)


def _rate(search: DesignSearch, c: Array) -> float:
    return -search.cost(baseband=c * search.system.sent[:, None])[0]


def _best_nearby(
    search: DesignSearch, best: Candidate, modes: tuple[Array, Array], effort: _Effort
) -> Candidate:
    """Move on to any neighbour that leads higher, until none does.

    One that is worse in all may be better on some subcarriers, so the last to try is a mix.
    """
    waiting, mixed = _worth_trying(search, best, modes, effort), best.values["baseband"]
    for left in reversed(range(effort.trials)):
        if search.runs.cut_short:
            break
        start = next(waiting, mixed) if left else mixed
        enough = -best.objective * (1 + _TRIAL_TOLERANCE)
        if start is mixed and not _rate(search, mixed) > enough:
            break
        trial = _climbed(search, start, _TRIAL_STEPS, _TRIAL_TOLERANCE)
        if -trial.objective > enough and not search.runs.cut_short:
            best = search.refine(trial, steps=effort.steps, tolerance=effort.tolerance)
            waiting, mixed = _worth_trying(search, best, modes, effort), best.values["baseband"]
        elif search.system.subcarriers > 1:
            mixed = spliced(search.system, mixed, trial.values["baseband"])
    return best


def _worth_trying(
    search: DesignSearch, best: Candidate, modes: tuple[Array, Array], effort: _Effort
) -> Iterator[Array]:
    """The neighbours that start highest, then random ones."""
    near = Neighbours(search.system, *modes, best.values["baseband"], -best.objective)
    changed = itertools.takewhile(lambda _: not search.runs.cut_short, near.changed())
    count = effort.trials if near.contested else effort.uncontested
    yield from heapq.nlargest(
        count, itertools.islice(changed, _RANKED * effort.trials), partial(_rate, search)
    )
    yield from near.redrawn(search.runs.rng, effort.redraws)
