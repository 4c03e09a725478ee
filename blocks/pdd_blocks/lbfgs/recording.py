"""The objective after each step of a descent, for the engine's record of progress."""

import math
import time

from pdd.engine.steps import Step
from pdd_blocks.lbfgs.iterate import Iterate
from pdd_blocks.lbfgs.lagrangian import Lagrangian


class Recorder:
    """Collects `steps`. Call it with each new iterate."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.steps: list[Step] = []
        self._lagrangian, duals = lagrangian, lagrangian.penalty.duals
        self._constrained = bool(duals)
        self._smoothed = bool(duals.keys() - lagrangian.functions.names)

    def __call__(self, here: Iterate) -> None:
        if not self._constrained:
            objective = here.value
        elif not self._smoothed:
            objective = self._lagrangian.local(here.x).at.objective
        elif (len(self.steps) + 1).bit_count() == 1:
            # With its kinks exact, the objective costs an evaluation: so only at 1, 2, 4, ...
            objective = self._lagrangian.functions.at(here.x).objective
        else:
            objective = math.nan
        self.steps.append((time.perf_counter(), objective))
