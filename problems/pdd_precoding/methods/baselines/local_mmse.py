"""`local-mmse`: each station precodes from its own channels, with no analog network."""

import numpy as np

from pdd_blocks import herm
from pdd_precoding.methods.baselines.scope import require_classic
from pdd_precoding.model.contract import Options, Solution, takes
from pdd_precoding.model.power import NO_POWER
from pdd_precoding.model.system import EXTRAS, System, side_by_side
from pdd_precoding.rates import modes


@takes(*EXTRAS - {"goals or limits", "samples"})
def local_mmse(system: System, options: Options) -> Solution:
    """Equations (6.25) and (6.36) of Demir, Bjornson and Sanguinetti, for known channels.

    Each stream is one of their single-antenna users, and the subcarriers are their realisations.
    A station shares all its power in proportion to the square roots of its streams' gains.
    """
    require_classic("local-mmse", system, options, but=("wideband channels", "subarrays or masks"))
    directions = modes.receive_directions(system) * system.sent[:, None]
    beams = modes.local_mmse(system, directions)
    arriving = side_by_side(herm(system.h) @ directions).reshape(beams.shape) * system.columns
    gains, norms = ((abs(each) ** 2).sum(-2, keepdims=True).mean(0) for each in (arriving, beams))
    shares = np.sqrt(gains) / (np.sqrt(gains).sum(-1, keepdims=True) + NO_POWER)
    powers = system.stations.limits[..., None, None] * shares
    v_bb = beams * np.sqrt(powers / (norms + NO_POWER))
    return Solution(v_rf=None, v_bb=v_bb, u_rf=None)
