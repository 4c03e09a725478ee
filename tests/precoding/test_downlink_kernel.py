import numpy as np
import pytest

from draws import gaussian
from pdd_precoding.rates.downlink import ABSENT
from pdd_precoding.rates.downlink_kernel import rates_and_slopes, rates_vjp

both = pytest.mark.parametrize("digital", [False, True])


def drawn(digital, seed=0):
    """Three samples of two subcarriers, for three users with two streams each."""
    rng = np.random.default_rng(seed)
    h, x, u = gaussian(rng, 6, 3, 5, 11), gaussian(rng, 2, 11, 6), gaussian(rng, 3, 5, 3)
    return h, x, ABSENT if digital else u


@both
def test_the_rates_equal_the_formula(digital):
    h, x, u = drawn(digital)
    basis = np.eye(5) if digital else np.linalg.qr(u)[0]
    seen = basis.conj().mT @ h @ np.tile(x, (3, 1, 1))[:, None]
    others = seen * (np.arange(6) // 2 != np.arange(3)[:, None, None])
    whole, rest = (np.linalg.slogdet(np.eye(6) + f.conj().mT @ f)[1] for f in (seen, others))
    assert rates_and_slopes(h, x, u)[0] == pytest.approx((whole - rest).sum(0))


@both
def test_the_gradients_against_finite_differences(digital):
    (h, x, u), weights = drawn(digital), np.array([1.5, 0, -0.5])
    by_x, by_u = rates_vjp(h, x, *rates_and_slopes(h, x, u)[1:], weights)
    _, along_x, along_u = (1e-6 * one for one in drawn(digital, 1))
    for dx, du in (along_x, 0 * u), (0 * x, along_u):
        ahead, behind = (rates_and_slopes(h, x + s * dx, u + s * du)[0] for s in (1, -1))
        slope = (np.vdot(by_x, dx) + np.vdot(by_u, du)).real
        assert slope == pytest.approx(weights @ (ahead - behind) / 2, rel=1e-5)


@pytest.mark.parametrize("snr_db", [0, 60, 100])
def test_a_repeated_receive_beam_changes_no_rate(snr_db):
    h, x, u = drawn(digital=False)
    h, twice = h * 10 ** (snr_db / 20), np.concatenate([u, -u[..., :1]], axis=2)
    assert rates_and_slopes(h, x, twice)[0] == pytest.approx(rates_and_slopes(h, x, u)[0])
