"""The last stage on a grid: single phase changes, kept only if the exact rate rises."""

import math

import numpy as np

from pdd import Array
from pdd_precoding.methods.default.candidate import Candidate
from pdd_precoding.model.single_changes import NEGLIGIBLE_GAIN, best_changes
from pdd_precoding.model.system import System


def with_helpful_changes(system: System, design: Candidate, share: float) -> Candidate | None:
    """A design with a higher rate, or None if no single change adds this share of the rate."""
    state = design.state
    gains, turns = best_changes(system, state.v_rf, state.v_bb, state.u_rf)
    if gains.max() * math.log(2) * system.subcarriers <= share * design.rate:
        return None
    helpful = np.argsort(-gains)[: np.count_nonzero(gains > NEGLIGIBLE_GAIN)]
    # Changes that help alone can hurt together, so halve their number while that is better.
    best = design
    while len(helpful):
        trial = _turned(system, design, helpful, turns)
        if trial.rate > best.rate:
            best = trial
        elif best is not design:
            break
        helpful = helpful[: len(helpful) // 2]
    return None if best is design else best


def _turned(system: System, design: Candidate, chosen: Array, turns: Array) -> Candidate:
    state = design.state
    entries = np.concatenate([state.v_rf, state.u_rf], axis=None)
    entries[chosen] *= turns[chosen]
    v_rf = system.tx_handler.project(entries[: state.v_rf.size].reshape(state.v_rf.shape))
    u_rf = system.rx_handler.project(entries[state.v_rf.size :].reshape(state.u_rf.shape))
    return Candidate.of(system, v_rf, state.v_bb, u_rf, design.c)
