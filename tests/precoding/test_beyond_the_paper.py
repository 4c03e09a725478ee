"""Wideband links, subarrays and weights."""

import numpy as np
import pytest

from links import assert_sound, channel, water_filling_rate, wide_channel
from pdd_precoding import precode

WIDE = "subcarrier,user,rx,tx"
every = pytest.mark.parametrize("method", ["digital", "map", "pdd", "pdd-paper"])


@every
@pytest.mark.parametrize("bits", [None, 2])
def test_a_flat_channel_gives_the_narrowband_rate(method, bits):
    h = channel()
    flat = precode(np.stack([h] * 4), 2, axes=WIDE, method=method, bits=bits)
    assert flat.v_bb.shape[:2] == flat.u_bb.shape[:2] == (4, 3)
    assert flat.sum_rate == pytest.approx(
        precode(h, 2, method=method, bits=bits).sum_rate, rel=1e-4
    )


@pytest.mark.parametrize("snr_db", [-15, 10])
def test_one_user_digital_water_fills_modes_and_subcarriers(snr_db):
    h = wide_channel(users=1, subcarriers=4) * np.array([1, 0.05, 0, 2])[:, None, None, None]
    gains = np.linalg.svd(h[[0, 1, 3], 0], compute_uv=False)[:, :2] ** 2
    design = precode(h, 2, axes=WIDE, snr_db=snr_db, method="digital")
    assert design.sum_rate == pytest.approx(water_filling_rate(gains, 4 * 10 ** (snr_db / 10)) / 4)


@every
def test_a_users_rate_rises_with_its_weight(method):
    h = channel()
    designs = [precode(h, weights=[1, weight, 1], method=method) for weight in (0, 0.5, 1, 4)]
    own = [design.user_rates[1] for design in designs]
    assert own[0] < 1e-6 < own[1] < own[2] < own[3]
    assert designs[3].weighted_rate == pytest.approx(designs[3].user_rates @ [1, 4, 1])


@pytest.mark.parametrize("method", ["map", "pdd", "pdd-paper"])
@pytest.mark.parametrize("bits", [None, 1])
def test_masked_entries_are_exactly_zero(method, bits):
    h, mask = wide_channel(), np.array([[1, 0], [1, 1], [0, 1], [0, 0]])
    design = precode(
        h, 2, axes=WIDE, connection="subarray", rx_connection=mask, bits=bits, method=method
    )
    assert_sound(design, h, bits)
    assert np.array_equal(design.v_rf != 0, np.repeat(np.eye(6), 2, axis=0))
    assert ((design.u_rf != 0) == mask).all()


@pytest.mark.parametrize("weights", [None, [2, 1, 0]])
@pytest.mark.parametrize("bits", [None, 3, 1])
@pytest.mark.parametrize("connection", ["full", "subarray"])
@pytest.mark.parametrize("subcarriers", [1, 4])
def test_pdd_beats_map_in_every_combination(subcarriers, connection, bits, weights):
    h = wide_channel(5, subcarriers, rx=8, tx=24)
    how = {"axes": WIDE, "connection": connection, "bits": bits, "weights": weights}
    ours, theirs = (precode(h, 2, method=method, **how) for method in ("pdd", "map"))
    assert_sound(ours, h, bits)
    assert ours.weighted_rate > theirs.weighted_rate
