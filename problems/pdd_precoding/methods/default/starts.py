"""Where the default method starts: fresh beams, and the designs that it must not lose to."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve
from numpy.random import Generator

import pdd
from pdd import Array, NotApplicable
from pdd_blocks import Masked, herm
from pdd_precoding.methods.default.job import Job
from pdd_precoding.methods.default.scheduling import chosen_streams
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.power import NO_POWER
from pdd_precoding.model.system import System, by_user, side_by_side
from pdd_precoding.networks.kinds import Dynamic
from pdd_precoding.rates.modes import receive_directions
from pdd_precoding.search.candidate import Candidate, scored
from pdd_precoding.search.surrogate import sketch

# Values of uneven moduli can suit a weaker beam better than the strongest, so only one start in
# this many follows the strongest.
_UNBLURRED = 4
_UNASSIGNED = 0.4  # the amplitude with which a stream counts that has a chain elsewhere
_RIDGE = 1e-12  # for RF chains that depend on each other, or are not wired
_FAINTEST_USER = 1e-3  # of the strongest one's amplitude, below which a user counts as idle


def fresh_start(job: Job) -> Candidate:
    """Beams along a rough digital design: first from the strongest modes, then at random."""
    system, rng, sent = job.system, job.runs.rng, job.system.sent
    directions = receive_directions(
        system, rng if job.attempt and not system.chooses_streams else None
    )
    if system.chooses_streams:
        sent = chosen_streams(system, directions, rng, job.attempt)
    digital, combiners = sketch(job.search, directions * sent[:, None, :], job.plan.sketch_steps)
    precoders, u_rf, delays = digital.v_bb, system.rx_network.beams(combiners, rng), None
    if not (system.tx_entries.even and system.rx_entries.even) and job.attempt % _UNBLURRED:
        u_rf = system.rx_network.beams(_blurred(combiners, rng), rng)
        matched = side_by_side(herm(system.h) @ (u_rf @ np.linalg.pinv(u_rf) @ combiners))
        precoders = matched.reshape(precoders.shape) * system.columns
    if (lines := system.delay_lines) is None:
        wanted = precoders if system.aim.is_sum_rate else _evened(system, precoders)
        v_rf = analog = system.tx_network.beams(wanted * _preferences(system, wanted), rng)
    else:
        delays, phases = lines.matching(_matched(system, u_rf, sent), system.tx_mask)
        v_rf = system.tx_entries.beams(phases)
        analog = v_rf * lines.phase_factors(delays)
    gram = herm(analog) @ analog
    v_bb = np.linalg.solve(
        gram + _RIDGE * (abs(gram).max() or 1.0) * np.eye(system.tx_rf), herm(analog) @ precoders
    )
    return scored(job.search.cost, evolve(digital, v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, delays=delays))


def _blurred(beams: Array, rng: Generator) -> Array:
    return np.asarray(beams * (rng.normal(size=(*beams.shape[1:], 2)) @ [1, 1j]))


def _evened(system: System, precoders: Array) -> Array:
    """A near user needs little power, but a beam of its own all the same."""
    norms = np.sqrt(
        (abs(by_user(precoders, system.users)) ** 2)
        .reshape(-1, system.users, system.tx * system.streams)
        .sum((0, 2))
    )
    return np.asarray(
        precoders / np.maximum(norms, _FAINTEST_USER * norms.max() + 1e-290).repeat(system.streams)
    )


def _preferences(system: System, precoders: Array) -> Array | float:
    """Factors that give each stream an RF chain at some station, which none alone would see to."""
    if not system.stations.axis:
        return 1.0
    from scipy.optimize import linear_sum_assignment

    powers = (abs(precoders) ** 2).sum((0, 2))  # (station, stream)
    chains = np.broadcast_to(system.tx_mask, system.analog_shapes["v_rf"]).any(1).sum(1)
    owners = np.arange(len(powers)).repeat(chains)
    rows, streams = linear_sum_assignment(np.log(powers[owners] + NO_POWER), maximize=True)
    factors = np.full(powers.shape, _UNASSIGNED)
    factors[owners[rows], streams] = 1
    return factors[:, None]


def _matched(system: System, u_rf: Array, sent: Array) -> Array:
    """(subcarrier, tx, tx_rf): each chain's beam towards one of the analog receive beams."""
    used = np.argwhere(sent)
    spare = np.argwhere(
        np.arange(system.rx_rf) >= np.where(sent.any(1), sent.sum(1), np.inf)[:, None]
    )
    users, chains = np.resize(np.vstack([used, spare]), (system.tx_rf, 2)).T
    return np.asarray((herm(system.h) @ u_rf)[:, users, :, chains].transpose(1, 2, 0))


def warm_starts(job: Job) -> Iterator[Solution]:
    """For switches, the design with fixed subarrays; for a codebook, that of `omp`."""
    system = job.system
    ends = {"tx": system.tx_network, "rx": system.rx_network}

    def designed(method: str, system: System) -> Solution:
        solve: Callable[..., Solution] = pdd.lookup("method", method, "precoding")
        return solve(system, evolve(job.options_now(), callback=None))

    fixed: dict[str, Any] = {
        f"{side}_handler": Masked(
            np.eye(shape[1]).repeat(shape[0] // shape[1], 0), end.entries.handler
        )
        for side, end in ends.items()
        if isinstance(end, Dynamic) and not (shape := end.entries.shape)[0] % shape[1]
    }
    if fixed:
        yield designed("pdd", evolve(system, **fixed))
    if system.extras == {"a codebook"}:
        with suppress(NotApplicable):
            yield designed("omp", system)
