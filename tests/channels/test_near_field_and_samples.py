"""Spherical waves, listed frequencies and samples around an estimate, against closed forms."""

import numpy as np
import pytest

import pdd
from pdd_precoding import clustered_channel, geometric_channel, near_field_channel

LIGHT = 299_792_458.0
each_model = pytest.mark.parametrize(
    "model", [geometric_channel, clustered_channel, near_field_channel]
)


@pytest.mark.parametrize(("rx", "tx"), [(3, 8), ("2x2", "3x4")])
def test_far_away_it_is_the_plane_wave_of_the_geometric_model(rx, tx):
    link = {"users": 3, "rx": rx, "tx": tx, "paths": 1, "seed": 2}
    far = near_field_channel(**link, subcarriers=1, nearest=1e9, farthest=1e9)[0]
    plane = geometric_channel(**link)
    assert far / far[:, :1, :1] == pytest.approx(plane / plane[:, :1, :1], abs=1e-8)


def test_far_scatterers_give_the_plane_waves_too():
    link = {"users": 1, "rx": 5, "tx": "2x4", "paths": 3, "seed": 2}
    far = near_field_channel(**link, subcarriers=1, nearest=1e9, farthest=1e9)[0, 0]
    plane = geometric_channel(**link)[0]
    for both in (np.hstack([far, plane]), np.vstack([far, plane])):
        assert np.linalg.matrix_rank(both, 1e-7) == np.linalg.matrix_rank(far, 1e-7) == 3


@pytest.mark.parametrize("direct_share", [0, 1])
@pytest.mark.parametrize("end", ["rx", "tx"])
def test_phases_follow_the_distance_to_each_antenna_at_each_frequency(end, direct_share):
    hertz, reach = np.array([27e9, 28e9, 32e9]), 0.4
    link = {"users": 1, "rx": 1, "tx": 1, end: 65, "paths": 2, "direct_share": direct_share}
    h = near_field_channel(**link, frequencies=hertz, nearest=reach, farthest=reach).reshape(3, 65)
    place = (np.arange(65) - 32) * LIGHT / (2 * 29e9)
    beside = reach - np.angle(h[0, 33] / h[0, 32]) * LIGHT / (2 * np.pi * hertz[0])
    sine = (reach**2 + place[33] ** 2 - beside**2) / (2 * reach * place[33])
    way = np.sqrt(reach**2 + place**2 - 2 * reach * place * sine)
    expected = np.exp(-2j * np.pi * np.outer(hertz, way - reach) / LIGHT)
    assert h / h[:, 32:33] == pytest.approx(expected, abs=1e-8)


def test_a_direct_path_carries_several_streams_only_nearby():
    def second_mode(metres):
        link = {"rx": 32, "tx": 32, "paths": 1, "subcarriers": 1}
        h = near_field_channel(**link, nearest=metres, farthest=metres)
        modes = np.linalg.svd(h, compute_uv=False)
        return (modes[..., 1] / modes[..., 0]).max()

    assert second_mode(0.2) > 0.9
    assert second_mode(1e4) < 1e-3


def test_entries_have_unit_power_and_the_direct_path_its_share():
    h = near_field_channel(users=20000, tx=2, subcarriers=1, direct_share=0.6)
    assert (abs(h) ** 2).mean() == pytest.approx(1, abs=0.02)
    assert (abs(h) ** 4).mean() == pytest.approx(2 - 0.6**2, abs=0.06)  # of a Rice variable


@pytest.mark.parametrize("model", [clustered_channel, near_field_channel])
def test_listed_frequencies_are_a_carrier_and_a_bandwidth(model):
    even = model(tx=8, subcarriers=3, carrier=30e9, bandwidth=3e9)
    assert np.allclose(model(tx=8, frequencies=[29e9, 30e9, 31e9]), even)
    assert np.allclose(model(tx=8, frequencies="31e9, 29e9"), even[[2, 0]])
    with pytest.raises(pdd.InputError, match="either frequencies, or"):
        model(frequencies=[29e9], carrier=29e9)


@each_model
def test_samples_lie_around_the_estimate_and_do_not_depend_on_their_number(model):
    link = {"users": 2, "rx": 2, "tx": 4, "seed": 3}
    errors, estimate = {"angle_error_deg": 1, "phase_error_deg": 5}, model(**link)
    assert np.array_equal(model(**link, **errors), estimate)
    assert np.array_equal(model(**link, samples=2), [estimate, estimate])
    many = model(**link, **errors, samples=5)
    assert np.array_equal(many[:2], model(**link, **errors, samples=2))
    assert all(0.01 < np.linalg.norm(h - estimate) / np.linalg.norm(estimate) < 0.3 for h in many)


@each_model
def test_phase_errors_shrink_the_mean_as_a_gaussian_does(model):
    link = {"users": 1, "rx": 1, "tx": 2} | (
        {} if model is geometric_channel else {"subcarriers": 1}
    )
    mean = model(**link, samples=1500, phase_error_deg=np.degrees(0.8)).mean(0)
    assert mean == pytest.approx(np.exp(-(0.8**2) / 2) * model(**link), abs=0.06)


def test_angle_errors_have_their_spread():
    link = {"users": 8, "rx": 1, "tx": 2, "paths": 1}
    h = geometric_channel(**link, samples=1500, angle_error_deg=0.5)[:, :, 0]
    angles = np.degrees(np.arcsin(np.angle(h[..., 0] / h[..., 1]) / np.pi))
    assert angles.std(0)[abs(angles.mean(0)) < 80] == pytest.approx(0.5, rel=0.08)


def test_draws_are_those_of_the_first_release():
    assert geometric_channel(seed=1)[3, 5, 7] == pytest.approx(
        -0.30108239050920244 + 1.0466587932552527j, abs=1e-12
    )
    wide = clustered_channel(seed=1, carrier=28e9)
    assert wide[2, 3, 5, 7] == pytest.approx(0.7323478206957492 - 0.5065689394022372j, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("frequencies", bad) for bad in ([], [1e9, -1], [[1e9]], "1 GHz", [np.nan], [1j])],
        ("nearest", 0),
        ("farthest", 2),
        ("direct_share", 1.5),
        ("carrier", 28),
        ("samples", -1),
        ("samples", 10**6),
        ("angle_error_deg", -1),
        ("phase_error_deg", "5"),
    ],
)
def test_bad_settings_are_refused_by_name(name, value):
    with pytest.raises(pdd.InputError, match=f"{name}="):
        near_field_channel(**{name: value})
