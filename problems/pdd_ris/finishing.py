"""The last step: drop the copy of the channels, and lower the exact rate with the toolbox."""

from functools import partial
from typing import Any

import numpy as np

from pdd import Array
from pdd_blocks import Point, Search
from pdd_ris import rate
from pdd_ris.blocks import State, sum_rate
from pdd_ris.system import System


def finish(system: System, state: State) -> State:
    """A state with x = channels(phases), whose rate is no lower than that of these phases."""
    # In multiples of the largest allowed value, a set and its multiples lead to the same steps.
    unit, sets = system.entries.unit, {"phases": system.entries.normalised}
    start = {"phases": state.phases / unit, "roots": np.sqrt(state.shares)}
    search: Search[Point] = Search(partial(_minus_rate, system), start, sets)
    phases, roots = search.solve().values.values()
    phases = system.entries.project(phases * unit)
    return State(phases, system.channels(phases), roots**2 / (roots @ roots))


def _minus_rate(system: System, phases: Array, roots: Array) -> tuple[float, Any]:
    """With the square roots of the shares, at any scale, for variables: these need no set."""
    unit = system.entries.unit
    x, shares = system.channels(phases * unit), roots**2 / (roots @ roots)

    def gradient(_: Array) -> dict[str, Array]:
        by_h, by_shares = rate.gradients(system.reach * x, shares, system.weights)
        by_phases = np.tensordot(system.cascade, unit * (system.reach * by_h).conj()).conj()
        by_roots = 2 * roots * (by_shares - by_shares @ shares) / (roots @ roots)
        return {"phases": -by_phases[:, None], "roots": -by_roots}

    return -sum_rate(system, x, shares), gradient
