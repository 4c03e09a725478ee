"""Many subcarriers or samples: the analog matrices need only as many as show how they vary.

Under other goals and limits, the digital matrices alone cost nearly as much as the whole design.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array
from pdd_precoding.methods.candidate import Candidate
from pdd_precoding.methods.default.job import Job
from pdd_precoding.methods.default.stages import baseband
from pdd_precoding.model.system import STREAM_EXTRAS
from pdd_precoding.uplink.baseband import Baseband
from pdd_precoding.uplink.hybrid import Settled

_FEWEST, _GROWTH = 32, 4
# The share by which the mean rate on the chosen ones may differ from that on all.
_OPTIMISM = 5e-3
_CLOSING_STEPS = 60


def subsets(job: Job) -> Iterator[tuple[Array, Job]]:
    """Ever more evenly spaced samples or else subcarriers, each time with the job for those."""
    system, options, count = job.system, job.options, _FEWEST
    steered = options.start or options.stages is not None or options.steers_blocks
    if steered or not system.extras <= STREAM_EXTRAS | {"samples"}:
        return
    options = evolve(options, effort="normal" if options.effort == "thorough" else options.effort)
    axis, channels = ("h", system.h) if system.samples is None else ("samples", system.samples)
    while count * _GROWTH <= len(channels):
        chosen = (2 * np.arange(count) + 1) * len(channels) // (2 * count)
        part: dict[str, Any] = {axis: channels[chosen]}
        yield chosen, Job(evolve(system, **part), options, job.runs)
        count *= _GROWTH


def widened(job: Job, chosen: Array, few: Candidate) -> Candidate | None:
    """The design for the whole channel; None if the chosen ones do not stand for all."""
    if isinstance(few, Settled):
        whole, rates = _for_all_subcarriers(job, few)
        # They must also have taken their share of the power.
        promised, reached = max(rates[chosen].mean(), -few.objective / len(chosen)), rates.mean()
    else:
        whole = baseband.run(job, job.search.of(few.solution))
        promised, reached = -few.objective, -whole.objective
    if abs(promised - reached) > _OPTIMISM * reached and not job.runs.cut_short:
        return None
    if not isinstance(few, Settled):  # The samples that were left out have their say.
        whole = job.search.refine(whole, steps=_CLOSING_STEPS, tolerance=job.plan.tolerance)
    return evolve(whole, histories=few.histories + whole.histories)


def _for_all_subcarriers(job: Job, few: Settled) -> tuple[Candidate, Array]:
    """The same analog matrices with digital ones for every subcarrier, and the rate on each."""
    found, in_use = few.state, job.system.sent
    if job.system.chooses_streams:
        in_use = in_use & few.values["c"].any((0, 2))
    whole = Baseband(job.search, found.v_rf, found.u_rf).fitted(
        in_use, job.plan.steps, job.plan.tolerance
    )
    return whole, np.linalg.slogdet(whole.state.w)[1] @ job.system.weights
