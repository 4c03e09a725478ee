"""The last stage on a grid: single phase changes, each kept only if the exact rate rises."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from pdd import Array, Status
from pdd_precoding.formulation.problem import at_full_power
from pdd_precoding.methods.stages import Stages
from pdd_precoding.model.rate import user_rates
from pdd_precoding.model.single_changes import NEGLIGIBLE_GAIN, best_changes
from pdd_precoding.model.system import System


@frozen(eq=False)
class Candidate:
    """A feasible design at full power, with its weighted rate."""

    v_rf: Array
    v_bb: Array
    u_rf: Array
    rate: float
    status: Status

    @classmethod
    def of(
        cls, system: System, v_rf: Array, v_bb: Array, u_rf: Array, status: Status
    ) -> "Candidate":
        v_bb = at_full_power(system, v_rf, v_bb)
        rate = float(user_rates(system, v_rf @ v_bb, u_rf) @ system.weights)
        return cls(v_rf, v_bb, u_rf, rate, status)


def better(first: Candidate, second: Candidate) -> Candidate:
    """The second, unless the first has the higher rate by more than rounding."""
    return first if first.rate > second.rate * (1 + 1e-12) else second


def settle(
    system: System,
    best: Candidate,
    refit: Callable[[Candidate], Candidate],
    rounds: int,
    stages: Stages,
) -> tuple[Candidate, bool]:
    """Make helpful changes and refit V_BB until none is left; also says whether that happened."""
    for _ in range(rounds):
        if stages.cut_short:
            break
        gains, turns = best_changes(system, best.v_rf, best.v_bb, best.u_rf)
        helpful = np.argsort(-gains)[: np.count_nonzero(gains > NEGLIGIBLE_GAIN)]
        if not len(helpful):
            return best, True
        # Changes that help alone can hurt together, so fewer and fewer are tried.
        trials = []
        while len(helpful) and (
            len(trials) < 2 or trials[-1].rate > trials[-2].rate or trials[-2].rate <= best.rate
        ):
            trials.append(_turned(system, best, helpful, turns))
            helpful = helpful[: len(helpful) // 2]
        trial = max(trials, key=lambda candidate: candidate.rate)
        if trial.rate <= best.rate:
            break
        best = better(trial, refit(trial))
    return best, False


def _turned(system: System, design: Candidate, chosen: Array, turns: Array) -> Candidate:
    entries = np.concatenate([design.v_rf, design.u_rf], axis=None)
    entries[chosen] *= turns[chosen]
    v_rf, u_rf = np.split(entries, [design.v_rf.size])
    v_rf = system.tx_handler.project(v_rf.reshape(design.v_rf.shape))
    u_rf = system.rx_handler.project(u_rf.reshape(design.u_rf.shape))
    return Candidate.of(system, v_rf, design.v_bb, u_rf, design.status)
