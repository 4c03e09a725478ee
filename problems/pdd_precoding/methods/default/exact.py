"""With RF chains enough, the hybrid design that equals a fully digital one."""

import numpy as np
from attrs import evolve

from pdd import Array, ComplexArray
from pdd_blocks import Continuous
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System
from pdd_precoding.networks.beams import all_tones
from pdd_precoding.rates.exact import mmse_combiners


def matches_digital(system: System) -> bool:
    """Whether free phases at both ends can make any digital design exactly."""
    columns = system.subcarriers * system.streams
    samples = 1 if system.samples is None else system.rx
    return (
        type(system.tx_handler) is type(system.rx_handler) is Continuous
        and system.tx_rf >= min(2 * system.subcarriers * system.sent.sum(), system.tx)
        and system.rx_rf >= min(2 * columns * samples, system.rx)
    )


def exactly(system: System, digital: Solution) -> Solution:
    """The hybrid design with this digital one's precoders, as they are sent, and combiners."""
    x = digital.v_bb
    v_rf = _spanning(all_tones(x[..., system.sent.ravel()]), system.tx_rf)
    u_rf = _spanning(all_tones(mmse_combiners(system, x)), system.rx_rf)
    return evolve(digital, v_rf=v_rf, v_bb=np.linalg.pinv(v_rf, rtol=1e-10) @ x, u_rf=u_rf)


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
