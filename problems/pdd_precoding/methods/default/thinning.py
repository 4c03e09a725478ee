"""Many subcarriers: the analog matrices need only as many as show how the channel varies."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from pdd import Array
from pdd_precoding.methods.candidate import Candidate
from pdd_precoding.methods.default.job import Job
from pdd_precoding.uplink.baseband import Baseband
from pdd_precoding.uplink.hybrid import Settled

_FEWEST, _GROWTH = 32, 4
# The share by which the mean rate on the chosen subcarriers may exceed that on all.
_OPTIMISM = 5e-3


def subsets(job: Job) -> Iterator[tuple[Array, Job]]:
    """Ever more evenly spaced subcarriers, each time with the job of designing for those."""
    system, options, count = job.system, job.options, _FEWEST
    if not system.is_plain or options.start or options.stages is not None or options.steers_blocks:
        return
    effort = "normal" if options.effort == "thorough" else options.effort
    while count * _GROWTH <= system.subcarriers:
        tones = (2 * np.arange(count) + 1) * system.subcarriers // (2 * count)
        yield (
            tones,
            Job(evolve(system, h=system.h[tones]), evolve(options, effort=effort), job.runs),
        )
        count *= _GROWTH


def widened(job: Job, design: Settled) -> Settled:
    """The same analog matrices, with digital ones for every subcarrier."""
    found, in_use = design.state, job.system.sent

    if job.system.chooses_streams:
        in_use = in_use & design.values["c"].any((0, 2))
    made = Baseband(job.search, found.v_rf, found.u_rf).fitted(
        in_use, job.plan.steps, job.plan.tolerance
    )
    return evolve(made, histories=design.histories + made.histories)


def stands_for_all(job: Job, tones: Array, few: Candidate, whole: Settled) -> bool:
    """Whether these subcarriers fare no better than the rest, and took their share of the power."""
    rates = np.linalg.slogdet(whole.state.w)[1] @ job.system.weights
    promised = max(rates[tones].mean(), -few.objective / len(tones))
    return bool(abs(promised - rates.mean()) <= _OPTIMISM * rates.mean())
