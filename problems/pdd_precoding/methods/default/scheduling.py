"""Which streams to send, when there are more than RF chains."""

import numpy as np
from numpy.random import Generator

from pdd import Array
from pdd_blocks import herm
from pdd_precoding.model.system import System, side_by_side

_MOST_SUBCARRIERS = 8
_SWAPS = 20


def chosen_streams(system: System, modes: Array, rng: Generator | None) -> Array:
    """(user, streams): as many of the `modes` as there are chains, greedily and then by swaps.

    A user whom the aim needs gets the strongest one. With `rng`, the weights are shaken.
    """
    some = slice(None, None, -(-system.subcarriers // _MOST_SUBCARRIERS))
    beams = side_by_side(herm(system.h[some]) @ modes[some]) / np.sqrt(system.tx_rf)
    gram, weights = herm(beams) @ beams, system.weights.repeat(system.streams)
    if rng is not None:
        weights = weights * rng.lognormal(0, 0.08, weights.size)

    def best_with(chosen: list[int]) -> tuple[float, list[int]]:
        """The best choice with one more, by the weighted rate at equal powers."""
        trials = np.array([[*chosen, n] for n in np.flatnonzero(system.sent) if n not in chosen])
        heard = gram[:, trials[:, :, None], trials[:, None, :]] + np.eye(len(chosen) + 1)
        errors = np.linalg.inv(heard).diagonal(0, -2, -1).real.clip(1e-300)
        rates = -(np.log(errors).sum(0) * weights[trials]).sum(1)
        return rates.max(), trials[rates.argmax()].tolist()

    needed = np.flatnonzero(system.aim.needs(system.weights) & system.sent[:, 0])
    rate, chosen = 0.0, (needed * system.streams).tolist()
    while len(chosen) < system.tx_rf:
        rate, chosen = best_with(chosen)
    for _ in range(_SWAPS):
        swaps = [best_with(chosen[:n] + chosen[n + 1 :]) for n in range(len(needed), len(chosen))]
        if not swaps or max(swaps)[0] <= rate * (1 + 1e-9):
            break
        rate, chosen = max(swaps)
    return np.isin(np.arange(weights.size), chosen).reshape(system.sent.shape)
