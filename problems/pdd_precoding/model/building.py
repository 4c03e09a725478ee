"""From checked settings and channels to the system that a method designs for."""

from typing import Any

import numpy as np

from pdd import Array, InputError, NotApplicable
from pdd_precoding.goals.reading import objective_of
from pdd_precoding.model.settings import (
    FULLY_DIGITAL,
    Settings,
    delay_lines,
    handler_for,
    unit_channels,
    wiring_mask,
)
from pdd_precoding.model.stations import Stations, require_chains
from pdd_precoding.model.system import System


def system_for(
    h: Array,
    settings: Settings,
    tx_handler: Any = None,
    rx_handler: Any = None,
    *,
    goal: Any = "sum-rate",
    below_zero: Any = None,
    wideband: bool = True,
) -> System:
    """The system of finite (sample, subcarrier, user, rx, all stations' antennas) channels."""
    (_, tones, users, rx, antennas), stations = h.shape, Stations.of(settings.stations)
    tx = antennas // stations.limits.size
    counts = stream_counts(settings, users, rx, tx)
    weights = np.array(settings.weights) / max(settings.weights)
    samples = unit_channels(h.reshape(-1, *h.shape[2:]), settings.power, settings.noise)
    samples = samples.reshape(h.shape)
    system = System(
        h=samples[0] if len(h) == 1 else _typical(samples),
        samples=None if len(h) == 1 else samples,
        streams=settings.streams,
        user_streams=counts,
        tx_rf=settings.tx.rf,
        rx_rf=settings.rx.rf,
        tx_handler=handler_for(settings.tx, tx, "tx", tx_handler, settings.stations),
        rx_handler=handler_for(settings.rx, rx, "rx", rx_handler),
        weights=weights / weights.mean(),
        aim=objective_of(
            settings, goal, below_zero, (tones, antennas, users * settings.streams), wideband
        ),
        delay_lines=delay_lines(settings, wiring_mask(settings.tx, tx, "tx"))
        if settings.delays
        else None,
        stations=stations,
    )
    if system.delay_lines and stations.axis:
        raise NotApplicable("delays cannot be combined with several stations")
    if system.delay_lines and not system.tx_network.entrywise:
        raise NotApplicable(
            "delays cannot be combined with dynamic connections or a codebook at the transmitter"
        )
    if (
        system.aim.floors is not None
        and (mute := (system.aim.floors > 0) & ~system.sent[:, 0]).any()
    ):
        raise InputError(
            f"min_rate: user {mute.argmax()} has no streams or no station, so its floor must be 0"
        )
    needed = system.chooses_streams and (system.aim.needs(system.weights) & system.sent[:, 0]).sum()
    if needed > system.tx_rf * stations.limits.size:
        raise InputError(
            f"tx_rf={system.tx_rf}: the goal and min_rate need {needed} users served, each "
            "by an RF chain; give some of them a weight or a floor of zero"
        )
    return system


def _typical(samples: Array) -> Array:
    """The mean, once each user's common phase, which no rate depends on, is the strongest's."""
    parts = samples.reshape(*samples.shape[:3], -1).view(float)
    strongest = np.einsum("nski,nski->nsk", parts, parts).argmax(0)
    reference = samples[strongest, *np.indices(strongest.shape)]
    phases = np.sign(np.einsum("skrt,nskrt->nsk", reference.conj(), samples)).conj()
    return np.asarray(
        np.einsum("nsk,nskrt->skrt", np.where(phases == 0, 1, phases), samples, order="C")
        / len(samples)
    )


def stream_counts(settings: Settings, users: int, rx: int, tx: int) -> tuple[int, ...]:
    """Each user's streams, or under "auto" the most. Those that cannot be carried are refused."""
    streams, tx_rf, rx_rf = settings.streams, settings.tx.rf, settings.rx.rf
    antennas, auto = np.array(settings.rx.antennas or [rx] * users), settings.user_streams == "auto"
    counts = (
        np.minimum(min(streams, rx), antennas)
        if auto
        else np.array(settings.user_streams or [streams] * users)
    )
    if settings.stations:
        counts = counts * np.any(settings.stations.serving, 0)
    several = settings.stations and len(settings.stations.power) > 1
    digital = settings.method in FULLY_DIGITAL
    if settings.stations and several and not digital:
        require_chains(settings.stations, counts)
    chooses = several or auto or (digital and counts.sum() > tx)
    total = 1 if chooses else int(counts.sum())
    advice = f"; streams='auto' with tx_rf={min(tx_rf, tx)} chooses whom to serve"
    if (over := counts > antennas).any():
        raise InputError(
            f"streams={counts[over][0]}: must be at most the {antennas[over][0]} antennas of a user"
        )
    if total > tx:
        raise InputError(
            f"streams={streams}: {users} users need {total} transmit antennas, "
            f"and there are {tx}{advice}"
        )
    if not total <= tx_rf <= tx:
        raise InputError(
            f"tx_rf={tx_rf}: must be from {total} (users x streams) to {tx} (antennas)"
            f"{advice * (tx_rf < total)}"
        )
    if not streams <= rx_rf <= rx:
        raise InputError(f"rx_rf={rx_rf}: must be from {streams} (streams) to {rx} (antennas)")
    return tuple(counts.tolist())
