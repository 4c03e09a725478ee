"""The statistics of the channel models against closed forms. Users are independent samples."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0

import pdd
from pdd_precoding import clustered_channel, geometric_channel, near_field_channel
from pdd_precoding.channels.models import MODELS

each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def assert_mean(samples, expected):
    """Within four standard errors, which must be small enough to mean something."""
    error = samples.std(0) / np.sqrt(len(samples))
    assert error.max() < 0.04
    assert (abs(samples.mean(0) - expected) <= 4 * error + 1e-12).all()


def narrowband(model, **settings):
    if model is near_field_channel:
        return model(subcarriers=1, nearest=1e6, farthest=1e6, **settings)[0]
    wideband = model is clustered_channel
    return (
        model(subcarriers=1, clusters=3, rays=2, **settings)[0] if wideband else model(**settings)
    )


def test_only_the_wideband_model_has_four_axes():
    assert MODELS["geometric"](users=3, rx=(2, 2), tx="2x8").shape == (3, 4, 16)
    assert MODELS["clustered"](users=3, rx=5, tx="2x8", subcarriers=1).shape == (1, 3, 5, 16)


@each_model
def test_the_seed_fixes_the_draw(model):
    assert np.array_equal(model(seed=3), model(seed=np.random.default_rng(3)))
    assert not np.allclose(model(seed=3), model(seed=4))


@each_model
def test_every_spelling_of_an_array_gives_one_channel(model):
    for same in [((2, 4), [2, 4], "2x4", " 2 X 4 ", "2\u00d74"), (8, np.int64(8), "8", (1, 8))]:
        assert all(np.array_equal(model(tx=same[0]), model(tx=other)) for other in same)


@each_model
def test_a_line_has_clarkes_correlation(model):
    h = narrowband(model, users=8000, rx=4, tx=4)
    for line in (h[:, 0, :], h[:, :, 0]):
        assert_mean(line * line[:, :1].conj(), j0(np.pi * np.arange(4)))
    assert_mean(h[:, 0, 0] ** 2, 0)
    assert_mean(h[1:, 0, 0] * h[:-1, 0, 0].conj(), 0)


@each_model
def test_a_planar_array_is_numbered_row_by_row(model):
    h = narrowband(model, users=8000, rx=1, tx=(2, 3))[:, 0].reshape(-1, 2, 3)
    row, column = np.indices((2, 3))
    distance = np.hypot(row, column)
    expected = j0(np.pi * (distance + row) / 2) * j0(np.pi * (distance - row) / 2)
    assert_mean(h * h[:, :1, :1].conj(), expected)


def test_the_rank_is_the_number_of_distinct_directions():
    assert (np.linalg.matrix_rank(geometric_channel(paths=3, tx="8x8")) == 3).all()
    sharp = clustered_channel(clusters=2, rays=3, angular_spread_deg=0)
    assert (np.linalg.matrix_rank(sharp) == 2).all()
    assert (np.linalg.matrix_rank(clustered_channel(clusters=2, rays=3, seed=1)) == 6).all()


def test_frequency_correlation_is_that_of_an_exponential_delay_profile():
    h = clustered_channel(
        users=8000, rx=1, tx=1, subcarriers=8, rays=2, delay_spread=20e-9, bandwidth=40e6
    )[:, :, 0, 0].T
    assert_mean(abs(h) ** 2, 1)
    assert_mean(h * h[:, :1].conj(), 1 / (1 + 2j * np.pi * 5e6 * np.arange(8) * 20e-9))


def test_no_delay_spread_is_a_flat_channel():
    h = clustered_channel(delay_spread=0)
    assert np.allclose(h, h[0])


def test_angular_spread_sets_the_correlation_of_powers():
    rays, spread, gap = 4, np.radians(12), 3
    h = clustered_channel(
        users=60000, rx=1, tx=gap + 1, subcarriers=1, clusters=1, rays=rays, angular_spread_deg=12
    )[0, :, 0]

    def two_rays(apart):
        density = (1 + apart) * np.exp(-apart) / 2  # of |the difference of two Laplacians|
        return density * j0(2 * np.pi * gap * np.sin(apart * spread / np.sqrt(2) / 2))

    alike = 1 / rays + (1 - 1 / rays) * quad(two_rays, 0, 40, limit=200)[0]
    assert_mean((abs(h[:, 0]) ** 2 - abs(h[:, gap]) ** 2) ** 2, 2 * (1 - alike))


def test_beam_squint_scales_the_phase_step_with_frequency():
    h = clustered_channel(
        users=1, rx=1, tx=2, subcarriers=3, clusters=1, rays=1, bandwidth=3e9, carrier=100e9
    )[:, 0, 0]
    steps = np.angle(h[:, 1] / h[:, 0])
    assert steps / steps[1] == pytest.approx([0.99, 1, 1.01])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("tx", bad) for bad in (0, 2.5, True, None, "8x", "8x0", "2x2x2", (2,), (2, 2, 2))],
        ("rx", (2, -1)),
        ("tx", 10**9),
        ("users", 0),
        ("subcarriers", 0),
        ("clusters", 1.5),
        ("rays", "3"),
        ("angular_spread_deg", -1),
        ("delay_spread", 30),
        ("delay_spread", np.nan),
        ("bandwidth", 0),
        ("carrier", 28),
        ("seed", -1),
    ],
)
def test_bad_settings_are_refused_by_name(name, value):
    with pytest.raises(pdd.InputError, match=f"{name}="):
        clustered_channel(**{name: value})
