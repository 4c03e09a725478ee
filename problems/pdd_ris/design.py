"""From the caller's channels to a surface and a precoder in the caller's units."""

import math

from attrs import field, frozen
from numpy.typing import ArrayLike

from pdd import ComplexArray, History, RealArray, Set, Status, best_of
from pdd_blocks.inputs import Bits
from pdd_ris import rate
from pdd_ris.problem import formulate


@frozen(eq=False)
class Configuration:
    """The surface's phases, the precoder, and the rates that they deliver.

    Attributes:
        phases: (element,) reflection coefficients, each exactly an allowed value.
        precoder: (tx, user). It spends the whole power, unless nobody can be reached.
        user_rates: in bit/s/Hz.
    """

    phases: ComplexArray = field(repr=False)
    precoder: ComplexArray = field(repr=False)
    user_rates: RealArray
    status: Status
    history: History = field(repr=False)

    @property
    def sum_rate(self) -> float:
        """The sum of the users' rates, without their weights."""
        return float(self.user_rates.sum())


def configure(
    to_surface: ArrayLike,
    from_surface: ArrayLike,
    direct: ArrayLike | None = None,
    *,
    power: float = 1.0,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    bits: Bits = None,
    handler: Set | str | None = None,
    starts: int = 4,
    seed: int = 0,
) -> Configuration:
    """The phases and the precoder that maximise the weighted sum rate of single-antenna users.

    The users' channels are the rows of `direct + from_surface @ diag(phases) @ to_surface`.

    Args:
        to_surface: (element, tx) channel from the transmitter to the surface.
        from_surface: (user, element) channel from the surface to the users.
        direct: (user, tx), or None when that path is blocked.
        power: the transmitter's total, in the units of `noise`.
        noise, weights: the noise power, and a factor on the rate: one value, or one for each user.
        bits: None for continuous phases, or b for the 2^b-th roots of unity.
        handler: a registered handler's name, or any set of (element, 1) matrices.
        starts: random starts, of which the best is kept.
        seed: draws the starts.

    Returns:
        A `Configuration`, with the `phases`, the `precoder` and the rates that they deliver.

    Example:
        For one user, the best phases add all four paths up: the SNR is 16.

        >>> import numpy as np
        >>> from pdd_ris import configure
        >>> design = configure(np.ones((4, 1)), [[1, 1j, -1, -1j]], starts=1)
        >>> round(2**design.sum_rate - 1, 3)
        16.0
    """
    problem = formulate(
        to_surface,
        from_surface,
        direct,
        power=power,
        noise=noise,
        weights=weights,
        bits=bits,
        handler=handler,
    )
    result, system = best_of(problem, starts, seed=seed), problem.data
    h = system.reach * system.channels(result.state.phases)
    precoder = rate.precoder(h, result.state.shares)
    return Configuration(
        result.state.phases[:, 0],
        precoder * math.sqrt(power),
        rate.downlink_rates(h, precoder),
        result.status,
        result.history,
    )
