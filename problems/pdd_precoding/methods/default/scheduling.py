"""Which streams to send, when there are more than RF chains."""

import numpy as np
from numpy.random import Generator

from pdd import Array
from pdd_blocks import herm
from pdd_precoding.model.system import System, side_by_side

_MOST_SUBCARRIERS = 8
_SWAPS = 20
_RUNNERS_UP = 2  # Normal effort has as many further starts for the choice.


def chosen_streams(system: System, modes: Array, rng: Generator, attempt: int) -> Array:
    """(user, streams): as many of the `modes` as there are chains, greedily and then by swaps.

    A user whom the aim needs gets the strongest one. The choice is judged without the analog
    networks, so the next attempts take its runners-up, and those after them shake the weights.
    """
    some = slice(None, None, -(-system.subcarriers // _MOST_SUBCARRIERS))
    beams = side_by_side(herm(system.h[some]) @ modes[some]) / np.sqrt(system.tx_rf)
    gram, weights = herm(beams) @ beams, system.weights.repeat(system.streams)
    if attempt > _RUNNERS_UP:
        weights = weights * rng.lognormal(0, 0.08, weights.size)

    def with_one_more(chosen: list[int]) -> list[tuple[float, list[int]]]:
        """Each choice with one more, and its weighted rate at equal powers."""
        trials = np.array([[*chosen, n] for n in np.flatnonzero(system.sent) if n not in chosen])
        heard = gram[:, trials[:, :, None], trials[:, None, :]] + np.eye(len(chosen) + 1)
        errors = np.linalg.inv(heard).diagonal(0, -2, -1).real.clip(1e-300)
        rates = -(np.log(errors).sum(0) * weights[trials]).sum(1)
        return list(zip(rates.tolist(), trials.tolist(), strict=True))

    def swaps(chosen: list[int]) -> list[tuple[float, list[int]]]:
        """The choices that differ in one stream, the best first."""
        rests = (chosen[:n] + chosen[n + 1 :] for n in range(len(needed), len(chosen)))
        found = (one for rest in rests for one in with_one_more(rest) if one[1][-1] not in chosen)
        return sorted(found, key=lambda one: -one[0])

    needed = np.flatnonzero(system.aim.needs(system.weights) & system.sent[:, 0])
    rate, chosen = 0.0, (needed * system.streams).tolist()
    while len(chosen) < system.tx_rf:
        rate, chosen = max(with_one_more(chosen), key=lambda one: one[0])
    for _ in range(_SWAPS):
        others = swaps(chosen)
        if not others or others[0][0] <= rate * (1 + 1e-9):
            break
        rate, chosen = others[0]
    if 0 < attempt <= min(_RUNNERS_UP, len(others)):
        chosen = others[attempt - 1][1]
    return np.isin(np.arange(weights.size), chosen).reshape(system.sent.shape)
