"""From the caller's channels to beams in the caller's units."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from pdd import ComplexArray, History, RealArray, Status, best_of
from pdd_multicast.problem import formulate


@frozen(eq=False)
class Beamforming:
    """Beams that spend the whole power, and what they deliver.

    Attributes:
        beams: (tx, group). User k receives h[k] @ beams[:, g] times the symbol of group g.
        sinr: each user's, as a power ratio.
        group_rates: the rate of each group's weakest user, in bit/s/Hz.
    """

    beams: ComplexArray = field(repr=False)
    sinr: RealArray
    group_rates: RealArray
    status: Status
    history: History = field(repr=False)

    @property
    def min_sinr(self) -> float:
        """The weakest user's SINR."""
        return float(self.sinr.min())


def beamform(
    h: ArrayLike,
    groups: Sequence[int] | ArrayLike,
    *,
    power: float = 1.0,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    starts: int = 8,
    seed: int = 0,
) -> Beamforming:
    """One beam a group that maximises the smallest SINR / weight within a total power.

    Args:
        h: (user, tx) channels of single-antenna users.
        groups: each user's group, counted from 0. Groups may differ in size.
        power: the total of all beams, in the units of `noise`.
        noise, weights: the noise power, and the SINR's divisor: one value, or one for each user.
        starts: random starts, of which the best is kept.
        seed: draws the starts.

    Returns:
        A `Beamforming`, with the (tx, group) `beams`, each user's `sinr` and the `group_rates`.

    Example:
        Two users with orthogonal channels want one message, so each gets half of the power:

        >>> from pdd_multicast import beamform
        >>> design = beamform([[1, 0], [0, 1]], groups=[0, 0], power=10, starts=1)
        >>> print(design.sinr.round(3))
        [5. 5.]
    """
    problem = formulate(h, groups, power=power, noise=noise, weights=weights)
    result, system = best_of(problem, starts, seed=seed), problem.data
    sinr = np.divide(*system.powers(result.state.beams))
    weakest = np.where(system.own.T, sinr, np.inf).min(1)
    beams = result.state.beams * math.sqrt(power)
    return Beamforming(beams, sinr, np.log1p(weakest) / math.log(2), result.status, result.history)
