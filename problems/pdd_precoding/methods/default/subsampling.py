"""Many subcarriers or samples: the analog matrices need only as many as show how they vary.

Under other goals and limits, the digital matrices alone cost nearly as much as the whole design.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array
from pdd_blocks import herm, least_squares
from pdd_blocks.compiled import dense
from pdd_precoding.methods.default.job import Job
from pdd_precoding.methods.default.stages import baseband
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import STREAM_EXTRAS
from pdd_precoding.rates.exact import orthonormal, user_rates
from pdd_precoding.rates.modes import strongest_modes
from pdd_precoding.search.candidate import Candidate
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.search import DesignSearch
from pdd_precoding.search.variables import DIGITAL

_FEWEST, _GROWTH = 32, 4
# The share by which the mean rate on the chosen ones may differ from that on all.
_OPTIMISM = 5e-3
_CLOSING_STEPS = 60


def subsets(job: Job) -> Iterator[tuple[Array, Job]]:
    """Ever more evenly spaced samples or else subcarriers, each time with the job for those."""
    system, options, count = job.given, job.options, _FEWEST
    if options.start or options.stages is not None or system.extras - STREAM_EXTRAS - {"samples"}:
        return
    axis, channels = ("h", system.h) if system.samples is None else ("samples", system.samples)
    while count * _GROWTH <= len(channels):
        chosen = (2 * np.arange(count) + 1) * len(channels) // (2 * count)
        part: dict[str, Any] = {axis: channels[chosen]}
        yield chosen, next(Job.rounds(evolve(system, **part), options, job.runs))
        count *= _GROWTH


def widened(job: Job, chosen: Array, few: Candidate) -> Candidate | None:
    """The design for the whole channel; None if the chosen ones do not stand for all."""
    system, promised = job.system, few.rates @ job.system.weights
    if system.samples is None:
        whole = _for_all_subcarriers(job, few.solution)
        # The chosen ones must also have taken their share of the power.
        x = system.precoder(whole.solution.v_rf, whole.solution.v_bb[chosen])
        rates = user_rates(system.on(system.h[chosen]), x, whole.solution.u_rf)
        promised = max(promised, rates @ system.weights)
    else:
        whole = baseband.run(job, job.search.of(few.solution))
    reached = whole.rates @ system.weights
    if abs(promised - reached) > _OPTIMISM * reached and not job.runs.cut_short:
        return None
    if system.samples is not None:  # Those that were left out have their say.
        whole = job.search.refine(whole, steps=_CLOSING_STEPS, tolerance=job.plan.tolerance)
    # The history's objective is a sum over all subcarriers.
    more = system.subcarriers / len(few.solution.v_bb)
    earlier = (history.mapped(lambda cost: more * cost) for history in few.histories)
    return evolve(whole, histories=(*earlier, *whole.histories))


def _for_all_subcarriers(job: Job, few: Solution) -> Candidate:
    """A digital design on the small channel between the RF chains, from its strongest modes."""
    system, v_rf, u_rf = job.system, few.v_rf, few.u_rf
    assert v_rf is not None
    assert u_rf is not None
    basis = orthonormal(v_rf)
    back, h = least_squares(v_rf, basis), dense(herm(orthonormal(u_rf)) @ system.heard(basis))

    def hybrid(digital: Solution) -> Solution:
        return evolve(few, v_bb=back @ digital.v_bb)

    cost = Cost(evolve(system, h=h), DIGITAL)
    search = DesignSearch(cost, job.runs, view=lambda digital: job.search.view(hybrid(digital)))
    chosen = few.v_bb.any((0, 1)).reshape(system.sent.shape)
    gains = (chosen if system.chooses_streams else system.sent) * np.sqrt(system.weights)[:, None]
    first = strongest_modes(h, system.streams)[0] * gains[:, None]
    end = search.refine(
        search.point({"baseband": dense(first)}), steps=job.plan.steps, tolerance=job.plan.tolerance
    )
    return evolve(job.search.of(hybrid(end.solution), end), status=end.status)
