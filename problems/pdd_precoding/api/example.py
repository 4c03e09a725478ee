"""The seeded problem that `pdd run precoding` and `pdd check precoding` use."""

from typing import Any

from pdd import Problem
from pdd.inputs import whole_number
from pdd_blocks.inputs import Bits, resolution
from pdd_precoding.channels.models import geometric_channel
from pdd_precoding.model import settings as checks
from pdd_precoding.model.budget import link_budget
from pdd_precoding.model.building import system_for
from pdd_precoding.wmmse.problem import published
from pdd_precoding.wmmse.state import State


def example(
    seed: int = 0,
    *,
    users: int = 4,
    rx: int = 16,
    tx: int = 64,
    streams: int = 2,
    snr_db: float = 0.0,
    bits: Bits = None,
    handler: Any = None,
) -> Problem[State]:
    """Hybrid precoding on a geometric channel, with the paper's six blocks and schedule.

    `handler` is that of both ends, as for `precode`.
    """
    h = geometric_channel(users=users, rx=rx, tx=tx, seed=seed)
    power, noise = link_budget(snr_db, None, None, users)
    bits = resolution("bits", bits)
    settings = checks.Settings(
        streams=whole_number("streams", streams, 1),
        tx=checks.End(rf=users * streams, bits=bits),
        rx=checks.End(rf=streams, bits=bits),
        power=power,
        noise=noise,
        weights=checks.user_weights(None, users),
    )
    return published(system_for(h[None, None], settings, handler, handler))
