"""Streams for each user, automatic streams, and users of different sizes."""

import itertools

import numpy as np
import pytest
from attrs import evolve

from judge import assert_honest
from links import channel, water_filling_rate
from pdd_precoding import precode

H = channel(users=3, rx=2, tx=8)


@pytest.mark.parametrize("method", ["pdd", "digital"])
def test_a_user_without_streams_is_as_good_as_absent(method):
    asked = {"streams": [2, 0, 1], "power": 10.0, "method": method}
    design = precode(H, **asked)
    assert assert_honest(design, H, **asked)[1] == 0
    assert not design.u_bb[1].any()
    assert not design.u_bb[2, :, 1].any()
    if method == "pdd":  # Its random starts differ with the sizes, and so may its local optima.
        others = {name: getattr(design, name)[::2] for name in ("v_bb", "u_rf", "u_bb")}
        asked |= {"start": evolve(design, **others), "stages": ["polish"]}
    without = precode(H[::2], **asked | {"streams": "2,1"})
    assert design.sum_rate == pytest.approx(without.sum_rate, rel=1e-4)


def test_auto_finds_the_best_list_on_most_channels():
    # It tries three choices, and on about 1 channel in 20 the best is not among them.
    asked, shares = {"tx_rf": 2, "rx_rf": 2, "power": 10.0}, []
    lists = [one for one in itertools.product(range(3), repeat=4) if sum(one) == 2]
    for seed in range(7):
        h = channel(seed, users=4, rx=2, tx=8)
        rate = assert_honest(precode(h, "auto", **asked), h, streams="auto", **asked).sum()
        shares.append(rate / max(precode(h, one, **asked).sum_rate for one in lists))
    assert np.median(shares) > 1 - 1e-4
    assert np.mean(shares) > 0.98


def test_auto_serves_a_weak_user_who_has_a_floor():
    h = H * np.reshape([1, 1, 0.2], (3, 1, 1))
    asked = {"streams": "auto", "tx_rf": 2, "power": 10.0}
    assert precode(h, **asked).user_rates[2] == 0
    design = precode(h, min_rate=[0, 0, 0.5], **asked)
    assert assert_honest(design, h, min_rate=[0, 0, 0.5], **asked)[2] > 0.5 - 1e-6


@pytest.mark.parametrize("method", ["pdd", "digital"])
def test_auto_takes_more_users_than_antennas(method):
    h = channel(users=6, rx=1, tx=4)
    asked = {"streams": "auto", "tx_rf": 2, "method": method}
    best_alone = np.log2(1 + (abs(h) ** 2).sum((1, 2)).max())
    assert assert_honest(precode(h, **asked), h, **asked).sum() > 0.95 * best_alone


@pytest.mark.parametrize("how", [{"method": "digital"}, {"tx_rf": 6}], ids=str)
def test_users_of_different_sizes_on_separate_antennas_are_water_filled(how):
    h = [H[0, :1] * (np.arange(8) < 4), H[1] * (np.arange(8) >= 4)]
    gains = np.concatenate([np.linalg.svd(one, compute_uv=False) ** 2 for one in h])
    asked = {"streams": [1, 2], "power": 10.0, **how}
    rate = assert_honest(precode(h, **asked), h, **asked).sum()
    assert rate == pytest.approx(water_filling_rate(gains, 10), rel=1e-5)
