"""Two goals as a plugin would write them."""

from collections.abc import Callable, Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np

from pdd import InputError
from pdd.inputs import positive_number
from pdd_precoding.goals.link import Link


def energy_efficiency(circuit: float = 1.0, efficiency: float = 0.3) -> Callable[[Link], Any]:
    """The sum rate for each watt drawn: by amplifiers of this efficiency, and by the `circuit`."""
    circuit = positive_number("circuit", circuit)
    efficiency = positive_number("efficiency", efficiency)
    if efficiency > 1:
        raise InputError(f"efficiency={efficiency:g}: must be at most 1, as in 0.3 for 30%")
    return lambda link: anp.sum(link.rates) / (link.power / efficiency + circuit)


def sensing(
    angles: float | Sequence[float] = 0.0, width: float = 10.0, weight: float = 10.0
) -> Callable[[Link], Any]:
    """The sum rate, less `weight` times the relative squared error of the transmit covariance.

    The wanted one fills sectors of this `width` around the `angles` of a half-wavelength line, in
    degrees. Both covariances count as having unit power.
    """
    offsets = positive_number("width", width) * np.linspace(-0.5, 0.5, 11)
    sines = np.sin(np.radians(np.add.outer(np.ravel(angles).astype(float), offsets))).ravel()
    weight = positive_number("weight", weight)

    def goal(link: Link) -> Any:
        x = anp.reshape(link.x, (-1, *link.x.shape[-2:])) / anp.sqrt(link.power)
        beams = np.exp(1j * np.pi * np.outer(sines, np.arange(x.shape[1])))
        beams /= np.linalg.norm(beams)
        # |X X^H - B^T B*|^2 from small products, so that no matrix has antennas squared.
        wanted = np.sum(abs(beams @ beams.conj().T) ** 2)
        own, shared = (anp.sum(abs(a @ x) ** 2) / len(x) for a in (x.conj().mT, beams.conj()))
        return anp.sum(link.rates) - weight * (own - 2 * shared + wanted) / wanted

    return goal
