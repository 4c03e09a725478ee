"""Judges a design from its matrices and the caller's arguments alone."""

import numpy as np

from links import rates


def padded(h):
    """Users of different sizes as one array."""
    if not isinstance(h, list):
        return h
    if isinstance(h[0], list):
        return np.array([padded(one) for one in h])
    most = max(map(len, h))
    return np.array([np.pad(one, [(0, most - len(one)), (0, 0)]) for one in h])


def precoders(design, frequencies=None):
    """(subcarrier, user, tx, streams), with each delay line before an equal run of antennas."""
    v_bb = design.v_bb if design.v_bb.ndim == 4 else design.v_bb[None]
    if design.delays is None:
        return design.v_rf @ v_bb
    seconds = np.zeros(design.v_rf.shape)
    for chain, lines in enumerate(design.delays.T):
        wired = np.flatnonzero(design.v_rf[:, chain])
        seconds[wired, chain] = lines.repeat(len(wired) // len(lines))
    turns = np.exp(-2j * np.pi * np.multiply.outer(frequencies, seconds))
    return (design.v_rf * turns)[:, None] @ v_bb


def antenna_powers(x):
    return (abs(x) ** 2).sum((1, 3)).mean(0)


def mean_rates(h, x, u_rf, noise=1.0):
    """Over the subcarriers, and over any samples."""
    samples = h.reshape(-1, len(x), *h.shape[-3:])
    return np.mean([rates(one, np.eye(h.shape[-1]), x, u_rf, noise) for one in samples], 0)


def dft(antennas):
    return np.exp(2j * np.pi * np.outer(range(antennas), range(antennas)) / antennas)


def assert_allowed(analog, bits=None, connection="full", handler=None):
    if isinstance(handler, np.ndarray) or handler == "dft":
        book = dft(len(analog)) if isinstance(handler, str) else handler
        assert abs(analog[:, :, None] - book[:, None]).max(0).min(1).max() < 1e-12, "codebook"
        return
    wired, (antennas, chains) = analog != 0, analog.shape
    if connection == "dynamic":
        assert (wired.sum(1) == 1).all(), "an antenna is not on exactly one chain"
    elif connection == "subarray":
        assert (wired == np.eye(chains).repeat(antennas // chains, 0)).all(), "subarrays"
    else:
        assert wired.all(), "a phase shifter is off"
    if handler is not None:
        assert abs(analog[wired][:, None] - handler).min(1).max() < 1e-14, "listed values"
        return
    assert abs(abs(analog[wired]) - 1).max() < 1e-14, "moduli"
    assert not bits or abs(analog[wired] ** 2**bits - 1).max() < 1e-12, "grid"


def assert_hardware(design, h, asked):
    get = asked.get
    assert_allowed(design.v_rf, get("bits"), get("connection", "full"), get("tx_handler"))
    while isinstance(h, list) and isinstance(h[0], list):
        h = h[0]
    sizes = map(len, h) if isinstance(h, list) else [h.shape[-2]] * h.shape[-3]
    for u_rf, size in zip(design.u_rf, sizes, strict=True):
        assert not u_rf[size:].any(), "a missing antenna is used"
        assert_allowed(u_rf[:size], get("bits"), get("rx_connection", "full"), get("rx_handler"))
    if get("delays"):
        assert design.delays.shape == (get("delays"), design.v_rf.shape[1])
        assert 0 <= design.delays.min() <= design.delays.max() <= get("max_delay"), "delays"


def assert_honest(design, h, **asked):
    """It keeps to all that was asked for, or says which floors it misses, and its figures hold."""
    get, hybrid = asked.get, asked.get("method") != "digital"
    if hybrid:
        assert_hardware(design, h, asked)
    x = precoders(design, get("frequencies"))
    each = antenna_powers(x)
    assert each.sum() <= get("power", 1.0) * (1 + 1e-12), "power"
    assert (each <= np.multiply(get("antenna_power", np.inf), 1 + 1e-12)).all(), "antenna power"
    np.testing.assert_allclose(design.power, each.sum(), rtol=1e-9)
    used = x.any((0, 2))
    if isinstance(streams := get("streams", 1), str):
        assert not hybrid or used.sum() <= get("tx_rf"), "more streams than RF chains"
    else:
        assert not (used & (np.arange(x.shape[3]) >= np.reshape(streams, (-1, 1)))).any(), "streams"
    judged = mean_rates(padded(h), x, design.u_rf, get("noise", 1.0))
    np.testing.assert_allclose(design.user_rates, judged, rtol=1e-6, atol=1e-9)
    short = np.flatnonzero(judged < np.subtract(get("min_rate", 0.0), 1e-6)).tolist()
    assert design.short_users == short
    if short or "below_zero" not in asked:
        assert (design.status == "infeasible") == bool(short), f"{design.status}, short {short}"
    assert np.isfinite(design.u_bb).all()
    assert np.isfinite(design.kkt_residual)
    return judged
