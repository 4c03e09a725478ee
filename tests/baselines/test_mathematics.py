"""The baselines' steps against brute force, generic solvers and closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize

import pdd
from draws import gaussian
from pdd_blocks import Continuous, Discrete
from pdd_blocks.algebra import herm
from pdd_precoding import clustered_channel, geometric_channel, precode
from pdd_precoding.methods.baselines import baseband, search
from pdd_precoding.methods.baselines.sohrabi_yu import raise_ratio
from pdd_precoding.rates.water_filling import water_fill

WIDEBAND = "subcarrier,user,rx,tx"


class Cube:
    """A handler from elsewhere: the cube roots of unity."""

    def project(self, values):
        return np.exp(2j * np.pi / 3 * np.rint(np.angle(values) * 3 / (2 * np.pi)))


@pytest.mark.parametrize("scale", [0.1, 1, 100])
def test_water_filling_agrees_with_a_generic_solver(scale):
    gains = scale * np.append(np.random.default_rng(0).exponential(size=5), 0)
    best = minimize(
        lambda shares: -np.log1p(gains * shares).sum(),
        np.full(6, 1 / 6),
        bounds=[(0, 1)] * 6,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        tol=1e-14,
    )
    assert water_fill(gains) == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize(("method", "rx", "streams"), [("hybrid-bd", 8, 2), ("sohrabi-yu", 1, 1)])
def test_zero_forcing_methods_leave_no_interference(method, rx, streams):
    h = geometric_channel(users=3, rx=rx, tx=16)
    made = precode(h, streams, tx_rf=6, snr_db=20, method=method)
    heard = np.linalg.norm((herm(made.u_rf) @ h)[:, None] @ made.v_rf @ made.v_bb, axis=(2, 3))
    assert heard.diagonal().min() > 1
    assert abs(heard - np.diag(heard.diagonal())).max() < 1e-9


def test_of_users_that_cannot_be_told_apart_the_strongest_is_served():
    for strengths in ([1, 1e-3], [1e-3, 1]):
        served = baseband.block_diagonalisation(np.outer(strengths, [1, 0j])[:, None], 1)
        assert np.linalg.norm(served, axis=(1, 2)) == pytest.approx(np.round(strengths))


def test_regularised_directions_maximise_signal_over_leakage_and_noise():
    effective = 3 * gaussian(np.random.default_rng(0), 3, 2, 5)
    for k, precoder in enumerate(baseband.regularised_diagonalisation(effective, 1)):
        others, own = np.vstack(np.delete(effective, k, 0)), effective[k]
        harm, signal = herm(others) @ others + 6 * np.eye(5), herm(own) @ own
        ratio = np.vdot(precoder, signal @ precoder) / np.vdot(precoder, harm @ precoder)
        assert ratio == pytest.approx(np.linalg.eigvals(np.linalg.solve(harm, signal)).real.max())


@pytest.mark.parametrize("bits", [1, 3, None])
def test_the_ratio_sweep_agrees_with_trying_every_phase(bits):
    rng = np.random.default_rng(bits or 0)
    above, below = gaussian(rng, 2, 3, 6)
    handler, roots = Discrete(bits) if bits else Continuous(), Discrete(bits or 16).roots
    v = handler.project(gaussian(rng, 6))
    swept = raise_ratio(v, above, below, roots if bits else roots[:0])
    for i in range(6):
        trials = np.where(np.arange(6)[:, None] == i, roots, v[:, None])
        top, bottom = ((abs(part @ trials) ** 2).sum(0) for part in (above, below))
        v[i] = roots[np.argmax(top / (1 + bottom))]
    assert swept == pytest.approx(v, abs=1e-3)


def test_no_single_phase_change_helps_sohrabi_and_yu():
    h = geometric_channel(users=1, rx=4, tx=8)
    v_rf = precode(h, 2, bits=2, method="sohrabi-yu").v_rf

    def capacity(analog):
        return np.linalg.slogdet(np.eye(2) + herm(h[0] @ analog) @ h[0] @ analog / 16)[1]

    for entry, turn in np.ndindex(16, 4):
        changed = v_rf * 1j ** (turn * (np.arange(16) == entry).reshape(8, 2))
        assert capacity(changed) <= capacity(v_rf) * (1 + 1e-4)


def test_sohrabi_and_yu_say_what_they_do_not_cover():
    miso = geometric_channel(rx=1)
    for reason, h, settings in [
        ("one antenna each", geometric_channel(), {"tx_rf": 8}),
        ("more RF chains than the 4 users", miso, {}),
        ("continuous phases or bits", miso, {"tx_rf": 8, "tx_handler": Cube()}),
    ]:
        with pytest.raises(pdd.NotApplicable, match=reason):
            precode(h, method="sohrabi-yu", **settings)


def test_pursuit_finds_paths_that_are_in_its_dictionary():
    def beams(antennas, sines):
        return np.exp(1j * np.pi * np.outer(range(antennas), sines))

    h = (beams(8, [0.25, -0.5]) * [2, 1j] @ herm(beams(16, [-0.125, 0.625])))[None]
    digital = precode(h, 2, method="digital").sum_rate
    assert precode(h, 2, method="omp").sum_rate == pytest.approx(digital, rel=1e-6)


@pytest.mark.parametrize("method", ["map", "pe-altmin", "omp", "rbd", "hybrid-bd", "sohrabi-yu"])
def test_handlers_from_elsewhere_work(method):
    h = geometric_channel(users=1, rx=4, tx=16)
    made = precode(h, 2, tx_handler=Cube(), rx_bits=2, method=method)
    assert np.allclose(made.v_rf**3, 1)
    assert np.allclose(made.u_rf**4, 1)
    assert made.sum_rate > 0.7 * precode(h, 2, method=method).sum_rate


@pytest.mark.parametrize("seed", range(3))
def test_map_is_exact_with_twice_the_rf_chains(seed):
    h = geometric_channel(users=2, seed=seed)
    made = precode(h, 2, tx_rf=8, rx_rf=4, method="map", seed=seed)
    assert (np.diff(made.history.objective) <= 0).all()
    assert made.history.objective[-1] < 1e-4 < made.history.objective[0]
    assert made.sum_rate == pytest.approx(precode(h, 2, method="digital").sum_rate, rel=1e-3)


def test_map_admits_running_out_of_iterations(monkeypatch):
    monkeypatch.setattr(search, "_MOST_STEPS", 2)
    assert precode(geometric_channel(users=2), 2, method="map").status == "iteration_limit"


def test_map_continues_from_a_start():
    h = geometric_channel(users=2, rx=4, tx=16)
    cold = precode(h, 2, method="map")
    warm = precode(h, 2, method="map", start=cold, seed=1)
    assert len(warm.history) < len(cold.history) / 3
    assert warm.sum_rate == pytest.approx(cold.sum_rate, rel=1e-2)


def test_map_gives_a_flat_channel_the_narrowband_rate():
    h = geometric_channel(users=2, rx=4, tx=16)
    flat = precode(np.stack([h] * 6), 2, axes=WIDEBAND, method="map")
    assert flat.sum_rate == pytest.approx(precode(h, 2, method="map").sum_rate, rel=1e-2)


@pytest.mark.parametrize("bits", [None, 2])
def test_map_covers_wideband_subarrays_and_weights_together(bits):
    h = clustered_channel(users=2, rx=4, tx=16, subcarriers=8)

    def weighted(*weights):
        wiring = {"connection": "subarray", "rx_connection": "subarray"}
        return precode(h, 2, axes=WIDEBAND, weights=weights, bits=bits, method="map", **wiring)

    even, favoured, alone = weighted(1, 1), weighted(4, 1), weighted(1, 0)
    assert np.array_equal(even.v_rf != 0, np.kron(np.eye(4), np.ones((4, 1))))
    assert np.count_nonzero(even.u_rf) == 8
    assert 1 < even.user_rates[0] < favoured.user_rates[0] < alone.user_rates[0]
    assert alone.user_rates[1] < 1e-6
