"""Delay lines between the RF chains and the phase shifters."""

import numpy as np
import pytest

from judge import assert_honest
from pdd_precoding import precode

BAND = np.linspace(85e9, 115e9, 5)
# One path at 53 degrees to a half-wavelength line of 16, which a wave crosses in 60 ps.
H = np.exp(1j * np.pi * 0.8 * np.outer(BAND / 100e9, range(16)))[:, None, None]
LINK = {"axes": "subcarrier,user,rx,tx", "frequencies": BAND}


def rate(**asked):
    return assert_honest(precode(H, **LINK, **asked), H, **LINK, **asked).sum()


def test_a_line_for_each_antenna_undoes_all_squint():
    assert rate() < 0.9 * np.log2(17)
    assert rate(delays=16, max_delay=1e-10) == pytest.approx(np.log2(17), rel=1e-5)


@pytest.mark.parametrize("bits", [None, 3])
def test_longer_lines_help_and_stay_within_their_range(bits):
    short, enough = (rate(delays=4, max_delay=most, bits=bits) for most in (1e-11, 1e-10))
    assert rate(bits=bits) < short < enough


def test_four_lines_do_as_well_as_the_textbooks():
    seconds = 0.8 / 200e9 * (np.arange(16) // 4 * 4)
    phases = np.exp(-1j * np.pi * 0.8 * (np.arange(16) % 4))
    beams = phases * np.exp(-2j * np.pi * np.outer(BAND, seconds)) / 4
    textbook = np.log2(1 + abs((H[:, 0, 0] * beams).sum(1)) ** 2).mean()
    assert rate(delays=4, max_delay=1e-10) >= textbook - 1e-6


def test_subarrays_have_their_own_lines():
    asked = {"delays": 8, "max_delay": 1e-10, "tx_rf": 2, "connection": "subarray"}
    assert rate(**asked) == pytest.approx(np.log2(17), rel=1e-5)


def test_a_carrier_and_a_bandwidth_give_the_subcarriers_centres():
    design = precode(H, axes=LINK["axes"], delays=4, carrier=100e9, bandwidth=37.5e9)
    np.testing.assert_allclose(design.settings.frequencies, BAND)
    assert_honest(design, H, delays=4, max_delay=8e-11, **LINK)


def test_a_design_without_delays_starts_one_with_them():
    plain = precode(H, **LINK)
    assert rate(delays=4, max_delay=1e-10, start=plain) >= plain.sum_rate
