"""`rbd` and `hybrid-bd`: analog beams for gain, then block diagonalisation at baseband."""

import numpy as np

from pdd import Array
from pdd_blocks import Entries, herm, least_squares
from pdd_precoding.methods.baselines.baseband import (
    behind,
    block_diagonalisation,
    regularised_diagonalisation,
)
from pdd_precoding.methods.baselines.scope import require_classic
from pdd_precoding.model.contract import Options, Solution
from pdd_precoding.model.system import System, side_by_side
from pdd_precoding.rates.exact import orthonormal


def rbd(system: System, options: Options) -> Solution:
    """The phases of each user's strongest modes, then regularised block diagonalisation."""
    require_classic("rbd", system, options)
    h = system.h[0]
    left, _, right = np.linalg.svd(h, full_matrices=system.rx_rf > system.tx)
    u_rf = system.rx_entries.beams(left[..., : system.rx_rf])
    modes = herm(right[:, : system.tx_rf // system.users])
    v_rf = _analog_precoder(side_by_side(modes), system.tx_rf, system.tx_entries)
    v_bb = behind(v_rf, herm(orthonormal(u_rf)) @ h, regularised_diagonalisation, system.streams)
    return Solution(v_rf=v_rf, v_bb=v_bb[None], u_rf=u_rf)


def hybrid_bd(system: System, options: Options) -> Solution:
    """Ni and Dong: DFT combiners, equal-gain transmission, then exact block diagonalisation."""
    require_classic("hybrid-bd", system, options)
    h, antennas = system.h[0], np.arange(system.rx)
    match = abs(np.fft.fft(h, axis=1)).sum(-1)
    beams = np.argsort(-match, kind="stable")[:, None, : system.rx_rf]
    u_rf = system.rx_entries.beams(np.exp(2j * np.pi * antennas[:, None] * beams / system.rx))
    # The transmitter can null only as many beams as it has RF chains.
    nulled = u_rf[..., : system.tx_rf // system.users]
    wanted = side_by_side(herm(h) @ nulled / system.rx_entries.unit)
    v_rf = _analog_precoder(wanted, system.tx_rf, system.tx_entries)
    v_bb = behind(v_rf, herm(orthonormal(nulled)) @ h, block_diagonalisation, system.streams)
    return Solution(v_rf=v_rf, v_bb=v_bb[None], u_rf=u_rf)


def _analog_precoder(wanted: Array, chains: int, entries: Entries) -> Array:
    """Beams along the wanted ones. Spare RF chains follow what is still missing."""
    beams, used = np.zeros((len(wanted), chains), complex), wanted.shape[1]
    beams[:, :used] = wanted
    while used < chains:
        analog = entries.beams(beams)[:, :used]
        missing = np.linalg.svd(wanted - analog @ least_squares(analog, wanted), False)[0]
        missing = missing[:, : chains - used]
        beams[:, used : used + missing.shape[1]], used = missing, used + missing.shape[1]
    return entries.beams(beams)
