"""The model of stations and users in an area, against its formula and its statistics."""

import numpy as np
import pytest
from scipy import stats

from pdd import InputError
from pdd_precoding import network_channel
from pdd_precoding.channels.axes import with_stations


def test_without_shadowing_exponent_two_is_friis():
    network = network_channel(
        stations=[(0, 0), (30, 0)],
        users=[(30, 0), (0, 40)],
        height=0,
        carrier=2.99792458e9,  # A wavelength of 0.1 m.
        path_loss_exponent=2,
        shadowing_db=0,
    )
    metres = np.array([[30, 40], [1, 50]])  # Nearer than a metre counts as one.
    assert 10 ** (-network.loss_db / 10) == pytest.approx((0.1 / (4 * np.pi * metres)) ** 2)
    assert network.user_positions.tolist() == [[30, 0], [0, 40]]


def test_positions_shadowing_and_fading_have_their_distributions():
    network = network_channel(stations=60, users=100, rx=1, tx=2, side=500, shadowing_db=6)
    sites, spots = network.station_positions, network.user_positions
    assert (sites.shape, spots.shape) == ((60, 2), (100, 2))
    assert stats.kstest(np.vstack([sites, spots]).ravel(), "uniform", (0, 500)).pvalue > 0.01
    metres = np.sqrt(((sites[:, None] - spots) ** 2).sum(2) + 8.5**2)
    shadowing = network.loss_db - 61.39 - 28 * np.log10(metres)
    assert stats.kstest(shadowing.ravel(), "norm", (0, 6)).pvalue > 0.01
    assert abs(np.corrcoef(shadowing[1:].ravel(), shadowing[:-1].ravel())[0, 1]) < 0.05
    # A sum of Gaussian paths is Rayleigh fading at each antenna, around the link's own loss.
    fading = abs(network.h[:, :, 0, 1]) ** 2 * 10 ** (network.loss_db / 10)
    assert stats.kstest(fading.ravel(), "expon").pvalue > 0.01


def test_wideband_samples_keep_the_map_and_the_loss():
    link = {"stations": 20, "users": 30, "rx": 1, "tx": "2x2", "seed": 3}
    narrow = network_channel(**link)
    wide = network_channel(**link, subcarriers=2, bandwidth=10e6, samples=3, phase_error_deg=5)
    assert (narrow.axes, wide.axes) == ("station,user,rx,tx", f"sample,subcarrier,{narrow.axes}")
    assert with_stations(wide, wide.axes).shape == (1, 3, 2, 30, 1, 20, 4)
    assert np.array_equal(wide.user_positions, narrow.user_positions)
    assert np.array_equal(wide.loss_db, narrow.loss_db)
    assert not np.allclose(wide.h[0], wide.h[1], atol=0)
    low, high = wide.h[0] * 10 ** (wide.loss_db[..., None, None] / 20)
    correlation = 1 / (1 + 2j * np.pi * 5e6 * 30e-9)
    assert np.mean(high * low.conj()) == pytest.approx(correlation, abs=0.08)


def test_seeds():
    first, again, other = (np.asarray(network_channel(seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other, atol=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stations": 0}, "stations=0"),
        ({"users": 2.5}, "users=2.5"),
        ({"stations": [0, 100]}, r"stations has shape \(2,\).*\(station, 2\)"),
        ({"users": [(0, 0, 1.5)]}, r"rows of \(x, y\).*shape \(1, 3\)"),
        ({"users": [(0, 0), (1,)]}, "rows of different lengths"),
        ({"users": [(0, np.nan)]}, "must be finite"),
        ({"carrier": 28}, "must be in hertz"),
        ({"side": 0}, "side=0"),
        ({"shadowing_db": -1}, "shadowing_db=-1"),
        ({"subcarriers": 0}, "subcarriers=0"),
        ({"stations": 10**5, "users": 10**5}, "stations=100000, users=100000.*the limit"),
    ],
)
def test_refusals_name_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        network_channel(**settings)
