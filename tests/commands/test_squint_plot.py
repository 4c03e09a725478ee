"""The beam plot across the band."""

import attrs
import numpy as np
import pytest

from pdd_precoding import precode

HERTZ, SINE = np.array([90e9, 100e9, 110e9]), np.sin(np.radians(40))
H = np.exp(-1j * np.pi * SINE * np.outer(HERTZ / 100e9, np.arange(32)))


def peaks(design):
    """The strongest direction on each subcarrier, and the gain there."""
    (panel,) = [axes for axes in design.plot().axes if "across the band" in axes.get_title()]
    (mesh,) = panel.collections
    gains, edges = mesh.get_array(), mesh.get_coordinates()[0, :, 0]
    return ((edges[:-1] + edges[1:]) / 2)[gains.argmax(1)].tolist(), gains.max(1).tolist()


def designed(**link):
    return precode(H, axes="subcarrier,tx", frequencies=HERTZ, effort="quick", **link)


def test_phase_shifters_squint():
    steered = attrs.evolve(designed(), v_rf=H[1, :, None].conj(), v_bb=np.ones((3, 1, 1, 1)))
    angles, gains = peaks(steered)
    assert angles == pytest.approx(np.degrees(np.arcsin(SINE * 100e9 / HERTZ)), abs=0.25)
    assert gains == pytest.approx([10 * np.log10(32)] * 3, abs=0.1)


@pytest.mark.parametrize("link", [{"delays": 16}, {"method": "digital"}])
def test_delay_lines_and_digital_beams_do_not(link):
    assert peaks(designed(**link))[0] == pytest.approx([40] * 3, abs=0.25)


def test_without_frequencies_there_is_no_such_panel():
    figure = precode(H, axes="subcarrier,tx", effort="quick").plot()
    assert not any("across the band" in axes.get_title() for axes in figure.axes)
