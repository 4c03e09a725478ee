"""Codebooks and dynamic subarrays."""

import itertools

import numpy as np
import pytest

from draws import gaussian
from judge import assert_honest, dft
from links import channel, water_filling_rate
from pdd_precoding import precode


def capacity(h, v_rf, power):
    """Of one fully digital receiver behind this analog precoder."""
    gains = np.linalg.svd(h @ np.linalg.qr(v_rf)[0], compute_uv=False) ** 2
    return water_filling_rate(gains, power)


@pytest.mark.parametrize("seed", range(4))
def test_a_codebook_gives_the_best_of_all_choices(seed):
    rng = np.random.default_rng(seed)
    h, book = gaussian(rng, 1, 2, 8), gaussian(rng, 8, 10) if seed % 2 else dft(8)
    asked = {"streams": 2, "power": 5.0, "tx_handler": book if seed % 2 else "dft"}
    pairs = itertools.combinations(range(book.shape[1]), 2)
    best = max(capacity(h[0], book[:, pair], 5.0) for pair in pairs)
    assert assert_honest(precode(h, **asked), h, **asked).sum() == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_codebooks_at_both_ends_give_the_best_of_all_pairs(seed):
    h, asked = channel(seed, users=1, rx=4, tx=8), {"tx_handler": "dft", "rx_handler": "dft"}
    gains = abs(dft(4).conj().T @ h[0] @ dft(8)) ** 2 / 32
    rates = assert_honest(precode(h, power=10, **asked), h, power=10, **asked)
    assert rates[0] == pytest.approx(np.log2(1 + 10 * gains.max()), rel=1e-6)


def test_the_scale_of_a_codebook_does_not_matter():
    h, book = channel(users=2, rx=2, tx=8), gaussian(np.random.default_rng(0), 8, 10)
    plain, tiny = (precode(h, tx_handler=scale * book) for scale in (1, 1e-8))
    assert_honest(tiny, h, tx_handler=1e-8 * book)
    assert tiny.sum_rate == pytest.approx(plain.sum_rate, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_dynamic_subarrays_come_close_to_the_best_of_all_switches_and_signs(seed):
    h = gaussian(np.random.default_rng(seed), 1, 2, 5)
    asked = {"streams": 2, "power": 10.0, "connection": "dynamic", "tx_bits": 1}
    rows = itertools.product([[1, 0], [-1, 0], [0, 1], [0, -1]], repeat=4)
    networks = (np.array([[1, 0], *rest]) for rest in rows)
    best = max(capacity(h[0], v_rf, 10.0) for v_rf in networks if v_rf[:, 1].any())
    assert 0.98 * best < assert_honest(precode(h, **asked), h, **asked).sum() < best * (1 + 1e-6)


@pytest.mark.parametrize("asked", [{"goal": "max-min"}, {"antenna_power": 1.0}], ids=str)
def test_dynamic_subarrays_keep_to_goals_and_limits(asked):
    h, asked = channel(1, users=2, rx=2, tx=8), {"power": 10.0, "connection": "dynamic", **asked}
    assert assert_honest(precode(h, **asked), h, **asked).min() > 1


def test_dynamic_subarrays_find_each_users_own_antennas():
    own = np.array([[1, 0, 0, 1, 1, 0, 1], [0, 1, 1, 0, 0, 1, 0]], bool)
    h = (own * np.sign(gaussian(np.random.default_rng(0), 2, 7)))[:, None]
    design = precode(h, power=10, connection="dynamic")
    assert design.sum_rate == pytest.approx(water_filling_rate(own.sum(1), 10), rel=1e-5)
