"""`rbd` and `hybrid-bd`: analog beams for gain, then block diagonalisation at baseband."""

import numpy as np

from pdd import Array, Set
from pdd_blocks import least_squares
from pdd_blocks.algebra import herm
from pdd_precoding.methods.baselines.baseband import (
    behind,
    block_diagonalisation,
    regularised_diagonalisation,
)
from pdd_precoding.methods.baselines.scope import require_classic
from pdd_precoding.methods.contract import Options, Solution
from pdd_precoding.model.rate import orthonormal
from pdd_precoding.model.system import System, side_by_side


def rbd(system: System, options: Options) -> Solution:
    """The phases of each user's strongest modes, then regularised block diagonalisation."""
    require_classic("rbd", system, options)
    h = system.h[0]
    left, _, right = np.linalg.svd(h, full_matrices=system.rx_rf > system.tx)
    u_rf = system.rx_handler.project(left[..., : system.rx_rf])
    modes = herm(right[:, : system.tx_rf // system.users])
    v_rf = _analog_precoder(side_by_side(modes), system.tx_rf, system.tx_handler)
    v_bb = behind(v_rf, herm(orthonormal(u_rf)) @ h, regularised_diagonalisation, system.streams)
    return Solution(v_rf=v_rf, v_bb=v_bb[None], u_rf=u_rf)


def hybrid_bd(system: System, options: Options) -> Solution:
    """Ni and Dong: DFT combiners, equal-gain transmission, then exact block diagonalisation."""
    require_classic("hybrid-bd", system, options)
    h, antennas = system.h[0], np.arange(system.rx)
    match = abs(np.fft.fft(h, axis=1)).sum(-1)
    beams = np.argsort(-match, kind="stable")[:, None, : system.rx_rf]
    u_rf = system.rx_handler.project(np.exp(2j * np.pi * antennas[:, None] * beams / system.rx))
    # The transmitter can null only as many beams as it has RF chains.
    nulled = u_rf[..., : system.tx_rf // system.users]
    v_rf = _analog_precoder(side_by_side(herm(h) @ nulled), system.tx_rf, system.tx_handler)
    v_bb = behind(v_rf, herm(orthonormal(nulled)) @ h, block_diagonalisation, system.streams)
    return Solution(v_rf=v_rf, v_bb=v_bb[None], u_rf=u_rf)


def _analog_precoder(wanted: Array, chains: int, handler: Set) -> Array:
    """The phases of the wanted beams. Spare RF chains take those of what is still missing."""
    analog = handler.project(wanted)
    while (spare := chains - analog.shape[1]) > 0:
        missing = np.linalg.svd(wanted - analog @ least_squares(analog, wanted), False)[0]
        analog = np.hstack([analog, handler.project(missing[:, :spare])])
    return analog
