"""Handlers whose values differ in modulus, against brute force."""

import itertools

import numpy as np
import pytest

import pdd
from draws import gaussian
from links import Nearest, channel, rates
from pdd_blocks import OneOf, Quadratic, coordinate_descent, majorize
from pdd_precoding import precode
from pdd_ris import configure

VALUES = {
    "switches": np.array([0, 1]),
    "signs": np.array([-1, 0, 1]),
    "lossy": np.array([1, 0.85j, 0.6 * np.exp(2.97j), 0.8 * np.exp(-1.4j)]),
}
METHODS = [
    name
    for name in pdd.available("method", "precoding")
    if name not in ("digital", "local-mmse", "mo-altmin")
]
each_list = pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
each_kind = pytest.mark.parametrize("kind", [OneOf, Nearest])


def every(values, *shape):
    return np.reshape(list(itertools.product(values, repeat=np.prod(shape))), (-1, *shape))


def cost(x, a, b, c):
    return (x.conj() * (a @ x @ c - 2 * b)).sum((-2, -1)).real


@each_list
@each_kind
@pytest.mark.parametrize("solver", [coordinate_descent, majorize])
@pytest.mark.parametrize("curvature", [0.1, 7, 0, -2])
def test_separate_entries_reach_their_best_values(values, kind, solver, curvature):
    rng, a = np.random.default_rng(0), curvature * np.eye(3)
    for _ in range(5):
        b, x = gaussian(rng, 3, 1) * (abs(curvature) or 1), rng.choice(values, (3, 1)) + 0j
        end = solver(x, Quadratic.of(a, b), kind(values))
        reached, least = (cost(one, a, b, np.eye(1)).min() for one in (end, every(values, 3, 1)))
        assert np.isin(end, values).all()
        # Under negative curvature, a bound that is flat promises only descent.
        promised = cost(x, a, b, np.eye(1)) if solver is majorize and curvature < 0 else least
        assert reached <= promised + 1e-12


@each_list
@each_kind
@pytest.mark.parametrize("shift", [0, -4])
def test_coupled_entries_descend_until_no_single_change_helps(values, kind, shift):
    rng, options = np.random.default_rng(1), every(values, 3, 2)
    for _ in range(5):
        f, g, b = gaussian(rng, 3, 2), gaussian(rng, 2, 2), 3 * gaussian(rng, 3, 2)
        a, c = f @ f.conj().T + shift * np.eye(3), g @ g.conj().T
        x, quadratic = rng.choice(values, (3, 2)) + 0j, Quadratic.of(a, b, c)
        assert cost(majorize(x, quadratic, kind(values)), a, b, c) <= cost(x, a, b, c) + 1e-9
        end = coordinate_descent(x, quadratic, kind(values), sweeps=10)
        near = options[(options != end).sum((1, 2)) <= 1]
        assert cost(end, a, b, c) <= min(cost(near, a, b, c).min(), cost(x, a, b, c)) + 1e-9


def designed(method, handler, seed=0):
    h = channel(users=1 if method == "sohrabi-yu" else 2, tx=8)
    return h, precode(
        h, method=method, tx_handler=handler, rx_handler=handler, effort="quick", seed=seed
    )


@each_list
@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_to_the_values_at_a_fair_rate(method, values):
    h, design = designed(method, values)
    assert np.isin(design.v_rf, values).all()
    assert np.isin(design.u_rf, values).all()
    assert np.linalg.norm(design.v_rf @ design.v_bb) == pytest.approx(1)
    assert design.user_rates == pytest.approx(rates(h, design.v_rf, design.v_bb, design.u_rf))
    fair = 0.45 * precode(h, method=method, bits=1, effort="quick").sum_rate
    # The published algorithm has one random start, which now and then ends far lower.
    retries = (designed(method, values, seed)[1] for seed in (1, 2) if method == "pdd-paper")
    assert design.sum_rate > fair or any(one.sum_rate > fair for one in retries)


@each_list
@each_kind
@pytest.mark.parametrize("method", METHODS)
def test_a_common_factor_leaves_the_rate_unchanged(method, values, kind):
    plain, *scaled = (designed(method, kind(k * values))[1].sum_rate for k in (1, 1e-3, 40 - 30j))
    assert scaled == pytest.approx([plain] * 2, rel=1e-6)


def directions(values, size):
    beams = every(values, size)
    beams = beams[beams.any(1)]
    return beams / np.linalg.norm(beams, axis=1, keepdims=True)


@each_list
def test_pdd_comes_close_to_exhaustive_search(values):
    shares = []
    for seed in range(5):
        h = channel(seed, users=1, rx=2, tx=5)
        gain = abs(directions(values, 2).conj() @ h[0] @ directions(values, 5).T).max()
        design = precode(h, tx_handler=values, rx_handler=values)
        shares.append(design.sum_rate / np.log2(1 + gain**2))
    assert 0.95 < min(shares) <= max(shares) < 1 + 1e-9
    assert np.mean(shares) > 0.99


RNG = np.random.default_rng(2)
TO, BACK = gaussian(RNG, 6, 2), gaussian(RNG, 1, 6)


@each_list
def test_a_surface_comes_close_to_exhaustive_search(values):
    best = np.log2(1 + (abs((every(values, 6) * BACK) @ TO) ** 2).sum(1).max())
    found = configure(TO, BACK, handler=OneOf(values))
    assert np.isin(found.phases, values).all()
    assert 0.97 * best < found.sum_rate < best + 1e-9


@each_list
@each_kind
def test_a_common_factor_leaves_a_surfaces_rate_unchanged(values, kind):
    # A surface's values are gains, so the channel has to make up for their factor.
    plain, scaled = (
        configure(TO / k, BACK, handler=kind(k * values), starts=1) for k in (1, 0.03 - 0.04j)
    )
    assert scaled.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6)


@pytest.mark.parametrize("snr_db", [-20, 10])
def test_one_bit_against_every_choice_of_signs(snr_db):
    shares = []
    for seed in range(20):
        h = channel(seed, users=1, rx=4, tx=12)
        gain = abs(every([1, -1], 4) @ h[0] @ every([1, -1], 12).T).max() ** 2 / h.size
        best = np.log2(1 + gain * 10 ** (snr_db / 10))
        shares.append(precode(h, bits=1, snr_db=snr_db).sum_rate / best)
    assert max(shares) <= 1 + 1e-9
    assert np.mean(shares) > 0.995
