"""One design for many samples, and new digital matrices behind old analog ones."""

import numpy as np
import pytest

from draws import gaussian
from judge import assert_honest, mean_rates, precoders
from links import channel, water_filling_rate, wide_channel
from pdd_precoding import precode

H = channel(users=2, rx=2, tx=8)
SAMPLED = {"axes": "sample,user,rx,tx", "power": 100.0}


def samples(seed, count):
    return H + 0.25 * gaussian(np.random.default_rng(seed), count, *H.shape)


@pytest.mark.parametrize("method", ["pdd", "digital"])
def test_samples_that_differ_only_in_phase_are_one_channel(method):
    # On about 1 channel in 10 the two hybrid searches end further apart, by up to 1%.
    shares = []
    for seed in range(7):
        h = channel(seed, users=2, rx=2, tx=8)
        design = precode(np.array([h, -h, 1j * h, -1j * h]), method=method, **SAMPLED)
        shares.append(design.sum_rate / precode(h, method=method, power=100).sum_rate)
    assert (np.median(shares) if method == "pdd" else np.array(shares)) == pytest.approx(
        1, rel=1e-4
    )


def test_a_blocked_first_sample_does_not_silence_the_rest():
    design = precode(np.array([0 * H, H, -H]), method="digital", **SAMPLED)
    known = precode(H, method="digital", power=100)
    assert design.sum_rate == pytest.approx(known.sum_rate * 2 / 3, rel=1e-4)


def test_a_design_on_samples_beats_one_on_their_mean_on_fresh_draws():
    def mispointed(seed, count):
        turns = np.random.default_rng(seed).normal(0, 0.15, (count, 2, 1, 1))
        return H * np.exp(1j * turns * np.arange(8))

    h = mispointed(0, 32)
    robust, naive = precode(h, **SAMPLED), precode(h.mean(0), power=100)
    assert_honest(robust, h, **SAMPLED)
    ours, theirs = (mean_rates(mispointed(1, 200), precoders(d), d.u_rf) for d in (robust, naive))
    assert ours.sum() > theirs.sum()


def test_steps_on_samples_do_not_merge_two_rf_chains():
    # On this draw, unloaded steps end with a condition number of 4e12 and exceed the power.
    h = channel(1000, users=2, rx=2, tx=8) + 0.25 * gaussian(
        np.random.default_rng(1000), 4, 2, 2, 8
    )
    h *= np.reshape([1, 0.3], (2, 1, 1))
    design = precode(h, goal="max-min", **SAMPLED)
    assert_honest(design, h, **SAMPLED)
    assert design.status == "converged"
    assert np.linalg.cond(design.v_rf) < 1e3


def test_goals_and_floors_refer_to_the_mean_rates():
    h = samples(0, 4) * np.reshape([1, 0.3], (2, 1, 1))
    # On samples, only this effort goes on to the last digits.
    fair = assert_honest(precode(h, goal="max-min", effort="thorough", **SAMPLED), h, **SAMPLED)
    assert fair[0] == pytest.approx(fair[1], rel=1e-4)
    thrifty = precode(h, goal="least-power", min_rate=2, **SAMPLED)
    np.testing.assert_allclose(assert_honest(thrifty, h, min_rate=2, **SAMPLED), 2, rtol=1e-4)


def test_baseband_only_is_water_filling_behind_the_old_beams():
    old, h = precode(H[:1], 2, power=10), samples(2, 1)[0, :1]
    new = precode(h, 2, power=10, start=old, stages="baseband")
    gains = np.linalg.svd(h[0] @ np.linalg.qr(old.v_rf)[0], compute_uv=False) ** 2
    assert new.sum_rate == pytest.approx(water_filling_rate(gains, 10), rel=1e-6)


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"bits": 2},
        {"connection": "dynamic"},
        {"tx_handler": "dft"},
        {"goal": "max-min"},
        {"goal": "least-power", "min_rate": 1.0},
        {"min_rate": 30.0},
        {"antenna_power": 1.0},
        {"delays": 2, "max_delay": 1e-10, "frequencies": [9e10, 1e11, 1.1e11]},
    ],
    ids=lambda asked: ",".join(asked),
)
def test_baseband_only_keeps_the_analog_hardware(asked):
    before = wide_channel(users=2, rx=2, tx=8)
    h = before + 0.2 * gaussian(np.random.default_rng(0), *before.shape)
    asked = {"axes": "subcarrier,user,rx,tx", "power": 10.0, **asked}
    old = precode(before, effort="quick", **asked)
    new = precode(h, start=old, stages="baseband", **asked)
    assert_honest(new, h, **asked)
    for name in ("v_rf", "u_rf"):
        np.testing.assert_allclose(getattr(new, name), getattr(old, name), rtol=0, atol=1e-12)
    if "delays" in asked:
        np.testing.assert_allclose(new.delays, old.delays, rtol=1e-12)
    if "min_rate" not in asked:
        stale = mean_rates(h, precoders(old, asked.get("frequencies")), old.u_rf)
        assert new.goal_value > (stale.min() if "goal" in asked else stale.sum())


def test_analog_matrices_that_are_to_be_kept_must_fit_the_hardware():
    with pytest.raises(ValueError, match="keeps start's v_rf"):
        precode(H, start=precode(H, connection="subarray"), stages="baseband")
    with pytest.raises(ValueError, match="needs start"):
        precode(H, stages="baseband")
