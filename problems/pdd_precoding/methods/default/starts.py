"""Analog matrices from a fully digital design: exactly if there are chains enough, or nearly."""

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd_blocks import Continuous, herm, least_squares
from pdd_precoding.methods.contract import Solution
from pdd_precoding.model.rate import mmse_combiners
from pdd_precoding.model.system import System, side_by_side

_POWER_STEPS = 2


def matches_digital(system: System) -> bool:
    """Whether free phases at both ends can make any digital design exactly."""
    columns = system.subcarriers * system.streams
    return (
        type(system.tx_handler) is type(system.rx_handler) is Continuous
        and system.tx_rf >= min(2 * system.users * columns, system.tx)
        and system.rx_rf >= min(2 * columns, system.rx)
    )


def exactly(system: System, digital: Solution) -> Solution:
    """The hybrid design with this digital one's precoders and combiners."""
    x = digital.v_bb
    v_rf = _spanning(_all_tones(x), system.tx_rf)
    u_rf = _spanning(_all_tones(mmse_combiners(system, x)), system.rx_rf)
    v_bb = least_squares(v_rf, x, compiled=False)
    return Solution(v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, status=digital.status, history=digital.history)


def _spanning(target: Array, chains: int) -> ComplexArray:
    """Unit-modulus columns whose range holds the target's.

    Any number of modulus at most 2 is a sum of two of modulus 1, so two chains make one column.
    """
    *stack, rows, columns = target.shape
    analog = np.exp(2j * np.pi * np.outer(np.arange(rows), np.arange(chains)) / rows)
    analog = np.tile(analog, (*stack, 1, 1))
    if chains < rows:
        peak = np.maximum(abs(target).max(-2, keepdims=True), 1e-290)
        spread = np.arccos(np.minimum(abs(target) / peak, 1))
        analog[..., :columns] = np.exp(1j * (np.angle(target) + spread))
        analog[..., columns : 2 * columns] = np.exp(1j * (np.angle(target) - spread))
    return analog


def _all_tones(each: Array) -> Array:
    """(subcarrier, ..., rows, columns) with the subcarriers' columns side by side."""
    return side_by_side(np.moveaxis(each, 0, -3))


def phases_near(each: Array, mask: Array, rng: Generator) -> ComplexArray:
    """Phases whose range nearly holds digital matrices (subcarrier, ..., rows, columns).

    Each column in turn follows what the earlier ones leave, so chains that no stream needs
    serve the other streams.
    """
    left = _all_tones(each)
    left = left / max(abs(left).max(), 1e-290)
    # The noise gives a chain with nothing left to follow a direction of its own.
    noise = 1e-9 * rng.normal(size=(*left.shape[:-1], 2 * mask.shape[1])).view(complex)
    analog, basis = np.zeros(noise.shape, complex), np.zeros(noise.shape, complex)
    for j, wired in enumerate(mask.T[:, :, None]):
        strongest = (wired.T @ abs(left) ** 2).argmax(-1)[..., None]
        column = np.take_along_axis(left, strongest, -1)
        for _ in range(_POWER_STEPS):
            column = left @ herm(herm(wired * np.sign(column)) @ left)
        analog[..., j : j + 1] = column = wired * np.sign(column + noise[..., j : j + 1])
        column = column - basis @ (herm(basis) @ column)
        length = np.sqrt((herm(column) @ column).real)
        basis[..., j : j + 1] = column = column / np.maximum(length, 1e-6)
        left = left - column @ (herm(column) @ left)
    return analog
