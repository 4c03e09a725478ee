"""Small systems for tests, and a judge that shares no code with the package."""

import numpy as np

from pdd_blocks import Continuous
from pdd_precoding import System, geometric_channel


class Nearest:
    """An outsider's handler: all that it can do is project."""

    def __init__(self, values):
        self.values = np.array(values, complex)

    def project(self, z):
        return self.values[abs(z[..., None] - self.values).argmin(-1)]


def channel(seed=0, users=3, rx=4, tx=12):
    return geometric_channel(users=users, rx=rx, tx=tx, seed=seed)


def wide_channel(seed=0, subcarriers=3, **sizes):
    common = channel(seed, **sizes)
    return np.stack([common + 0.4 * channel(1000 + seed + s, **sizes) for s in range(subcarriers)])


def small_system(seed=0, **changes):
    """Wideband and weighted, with spare RF chains."""
    fields = {
        "h": wide_channel(seed, 2),
        "streams": 2,
        "tx_rf": 7,
        "rx_rf": 3,
        "tx_handler": Continuous(),
        "rx_handler": Continuous(),
        "weights": np.array([0.5, 1.0, 1.5]),
    }
    return System(**fields | changes)


def rates(h, v_rf, v_bb, u_rf, noise=1.0):
    """Equation (4), user by user and tone by tone."""
    if h.ndim == 4:
        return np.mean([rates(h[s], v_rf, v_bb[s], u_rf, noise) for s in range(len(h))], 0)
    each = []
    for k, level in enumerate(np.broadcast_to(noise, len(h))):
        on_range = u_rf[k] @ np.linalg.pinv(u_rf[k], rtol=1e-9)
        heard = on_range @ h[k] @ v_rf @ v_bb / np.sqrt(level)
        parts = heard @ heard.conj().swapaxes(1, 2)
        others = np.eye(h.shape[1]) + np.delete(parts, k, 0).sum(0)
        each.append(np.linalg.slogdet(np.eye(h.shape[1]) + np.linalg.solve(others, parts[k]))[1])
    return np.array(each) / np.log(2)


def full_power_rate(h, v_rf, v_bb, u_rf, weights):
    """The weighted rate once V_BB is scaled to unit power a subcarrier."""
    tones = len(h) if h.ndim == 4 else 1
    return rates(h, v_rf, v_bb * np.sqrt(tones) / np.linalg.norm(v_rf @ v_bb), u_rf) @ weights


def assert_sound(design, h, bits=None):
    """The design is feasible, and has the rates that it claims."""
    settings, tones = design.settings, len(h) if h.ndim == 4 else 1
    assert np.linalg.norm(design.v_rf @ design.v_bb) ** 2 <= tones * settings.power * (1 + 1e-12)
    for analog in (design.v_rf, design.u_rf):
        wired = analog[analog != 0]
        np.testing.assert_allclose(abs(wired), 1, rtol=0, atol=1e-14)
        if bits:
            np.testing.assert_allclose(wired ** (2**bits), 1, rtol=0, atol=1e-9)
    judged = rates(h, design.v_rf, design.v_bb, design.u_rf, settings.noise)
    np.testing.assert_allclose(design.user_rates, judged, rtol=1e-6, atol=1e-9)
    assert np.isfinite(design.u_bb).all()
    assert np.isfinite(design.kkt_residual)


def water_filling_rate(gains, budget):
    low, high = 0.0, budget + 1 / gains.max()
    for _ in range(200):
        level = (low + high) / 2
        spent = np.maximum(level - 1 / gains, 0).sum()
        low, high = (level, high) if spent < budget else (low, level)
    return np.log2(np.maximum(level * gains, 1)).sum()
